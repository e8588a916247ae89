// A layer of the viewer whose pixels the server renders: a draft at once, and then the real ones.
import { pixels } from "./api.js";
import { withClippingMarked } from "./histogram.js";
import { complain } from "./notice.js";

/** @import {Opened, Subject} from "./api.js" */
/** @import {Box, Viewer} from "../../reports/web/viewer.js" */
/** @typedef {Subject & {opened: Opened}} Shown */
/** @typedef {{role: "whole" | "draft" | "sharp" | "fine", level: number, box: Box, scale: number}} Plan */
/** @typedef {Plan & {shown: Shown, image: ImageData, bitmap: ImageBitmap}} Patch */

const DRAFT_PIXELS = 600_000;
const FINE_PIXELS = 26_000_000;
const TAB = Math.random().toString(36);

/** @param {Box} box */
const area = ({ left, top, right, bottom }) => (right - left) * (bottom - top);

/** @param {Box} outer @param {Box} inner */
const covers = (outer, inner) =>
  outer.left <= inner.left && outer.top <= inner.top && outer.right >= inner.right && outer.bottom >= inner.bottom;

/** The first halving at which a box has at most that many pixels. @param {Box} box @param {number} most */
export const levelFor = (box, most) => Math.max(Math.ceil(Math.log2(area(box) / most) / 2), 0);

/** @param {{width: number, height: number}} size @returns {Box} */
export const boxOf = ({ width, height }) => ({ left: 0, top: 0, right: width, bottom: height });

/** Sends "whole" when there is a new small copy of the whole picture, and "closed" if the server must open it again. */
export class Rendering extends EventTarget {
  /** @type {Shown | null} */ #shown = null;
  /** @type {Patch | null} Seen around `#detail` while panning. */ #whole = null;
  /** @type {Patch | null} */ #detail = null;
  /** @type {AbortController | null} Of work that a change of settings makes worthless. */ #droppable = null;
  /** @type {Plan["role"] | null} Of the request that is under way. */ #role = null;
  #marks = { shadows: false, highlights: false };

