// Short messages over the picture.
import { byId, element, fill } from "../../reports/web/dom.js";
import { Gone } from "./api.js";

const SHOWN_MS = 8000;
let timer = 0;

/**
 * Plain news goes by itself. A warning or a failure waits to be read.
 * @param {string} text
 * @param {"" | "warning" | "bad"} [tone]
 * @param {() => void} [undo]
 */
export function notify(text, tone = "", undo) {
  const notice = byId("notice");
  const close = () => (notice.hidden = true);
  fill(notice,
    element("span", { className: tone }, text),
    undo && element("button", { id: "notice-undo", onclick: () => (close(), undo()) }, "Undo"),
    element("button", { className: "quiet", onclick: close }, "Dismiss"));
  notice.hidden = false;
  clearTimeout(timer);
  if (!tone && !undo) timer = setTimeout(close, SHOWN_MS);
}

/** A server that has gone has a banner of its own. @param {unknown} error */
export function complain(error) {
  if (!(error instanceof Gone)) notify(messageOf(error), "bad");
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {HTMLProgressElement} bar @param {import("./api.js").Progress | null | undefined} progress */
export function showProgress(bar, progress) {
  if (progress && progress.total > 1) bar.value = progress.done / progress.total;
  else bar.removeAttribute("value");
}
