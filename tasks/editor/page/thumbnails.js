// Small pictures on buttons. They load one at a time, when seen, and so never hold up the view.
import { element } from "../../reports/web/dom.js";

/** @type {WeakMap<Element, () => Promise<ImageData | null>>} */
const loaders = new WeakMap();
/** @type {Set<Element>} */
const waiting = new Set();
let working = false;

const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) waiting[isIntersecting ? "add" : "delete"](target);
  work();
});

async function work() {
  if (working) return;
  working = true;
  for (const target of waiting) {
    waiting.delete(target);
    watcher.unobserve(target);
    // A picture that cannot be read stays blank here, and gives its message when it is opened.
    const image = target.isConnected && (await loaders.get(target)?.().catch(() => null));
    if (!image) continue;
    const canvas = Object.assign(/** @type {HTMLCanvasElement} */ (target), { width: image.width, height: image.height });
    canvas.getContext("2d")?.putImageData(image, 0, 0);
  }
  working = false;
}

/** @param {string} label @param {string} title @param {() => void} onclick */
export function thumbnail(label, title, onclick) {
  return element("button", { className: "thumbnail", value: label, title, onclick },
    element("canvas", { width: 3, height: 2 }), element("span", { className: "clipped" }, label));
}

/** @param {HTMLButtonElement} button @param {() => Promise<ImageData | null>} load */
export function paintThumbnail(button, load) {
  const canvas = button.children[0];
  loaders.set(canvas, load);
  watcher.observe(canvas);
}