  /** @param {Viewer} viewer @param {"after" | "before"} side */
  constructor(viewer, side) {
    super();
    this.viewer = viewer;
    this.side = side;
    viewer.addEventListener("move", () => {
      if (this.#role === "fine") this.#droppable?.abort();
      this.#work();
    });
  }

  get isWorking() {
    return this.#role !== null;
  }

  get wholeImage() {
    return this.#whole?.image;
  }

  /** How far what is drawn has caught up with the settings and the view. */
  get quality() {
    if (this.#detail?.shown !== this.#shown && this.#whole?.shown !== this.#shown) return "stale";
    return this.#isSharp() ? "sharp" : "draft";
  }

  /** The old pixels stay until new ones come. @param {Shown | null} shown */
  show(shown) {
    const same = (/** @type {Shown | null} */ it) => JSON.stringify([it?.picture, it?.edits, it?.opened.stamp]);
    if (same(shown) === same(this.#shown)) return;
    this.#shown = shown;
    this.#droppable?.abort();
    this.viewer.redraw();
    this.#work();
  }

  clear() {
    this.show(null);
    this.#whole = this.#detail = null;
    this.dispatchEvent(new Event("whole"));
    this.viewer.redraw();
  }

  /** @param {{shadows: boolean, highlights: boolean}} marks */
  async markClipping(marks) {
    this.#marks = marks;
    for (const patch of [this.#whole, this.#detail]) if (patch) patch.bitmap = await this.#bitmap(patch.image);
    this.viewer.redraw();
  }

  /** @param {CanvasRenderingContext2D} pen @param {Viewer} viewer */
  draw(pen, viewer) {
    const hidesWhole = this.#detail && covers(this.#detail.box, viewer.visible);
    for (const patch of [hidesWhole ? null : this.#whole, this.#detail]) {
      if (!patch) continue;
      const place = viewer.place(patch.box);
      pen.imageSmoothingEnabled = patch.level > 0 || viewer.scale < 2; // Enlarged pixels are shown as such.
      pen.clearRect(...place);
      // A halving of an odd size has a pixel too many, and squeezing it in would blur all of it.
      if (patch.scale === viewer.scale) pen.drawImage(patch.bitmap, place[0], place[1]);
      else pen.drawImage(patch.bitmap, ...place);
    }
  }

  #isSharp() {
    const patch = this.#detail;
    if (!patch || patch.role === "draft" || patch.shown !== this.#shown) return false;
    return patch.scale === Math.min(this.viewer.scale, 1) && covers(patch.box, this.viewer.visible);
  }

  /** What is most needed next. @param {Shown} shown @returns {Plan | null} */
  #plan({ opened }) {
    const viewer = this.viewer;
    /** @param {Plan["role"]} role @param {number} level @param {Box} box @returns {Plan} */
    const plan = (role, level, { left, top, right, bottom }, scale = 2 ** -level) => {
      const step = 2 ** level;
      const [down, up] = [Math.floor, Math.ceil].map((round) => (/** @type {number} */ at) => round(at / step) * step);
      return { role, level, scale, box: { left: down(left), top: down(top), right: up(right), bottom: up(bottom) } };
    };
    const whole = plan("whole", levelFor(boxOf(opened), DRAFT_PIXELS), boxOf(opened));
    const isResized = opened.width !== viewer.width || opened.height !== viewer.height;
    if (isResized && this.side === "before") return null; // It follows when the other side has set the size.
    if (isResized || !this.#whole) return whole;
    // The sharp view is never an enlarged halving.
    const scale = Math.min(viewer.scale, 1), level = Math.floor(-Math.log2(scale)) || 0;
    const draftLevel = levelFor(viewer.visible, DRAFT_PIXELS);
    if (this.quality === "stale" && draftLevel > level) return viewer.fitted ? whole : plan("draft", draftLevel, viewer.visible);
    if (!this.#isSharp()) return plan("sharp", level, viewer.visible, scale);
    if (this.#whole.shown !== this.#shown) return whole;
    // A halving that is reduced again is a little soft, so at rest a larger one takes its place.
    const isExact = scale === 2 ** -level && !((opened.width | opened.height) % 2 ** level);
    const fineLevel = Math.max(levelFor(viewer.visible, FINE_PIXELS), level - 2);
    return isExact || fineLevel >= level || this.#detail?.role === "fine" ? null : plan("fine", fineLevel, viewer.visible, scale);
  }

  /** One request at a time, always for the latest settings. */
  async #work() {
    if (this.#role) return;
    try {
      for (let plan; this.#shown && (plan = this.#plan(this.#shown)); ) {
        this.#role = plan.role;
        // The first answer to a change is always awaited, or a dragged slider would show nothing.
        const droppable = (this.#droppable = this.quality === "stale" ? null : new AbortController());
        await this.#fetch(this.#shown, plan, droppable?.signal).catch((error) => {
          if (!droppable?.signal.aborted) throw error;
        });
      }
    } catch (error) {
      this.#shown = null; // The next change tries again.
      complain(error);
    } finally {
      this.#role = null;
      this.viewer.redraw();
    }
  }

  /** @param {Shown} shown @param {Plan} plan @param {AbortSignal} [signal] */
  async #fetch(shown, plan, signal) {
    const { picture, edits, opened } = shown, { level, box } = plan;
    const isHalving = plan.scale === 2 ** -level;
    const size = isHalving ? null : this.viewer.place(box).slice(2).map((side) => Math.max(side, 1));
    const request = { picture, edits, side: this.side, level, box, size, draft: plan.role === "whole" || plan.role === "draft", channel: `${TAB} ${this.side}` };
    const image = await pixels("view", request, opened.gamut, signal);
    if (!image) {
      this.#shown = null;
      this.dispatchEvent(new Event("closed"));
      return;
    }
    const patch = { ...plan, shown, image, bitmap: await this.#bitmap(image) };
    if (picture !== this.#shown?.picture) return;
    if (plan.role !== "whole") this.#detail = patch;
    else {
      if (this.#detail?.shown !== shown) this.#detail = null;
      this.#whole = patch;
      if (this.side === "after") this.viewer.setSize(opened.width, opened.height);
      this.dispatchEvent(new Event("whole"));
    }
    this.viewer.redraw();
  }

  /** @param {ImageData} image */
  #bitmap(image) {
    return createImageBitmap(withClippingMarked(image, this.#marks));
  }
}
