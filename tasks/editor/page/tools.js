// Which tool is in hand.
import { byId, fill, press } from "../../reports/web/dom.js";
import { brush } from "./brush.js";
import { cropper } from "./crop.js";
import { whitePicker } from "./pointing.js";

/** @import {Bench, EditorTool} from "./pointing.js" */
/** @import {Viewer} from "../../reports/web/viewer.js" */

const TOOLS = { white: whitePicker, crop: cropper, brush };

/** Sends "change". */
export class Tools extends EventTarget {
  /** @type {keyof TOOLS | null} */ name = null;
  /** @type {EditorTool | null} */ current = null;

  /** @param {Viewer} viewer @param {() => Omit<Bench, "close" | "viewer"> | null} bench Null while no picture is open. */
  constructor(viewer, bench) {
    super();
    this.viewer = viewer;
    this.bench = bench;
    for (const name of /** @type {(keyof TOOLS)[]} */ (Object.keys(TOOLS))) byId(`tool-${name}`).onclick = () => this.toggle(name);
  }

  /** @param {keyof TOOLS | null} name Null puts any tool down. */
  toggle(name) {
    const bench = this.bench(), viewer = this.viewer;
    if (!name && !this.name) return;
    this.name = bench && name !== this.name ? name : null;
    this.current = viewer.tool = bench && this.name && TOOLS[this.name]({ ...bench, viewer, close: () => this.toggle(null) });
    for (const each of Object.keys(TOOLS)) press(byId(`tool-${each}`), each === this.name);
    fill(byId("tool-options"), ...(this.current?.options ?? []));
    viewer.canvas.style.cursor = this.current ? "crosshair" : "";
    viewer.canvas.focus();
    viewer.redraw();
    this.dispatchEvent(new Event("change"));
  }
}
