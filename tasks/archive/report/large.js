// The large view of one picture.
import { byId, isTyping, press } from "../../reports/web/dom.js";
import { Viewer } from "../../reports/web/viewer.js";
import { layerOf } from "./layers.js";

/** @import {Row} from "./parts.js" */

/**
 * Returns the function that shows a picture, or none.
 * @param {(way: 1 | -1) => void} step
 * @param {() => void} close
 */
export function largeView(step, close) {
  const dialog = byId("large", HTMLDialogElement), trouble = byId("large-trouble"), wiping = byId("large-before", HTMLButtonElement);
  const viewer = new Viewer(byId("large-stage"));
  /** @type {Row | undefined} */
  let shown;
  let wipes = true;

  /** @param {Row} row @param {"before" | "after"} side */
  const layer = (row, side) => layerOf(row, side, (message) => row === shown && Object.assign(trouble, { hidden: false, textContent: message }));
  function compare() {
    wiping.disabled = !shown?.previews;
    viewer.compareWith(wipes && shown?.previews ? layer(shown, "before") : null);
    press(wiping, Boolean(viewer.before));
  }

  byId("large-tools").append(viewer.zoomControls());
  byId("large-previous").onclick = () => step(-1);
  byId("large-next").onclick = () => step(1);
  byId("large-close").onclick = close;
  wiping.onclick = () => ((wipes = !viewer.before), compare());
  dialog.onclose = () => shown && !dialog.open && close();
  addEventListener("keydown", (event) => {
    if (!shown || isTyping(event) || event.altKey || event.ctrlKey || event.metaKey) return;
    if (viewer.key(event)) viewer.redraw();
    else if (event.key === "ArrowRight" || event.key === "PageDown") step(1);
    else if (event.key === "ArrowLeft" || event.key === "PageUp") step(-1);
    else if (event.key.toLowerCase() === "b") wiping.click();
    else return;
    event.preventDefault();
  });

  /** @param {Row | undefined} row @param {boolean} hasPrevious @param {boolean} hasNext */
  return (row, hasPrevious, hasNext) => {
    if (row && !shown) wipes = !row.pyramid; // A pyramid is opened to zoom in, where "before" is too coarse.
    shown = row;
    if (!row) return dialog.close();
    byId("large-name").textContent = row.name;
    byId("large-previous", HTMLButtonElement).disabled = !hasPrevious;
    byId("large-next", HTMLButtonElement).disabled = !hasNext;
    trouble.hidden = true;
    viewer.after = layer(row, "after");
    compare();
    if (!dialog.open) dialog.showModal(), viewer.canvas.focus();
    viewer.setSize(row.width ?? 1, row.height ?? 1);
    viewer.fit();
  };
}
