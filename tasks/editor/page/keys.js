// The keyboard. Most keys press a button, so that they follow its state.
import { byId, isTyping } from "../../reports/web/dom.js";
import { complain } from "./notice.js";

/** @type {Record<string, string[]>} */
const BUTTONS = {
  b: ["compare"], f: ["alone"], e: ["export"], w: ["tool-white"], c: ["tool-crop"], d: ["tool-brush"],
  j: ["clipped-shadows", "clipped-highlights"],
};

/**
 * @param {import("../../reports/web/viewer.js").Viewer} viewer
 * @param {import("./tools.js").Tools} tools
 * @param {import("./strip.js").Strip} strip
 */
export function listenToKeys(viewer, tools, strip) {
  /** @param {KeyboardEvent} event */
  function handle(event) {
    const key = event.key.toLowerCase();
    if (event.ctrlKey || event.metaKey) {
      if (key !== "z" && key !== "y") return false;
      byId(key === "y" || event.shiftKey ? "redo" : "undo").click();
    } else if (event.altKey) return false;
    else if ((event.target === viewer.canvas || key !== "enter") && tools.current?.key(event)) viewer.redraw();
    else if (viewer.key(event)) return true;
    else if (key === "escape") tools.toggle(null);
    else if (key === "arrowright" || key === "pagedown") strip.step(1).catch(complain);
    else if (key === "arrowleft" || key === "pageup") strip.step(-1).catch(complain);
    else if (key in BUTTONS) for (const id of BUTTONS[key]) byId(id).click();
    else return false;
    return true;
  }

  addEventListener("keydown", (event) => {
    // No field here holds more than a number, so undo and Escape are the editor's in those too.
    const isOurs = !isTyping(event) || event.ctrlKey || event.metaKey || event.key === "Escape";
    if (isOurs && !document.querySelector("dialog[open]") && handle(event)) event.preventDefault();
  });
}
