// Gets the picture on the screen: has the server open it, shows how far that is, and feeds the layers.
import { byId, counted, element, fill } from "../../reports/web/dom.js";
import { Viewer } from "../../reports/web/viewer.js";
import { call, Gone } from "./api.js";
import { drawHistogram } from "./histogram.js";
import { messageOf, showProgress } from "./notice.js";
import { Rendering } from "./rendering.js";

/** @import {Opened, Subject} from "./api.js" */

// These change the picture's shape, or what must be merged. The rest change only its tones.
const FRAMING = ["operator", "base_frame", "lens", "upright", "rotate", "crop"];
const ASKING_MS = 120;

/** @param {Subject} subject @returns {Subject} */
export const framingOf = ({ picture, edits }) =>
  ({ picture, edits: Object.fromEntries(FRAMING.filter((name) => name in edits).map((name) => [name, edits[name]])) });

/** @param {Subject | null} subject */
const keyOf = (subject) => JSON.stringify(subject && framingOf(subject));

/** Sends "opened" when `opened` has changed, and "adopt" when the user asks for the quick operator. */
export class Stage extends EventTarget {
  viewer = new Viewer(byId("stage"));
  after = new Rendering(this.viewer, "after");
  before = new Rendering(this.viewer, "before");
  /** @type {Opened | null} */ opened = null;
  /** @type {Subject | null} */ subject = null;
  #openedKey = "";
  #opening = false;

  constructor() {
    super();
    Object.assign(this.viewer, { after: this.after, margin: 12 });
    this.after.addEventListener("whole", () => requestAnimationFrame(() => drawHistogram(this.after.wholeImage)));
    for (const layer of [this.after, this.before]) layer.addEventListener("closed", () => this.reopen());
    this.viewer.addEventListener("draw", () => this.#showQuality());
    byId("cover-action").onclick = () => this.dispatchEvent(new Event("adopt"));
  }

  /** Of the same picture as before, unless `clear` came between. @param {Subject} subject */
  show(subject) {
    this.subject = subject;
    if (keyOf(subject) === this.#openedKey) this.#feed();
    else this.#open();
    this.#showQuality();
  }

  clear() {
    [this.subject, this.opened, this.#openedKey] = [null, null, ""];
    this.after.clear();
    this.before.clear();
    this.viewer.fit();
    this.#announce();
  }

  /** For an original that has changed, or a server that has closed the picture. */
  reopen() {
    this.#openedKey = "";
    this.#open();
  }

  /** @param {boolean} comparing */
  compare(comparing) {
    this.viewer.compareWith(comparing ? this.before : null);
    this.before.clear();
    this.#feed();
  }

  /** Words in place of the picture. @param {string} text @param {"working" | "bad" | ""} tone */
  cover(text, tone, action = "") {
    Object.assign(byId("cover"), { hidden: false, className: tone });
    byId("cover-text").textContent = text;
    byId("cover-progress").hidden = tone !== "working";
    Object.assign(byId("cover-action"), { hidden: !action, textContent: action });
  }

  #feed(subject = this.subject) {
    if (!subject || !this.opened || keyOf(subject) !== this.#openedKey) return;
    this.after.show({ ...subject, opened: this.opened });
    if (this.viewer.before) this.before.show({ ...framingOf(subject), opened: this.opened });
  }

  async #open() {
    if (this.#opening) return;
    this.#opening = true;
    for (let subject; (subject = this.subject) && keyOf(subject) !== this.#openedKey; ) {
      const answer = await call("open", subject).catch((error) => /** @type {Error} */ (error));
      if (answer instanceof Gone) break;
      if (subject.picture !== this.subject?.picture) continue;
      if (!(answer instanceof Error) && !answer.opened && !answer.tooLarge) {
        const step = answer.progress?.step ?? "opening";
        this.cover(`${step[0].toUpperCase()}${step.slice(1)}…`, "working");
        showProgress(byId("cover-progress", HTMLProgressElement), answer.progress);
        await new Promise((resume) => setTimeout(resume, ASKING_MS));
        continue;
      }
      this.#openedKey = keyOf(subject);
      this.opened = (!(answer instanceof Error) && answer.opened) || null;
      if (answer instanceof Error) this.cover(messageOf(answer), "bad");
      else if (answer.tooLarge) this.cover(answer.tooLarge, "", "Edit it with natural");
      else byId("cover").hidden = true;
      if (!this.opened) this.after.clear(), this.before.clear();
      // While a slider changes the framing, the settings are always ahead of the last answer.
      this.#feed(keyOf(this.subject) === this.#openedKey ? this.subject : subject);
      this.#announce();
    }
    this.#opening = false;
  }

  #announce() {
    byId("facts").textContent = this.opened && `${counted(this.opened.width)} × ${counted(this.opened.height)}`;
    const { notes = [], isQuick = true, operator = "natural" } = this.opened ?? {};
    const adopt = element("button", { id: "adopt", onclick: () => this.dispatchEvent(new Event("adopt")) }, "Edit it with natural");
    fill(byId("notes"),
      ...notes.map((note) => element("p", { className: "warning" }, note)),
      !isQuick && element("p", { className: "dim" }, "This picture's operator works on all of it at once, so changes are slow to show."),
      !isQuick && operator !== "natural" && element("p", {}, adopt));
    this.dispatchEvent(new Event("opened"));
  }

  #showQuality() {
    const isOpen = this.opened && keyOf(this.subject) === this.#openedKey;
    const qualities = [this.after, ...(this.viewer.before ? [this.before] : [])].map((layer) => layer.quality);
    const quality = !isOpen || qualities.includes("stale") ? "stale" : qualities.includes("draft") ? "draft" : "sharp";
    byId("stage").dataset.quality = quality;
    this.viewer.canvas.setAttribute("aria-busy", String(quality !== "sharp" || this.after.isWorking || this.before.isWorking));
  }
}
