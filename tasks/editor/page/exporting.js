// The export dialog: a picture, its command line and its recipe file.
import { byId, element, fill } from "../../reports/web/dom.js";
import { call } from "./api.js";
import { messageOf } from "./notice.js";

/** @import {Session, Subject} from "./api.js" */

/**
 * Returns the function that opens the dialog.
 * @param {Session} session
 * @param {() => void} onStarted
 */
export function exportDialog(session, onStarted) {
  const dialog = byId("exporting", HTMLDialogElement), command = byId("command", HTMLTextAreaElement);
  const [name, size, quality] = ["name", "size", "quality"].map((id) => byId(`export-${id}`, HTMLInputElement));
  const format = byId("export-format", HTMLSelectElement);
  /** @type {Subject} */
  let subject;
  let asked = 0;

  /** @param {string} text @param {string} [tone] */
  function say(text, tone = "") {
    Object.assign(byId("export-message"), { textContent: text, className: tone });
    byId("replacing").hidden = true;
  }

  /** @param {string} suffix */
  function destination(suffix) {
    const edits = { ...subject.edits };
    if (size.value) edits.size = Number(size.value);
    if (quality.value) edits.quality = Number(quality.value);
    return { picture: subject.picture, edits, name: name.value.trim() + suffix };
  }

  async function showCommand() {
    const turn = ++asked;
    say("");
    const answer = await call("command", destination(format.value)).catch((error) => new Error(messageOf(error)));
    if (turn !== asked) return;
    command.value = answer instanceof Error ? "" : answer.command;
    if (answer instanceof Error) say(answer.message, "bad");
  }

  /** @param {"export" | "recipe"} what */
  async function write(what, overwrite = false) {
    try {
      const { exists, path } = await call(what, { ...destination(what === "export" ? format.value : ".yaml"), overwrite });
      if (exists) {
        say(`${path} exists already.`, "warning");
        byId("replacing").hidden = false;
        byId("replace").onclick = () => write(what, true);
        byId("keep").focus();
      } else if (what === "recipe") say(`Saved ${path}. Give it to --recipe for other pictures.`);
      else dialog.close(), onStarted();
    } catch (error) {
      say(messageOf(error), "bad");
    }
  }

  fill(format, ...Object.entries(session.formats).map(([value, label]) => element("option", { value }, label)));
  byId("export-folder").textContent = `Into ${session.output}`;
  byId("export-form").oninput = showCommand;
  byId("export-form").onsubmit = (event) => (event.preventDefault(), write("export"));
  byId("save-recipe").onclick = () => write("recipe");
  byId("keep").onclick = () => (say(""), name.focus());
  byId("export-close").onclick = () => dialog.close();
  byId("copy-command").onclick = () => {
    command.select();
    navigator.clipboard.writeText(command.value).then(() => say("Copied."), () => say("Press Ctrl+C to copy it."));
  };

  /** @param {import("./edits.js").Edits} edits @param {string} stem */
  return (edits, stem) => {
    if (edits.picture !== subject?.picture) name.value = stem;
    subject = { picture: edits.picture, edits: edits.values };
    quality.placeholder = String(edits.settings.quality ?? session.defaults.quality);
    dialog.showModal();
    showCommand();
  };
}
