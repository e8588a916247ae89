// Pans and zooms a picture on a canvas, with a wipe between two versions of it.
// It draws no pixels itself: layers do, so the report can show files and the editor renders.
import { clamp, element } from "./dom.js";

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{left: number, top: number, right: number, bottom: number}} Box */
/** @typedef {{draw(pen: CanvasRenderingContext2D, viewer: Viewer): void}} Layer */
/**
 * What one finger or the main button does in place of panning. Points are in the picture's pixels.
 * @typedef {object} Tool
 * @property {(point: Point) => void} down
 * @property {(point: Point, pressed: boolean) => void} move
 * @property {() => void} up
 * @property {() => void} cancel A second finger has come down.
 * @property {Layer["draw"]} draw
 */

const LARGEST_SCALE = 4;
const KEY_STEP = 120;
// A fit this close above a halving shows that halving itself, which is sharper and less work.
const SNAP = 1.125;

export class Viewer extends EventTarget {
  /** The picture's size. */
  width = 1;
  height = 1;
  /** Pixels of the screen for each of the picture. */
  scale = 1;
  fitted = true;
  /** Clear space around a fitted picture, in CSS pixels. */
  margin = 0;
  /** @type {Layer | null} */ after = null;
  /** @type {Layer | null} Shown to the left of the wipe. */ before = null;
  /** @type {Tool | null} */ tool = null;
  #centre = { x: 0, y: 0 };
  /** @type {Map<number, Point>} */ #pointers = new Map();
  #usingTool = false;
  #queued = false;

  /** Sends "move" when another part of the picture is in view. @param {HTMLElement} frame */
  constructor(frame) {
    super();
    this.canvas = element("canvas", {
      tabIndex: 0, role: "img", "aria-label": "The picture. Plus and minus zoom, and the arrows pan.",
    });
    this.wipe = element("input", {
      type: "range", min: "0", max: "100", step: "any", value: "50",
      "aria-label": "Wipe between before and after", oninput: () => this.redraw(),
    });
    this.wipeControls = element("div", { className: "wipe", hidden: true },
      element("span", {}, "Before"), element("span", {}, "After"), this.wipe);
    frame.classList.add("viewer");
    frame.prepend(this.canvas, this.wipeControls);
    new ResizeObserver(([entry]) => this.#resize(entry)).observe(this.canvas);
    this.#listen();
  }

  /** Keeps the view, unless the size has changed. @param {number} width @param {number} height */
  setSize(width, height) {
    if (width === this.width && height === this.height) return;
    [this.width, this.height] = [width, height];
    this.fit();
  }

  /** @param {Layer | null} before */
  compareWith(before) {
    this.before = before;
    this.wipeControls.hidden = !before;
    this.redraw();
  }

  get fittingScale() {
    const margins = 2 * this.margin * devicePixelRatio;
    const [across, down] = [this.canvas.width, this.canvas.height].map((side) => Math.max(side - margins, 1));
    const scale = Math.min(across / this.width, down / this.height, 1);
    const halving = 2 ** Math.floor(Math.log2(scale));
    return scale <= halving * SNAP ? halving : scale;
  }

  /** Where the picture's corner lies on the canvas: at a whole pixel, so that 100% is exact. */
  get origin() {
    return {
      x: Math.round(this.canvas.width / 2 - this.#centre.x * this.scale),
      y: Math.round(this.canvas.height / 2 - this.#centre.y * this.scale),
    };
  }

  /** @returns {Box} The part of the picture that is in view. */
  get visible() {
    const from = this.#inPicture({ x: 0, y: 0 });
    const to = this.#inPicture({ x: this.canvas.width, y: this.canvas.height });
    return {
      left: Math.max(from.x, 0), top: Math.max(from.y, 0),
      right: Math.min(to.x, this.width), bottom: Math.min(to.y, this.height),
    };
  }

  /**
   * A box of the picture on the canvas, in whole pixels, so that no seam shows between boxes.
   * @param {Box} box
   * @returns {[x: number, y: number, width: number, height: number]}
   */
  place({ left, top, right, bottom }) {
    const [x0, y0, x1, y1] = [left, top, Math.min(right, this.width), Math.min(bottom, this.height)]
      .map((at) => Math.round(at * this.scale));
    const { x, y } = this.origin;
    return [x + x0, y + y0, x1 - x0, y1 - y0];
  }

  /** @returns {Box} */
  get whole() {
    return { left: 0, top: 0, right: this.width, bottom: this.height };
  }

  fit() {
    this.zoomTo(0);
  }

  /** The picture stays still at `about`, a point of the canvas. @param {number} scale @param {Point} [about] */
  zoomTo(scale, about) {
    const [old, fitting] = [this.scale, this.fittingScale];
    this.scale = clamp(scale, fitting, LARGEST_SCALE);
    this.fitted = this.scale === fitting;
    const growth = this.scale / old - 1;
    const right = about ? about.x - this.canvas.width / 2 : 0;
    const down = about ? about.y - this.canvas.height / 2 : 0;
    this.pan(right * growth, down * growth);
  }

  /** To the next halving or doubling, so that 100% is one of the steps. @param {1 | -1} direction */
  step(direction) {
    const power = Math.log2(this.scale);
    this.zoomTo(2 ** (direction > 0 ? Math.floor(power) + 1 : Math.ceil(power) - 1));
  }

  /** In pixels of the canvas. @param {number} right @param {number} down */
  pan(right, down) {
    /** @param {number} at @param {number} side @param {number} window */
    const kept = (at, side, window) => {
      const half = Math.min(window / this.scale, side) / 2;
      return clamp(at, half, side - half);
    };
    this.#centre = {
      x: kept(this.#centre.x + right / this.scale, this.width, this.canvas.width),
      y: kept(this.#centre.y + down / this.scale, this.height, this.canvas.height),
    };
    this.redraw();
    this.dispatchEvent(new Event("move"));
  }

  /** Returns whether the key was one of the viewer's. A fitted picture leaves the arrows free. @param {KeyboardEvent} event */
  key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return false;
    const way = arrow(event);
    if (way && !this.fitted) this.pan(way.x * KEY_STEP * devicePixelRatio, way.y * KEY_STEP * devicePixelRatio);
    else if (event.key === "+" || event.key === "=") this.step(1);
    else if (event.key === "-") this.step(-1);
    else if (event.key === "0") this.fit();
    else if (event.key === "1") this.zoomTo(1);
    else return false;
    return true;
  }

  /** Buttons for the zoom, around its figure. */
  zoomControls() {
    const figure = element("output", { id: "zoom-scale", "aria-label": "Zoom" });
    this.addEventListener("move", () => (figure.value = `${Number((100 * this.scale).toPrecision(this.scale < 1 ? 2 : 3))}%`));
    return element("div", { className: "zoom", role: "group", "aria-label": "Zoom" },
      element("button", { id: "zoom-out", "aria-label": "Zoom out", title: "Zoom out (−)", onclick: () => this.step(-1) }, "−"),
      figure,
      element("button", { id: "zoom-in", "aria-label": "Zoom in", title: "Zoom in (+)", onclick: () => this.step(1) }, "+"),
      element("button", { id: "zoom-fit", title: "The whole picture (0)", onclick: () => this.fit() }, "Fit"),
      element("button", { id: "zoom-full", title: "One pixel for one (1)", onclick: () => this.zoomTo(1) }, "100%"));
  }

  redraw() {
    if (this.#queued) return;
    this.#queued = true;
    requestAnimationFrame(() => this.#draw());
  }

  #draw() {
    this.#queued = false;
    const pen = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    const { width, height } = this.canvas;
    pen.clearRect(0, 0, width, height);
    this.after?.draw(pen, this);
    if (this.before) {
      const edge = Math.round((width * this.wipe.valueAsNumber) / 100);
      pen.save();
      pen.beginPath();
      pen.rect(0, 0, edge, height);
      pen.clip();
      pen.clearRect(0, 0, edge, height);
      this.before.draw(pen, this);
      pen.restore();
      pen.fillStyle = "#fffc";
      const [, top, , tall] = this.place(this.whole);
      pen.fillRect(edge, top, devicePixelRatio, tall);
    }
    this.tool?.draw(pen, this);
    this.dispatchEvent(new Event("draw"));
  }

  /** @param {ResizeObserverEntry} entry */
  #resize({ contentRect }) {
    if (!contentRect.width) return;
    this.canvas.width = Math.round(contentRect.width * devicePixelRatio);
    this.canvas.height = Math.round(contentRect.height * devicePixelRatio);
    this.zoomTo(this.fitted ? 0 : this.scale);
    this.#draw(); // Resizing has cleared the canvas, and the next frame would be too late.
  }

  /** @param {Point} point */
  #inPicture({ x, y }) {
    const origin = this.origin;
    return { x: (x - origin.x) / this.scale, y: (y - origin.y) / this.scale };
  }

  /** @param {MouseEvent} event */
  #onCanvas({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return { x: (clientX - left) * devicePixelRatio, y: (clientY - top) * devicePixelRatio };
  }

  /** The middle of the fingers that are down, and how far apart they are. */
  #grip() {
    const [first, second = first] = this.#pointers.values();
    const [x, y] = [(first.x + second.x) / 2, (first.y + second.y) / 2];
    return { x, y, span: Math.hypot(first.x - second.x, first.y - second.y) };
  }

