// One picture's changes: their history, and getting them to the server without loss.
//
// A save names each setting's old value with its new one. The server refuses it where another tab
// has been there first, so tabs that change different settings both keep their work.
import { call, Gone } from "./api.js";
import { complain, notify } from "./notice.js";

/** @import {Changes, Description, Settings, Value} from "./api.js" */

const SAME_STEP_MS = 600; // Presses of an arrow key this close together are undone as one.

/** @param {Settings} from @param {Settings} to @returns {Changes} */
export function difference(from, to) {
  const names = Object.keys({ ...from, ...to }).filter((name) => from[name] !== to[name]);
  return Object.fromEntries(names.map((name) => [name, [from[name] ?? null, to[name] ?? null]]));
}

/** @param {Settings} settings @param {Record<string, Value | null>} values Null removes a setting. */
export function withValues(settings, values) {
  const entries = Object.entries({ ...settings, ...values });
  return /** @type {Settings} */ (Object.fromEntries(entries.filter(([, value]) => value !== null)));
}

/** @param {Changes} changes @param {0 | 1} side */
const sideOf = (changes, side) => Object.fromEntries(Object.entries(changes).map(([name, pair]) => [name, pair[side]]));

/** @param {object} changes */
const isEmpty = (changes) => !Object.keys(changes).length;

/** Sends "change" when `values` or the state of saving changes. */
export class Edits extends EventTarget {
  /** @type {Changes[]} */ #undo = [];
  /** @type {Changes[]} */ #redo = [];
  /** As the server is known to have them. */ #saved;
  /** Without a slider that is still held. */ #committed;
  #journal;
  #saving = false;
  #lastStep = 0;
  /** Counts saves, so that an answer from before one is known to be old. */ saves = 0;

  /** @param {string} picture @param {Description} description */
  constructor(picture, { key, base, edits }) {
    super();
    this.picture = picture;
    /** The catalog's settings, which the edits lie over. */
    this.base = base;
    this.#journal = `evenlight unsaved ${key}`;
    /** @type {Changes} What an earlier page could not deliver. */
    const unsaved = JSON.parse(localStorage.getItem(this.#journal) ?? "{}");
    this.#saved = withValues(edits, sideOf(unsaved, 0));
    this.values = this.#committed = withValues(edits, sideOf(unsaved, 1));
    this.save();
  }

  get settings() {
    return { ...this.base, ...this.values };
  }

  get canUndo() {
    return this.#undo.length > 0;
  }

  get canRedo() {
    return this.#redo.length > 0;
  }

  get isSaved() {
    return !this.#saving && isEmpty(difference(this.#saved, this.values));
  }

  /** Shows values while a control is held. @param {Record<string, Value | null>} values */
  preview(values) {
    this.values = withValues(this.values, values);
    this.dispatchEvent(new Event("change"));
  }

  /** One step of the history. @param {Record<string, Value | null>} values */
  commit(values = {}) {
    const next = withValues(this.values, values);
    const step = difference(this.#committed, next);
    if (!isEmpty(step)) {
      const [name, ...others] = Object.keys(step);
      const last = this.#undo.at(-1);
      const goesOn = performance.now() - this.#lastStep < SAME_STEP_MS && typeof next[name] === "number";
      if (goesOn && !others.length && last && Object.keys(last).join() === name) last[name][1] = next[name];
      else this.#undo.push(step);
      [this.#redo, this.#lastStep] = [[], performance.now()];
    }
    this.#become(next);
  }

  reset() {
    this.commit(sideOf(difference(this.values, {}), 1));
  }

  undo() {
    this.#replay(this.#undo, this.#redo, 0);
  }

  redo() {
    this.#replay(this.#redo, this.#undo, 1);
  }

  /** Follows what another tab, or `evenlight adjust`, has stored. @param {Settings} stored */
  follow(stored) {
    if (this.isSaved && !isEmpty(difference(this.#saved, stored))) this.#become((this.#saved = stored));
  }

  async save() {
    const changes = difference(this.#saved, this.#committed);
    if (isEmpty(changes)) localStorage.removeItem(this.#journal);
    else localStorage.setItem(this.#journal, JSON.stringify(changes));
    if (this.#saving || isEmpty(changes)) return;
    this.#saving = true;
    this.saves++;
    const sent = this.#committed;
    try {
      const { edits, refused } = await call("save", { picture: this.picture, changes });
      const held = difference(this.#committed, this.values);
      this.#saved = edits;
      this.#committed = withValues(edits, sideOf(difference(sent, this.#committed), 1));
      this.values = withValues(this.#committed, sideOf(held, 1));
      if (refused.length) notify(`Changed elsewhere in the meantime, and left as set there: ${refused.join(", ")}.`, "warning");
    } catch (error) {
      if (!(error instanceof Gone)) complain(`Not saved yet: ${/** @type {Error} */ (error).message}`);
      return;
    } finally {
      this.#saving = false;
      this.saves++;
      this.dispatchEvent(new Event("change"));
    }
    await this.save();
  }

  /** @param {Changes[]} from @param {Changes[]} to @param {0 | 1} side */
  #replay(from, to, side) {
    const step = from.pop();
    if (!step) return;
    to.push(step);
    this.#lastStep = 0;
    this.#become(withValues(this.#committed, sideOf(step, side)));
  }

  /** @param {Settings} values */
  #become(values) {
    this.values = this.#committed = values;
    this.save();
    this.dispatchEvent(new Event("change"));
  }
}
