// The presets, the sliders and the bracket's frames. The server says which controls there are.
import { byId, element, fill, press } from "../../reports/web/dom.js";
import { pixels } from "./api.js";
import { boxOf, levelFor } from "./rendering.js";
import { slider } from "./slider.js";
import { paintThumbnail, thumbnail } from "./thumbnails.js";

/** @import {Control, Opened, Session, Settings, Subject} from "./api.js" */
/** @import {Edits} from "./edits.js" */

const THUMBNAIL_PIXELS = 50_000;

export class Panel {
  /** @type {Edits | null} */ #edits = null;
  /** @type {((settings: Settings, resting: Settings, own: Settings) => void)[]} */ #updaters = [];
  /** @type {HTMLButtonElement[]} */ #frames = [];
  /** @type {string | null} */ #automaticFrame = null;
  #presets;

  /** @param {Session} session */
  constructor(session) {
    this.session = session;
    this.#presets = session.presets.map(({ name, summary, values }) => {
      // A preset takes back the controls that it sets, or choosing it might change nothing.
      const freed = Object.fromEntries(Object.keys(values).map((setting) => [setting, null]));
      return thumbnail(name, summary, () => this.#edits?.commit({ ...freed, preset: name === this.#resting("preset") ? null : name }));
    });
    fill(byId("presets"), ...this.#presets);
    fill(byId("groups"), ...Object.entries(session.groups).map(([title, controls]) =>
      element("section", {}, element("h2", {}, title), ...controls.map((control) => element("fieldset", { name: control.name }, this.#control(control))))));
    byId("reset").onclick = () => this.#edits?.reset();
  }

  /** @param {Edits} edits @param {string[]} frames */
  attach(edits, frames) {
    this.#edits = edits;
    this.#automaticFrame = null;
    this.#frames = frames.map((name, frame) => {
      const button = thumbnail(name, name, () => edits.commit({ base_frame: name === edits.values.base_frame ? null : name }));
      paintThumbnail(button, () => pixels("thumbnail", { picture: edits.picture, frame }));
      return button;
    });
    fill(byId("frames"), ...this.#frames);
    byId("bracket").hidden = frames.length < 2;
    for (const button of this.#presets) button.children[0].setAttribute("width", "3"); // This clears it.
  }

  /** @param {Subject} plain The picture with its framing and no other edits. @param {Opened} opened */
  showOpened({ picture, edits }, opened) {
    this.#automaticFrame = opened.baseFrame;
    const box = boxOf(opened), level = levelFor(box, THUMBNAIL_PIXELS);
    for (const control of byId("groups").querySelectorAll("fieldset")) control.disabled = !opened.takes.includes(control.name);
    for (const button of this.#presets) {
      button.disabled = !opened.takes.includes("preset");
      if (!opened.isQuick) continue;
      const request = { picture, edits: { ...edits, preset: button.value }, side: "after", level, box, draft: true };
      paintThumbnail(button, () => pixels("view", request, opened.gamut));
    }
    this.update();
  }

  update() {
    if (!this.#edits) return;
    const { base, values } = this.#edits;
    const chosen = values.preset ?? this.#resting("preset");
    const preset = this.session.presets.find(({ name }) => name === chosen);
    const resting = { ...this.session.defaults, ...preset?.values, ...base };
    for (const update of this.#updaters) update({ ...resting, ...values }, resting, values);
    for (const button of this.#presets) press(button, button.value === chosen);
    for (const button of this.#frames) press(button, button.value === (values.base_frame ?? this.#automaticFrame));
    byId("reset", HTMLButtonElement).disabled = !Object.keys(values).length;
  }

  /** @param {string} name */
  #resting(name) {
    return this.#edits?.base[name] ?? this.session.defaults[name];
  }

  /** @param {Control} control */
  #control(control) {
    const { name, label, help, kind } = control;
    if (kind === "slider") {
      const { row, show } = slider({
        ...control,
        preview: (value) => this.#edits?.preview({ [name]: value }),
        commit: (value) => this.#edits?.commit({ [name]: value }),
      });
      this.#updaters.push((settings, resting, own) => show(Number(settings[name]), Number(resting[name]), name in own));
      return row;
    }
    const input = kind === "switch" ? this.#switch(name) : this.#whiteBalance(name);
    return element("label", { className: "choice", title: help }, label, input);
  }

  /** @param {string} name */
  #switch(name) {
    const box = element("input", { id: name, type: "checkbox" });
    box.onchange = () => this.#edits?.commit({ [name]: box.checked === Boolean(this.#resting(name)) ? null : box.checked });
    this.#updaters.push((settings) => (box.checked = Boolean(settings[name])));
    return box;
  }

  /** @param {string} name */
  #whiteBalance(name) {
    const picked = element("option", { value: "picked", disabled: true }, "Picked");
    const list = element("select", { id: name, onchange: () => this.#edits?.commit({ [name]: list.value }) },
      element("option", { value: "camera" }, "As shot"), element("option", { value: "auto" }, "Automatic"), picked);
    this.#updaters.push((settings) => (list.value = String(settings[name]).includes(",") ? picked.value : String(settings[name])));
    return list;
  }
}