  #listen() {
    const canvas = this.canvas;
    canvas.onpointerdown = (event) => {
      if (event.button > 1) return;
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, this.#onCanvas(event));
      if (this.#usingTool) this.tool?.cancel();
      this.#usingTool = Boolean(this.tool) && this.#pointers.size === 1 && !event.button && !event.shiftKey;
      if (this.#usingTool) this.tool?.down(this.#inPicture(this.#onCanvas(event)));
    };
    canvas.onpointermove = (event) => {
      const point = this.#onCanvas(event);
      if (this.#usingTool || !this.#pointers.has(event.pointerId)) {
        this.tool?.move(this.#inPicture(point), this.#usingTool);
        if (this.tool) this.redraw();
        return;
      }
      const from = this.#grip();
      this.#pointers.set(event.pointerId, point);
      const to = this.#grip();
      if (from.span && to.span) this.zoomTo((this.scale * to.span) / from.span, from);
      this.pan(from.x - to.x, from.y - to.y);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      if (!this.#pointers.delete(event.pointerId) || !this.#usingTool) return;
      this.#usingTool = false;
      if (event.type === "pointerup") this.tool?.up();
      else this.tool?.cancel();
      this.redraw();
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      // A pinch on a touchpad comes as the wheel with Ctrl, in small steps.
      const perDoubling = event.deltaMode ? 9 : event.ctrlKey ? 80 : 300;
      this.zoomTo(this.scale * 2 ** (-event.deltaY / perDoubling), this.#onCanvas(event));
    };
    canvas.ondblclick = (event) => {
      if (!this.tool) this.zoomTo(this.fitted ? Math.max(1, 2 * this.scale) : 0, this.#onCanvas(event));
    };
  }
}

/** @param {KeyboardEvent} event @returns {Point | undefined} */
export function arrow({ key }) {
  return { ArrowLeft: { x: -1, y: 0 }, ArrowRight: { x: 1, y: 0 }, ArrowUp: { x: 0, y: -1 }, ArrowDown: { x: 0, y: 1 } }[key];
}
