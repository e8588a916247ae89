// What the tools that point at the picture share, and the simplest of them, which picks a white.
import { clamp, element } from "../../reports/web/dom.js";
import { arrow } from "../../reports/web/viewer.js";

/** @import {Opened} from "./api.js" */
/** @import {Edits} from "./edits.js" */
/** @import {Point, Tool, Viewer} from "../../reports/web/viewer.js" */
/** @typedef {{viewer: Viewer, edits: Edits, opened: () => Opened, close: () => void}} Bench */
/** @typedef {Tool & {options: HTMLElement[], key(event: KeyboardEvent): boolean, update?(): void}} EditorTool */

const KEY_STEP = 12; // CSS pixels.

/**
 * Where a place in one image lies in another, both as shares of width and height.
 * @param {number[][][]} grid The answers for evenly spaced places.
 * @param {number[]} place
 */
export function mapped(grid, [x, y]) {
  const cells = grid.length - 1;
  const [column, row] = [x, y].map((share) => clamp(Math.floor(share * cells), 0, cells - 1));
  const [across, down] = [x * cells - column, y * cells - row];
  return [0, 1].map((axis) => {
    const [above, below] = [grid[row], grid[row + 1]].map((line) => line[column][axis] * (1 - across) + line[column + 1][axis] * across);
    return above * (1 - down) + below * down;
  });
}

/** A point of the picture as shares of the original, where it holds under any crop. @param {Opened} opened @param {Point} point */
export const inSource = (opened, { x, y }) => mapped(opened.toSource, [x / opened.width, y / opened.height]);

/** The tool's place on the picture, which the pointer and the arrow keys both move. */
export class Cursor {
  /** @type {Point | null} */ point = null;

  /** @param {Viewer} viewer */
  constructor(viewer) {
    this.viewer = viewer;
  }

  get pointOrMiddle() {
    const { left, top, right, bottom } = this.viewer.visible;
    return this.point ?? { x: (left + right) / 2, y: (top + bottom) / 2 };
  }

  /** @param {KeyboardEvent} event */
  key(event) {
    const way = arrow(event), { x, y } = this.pointOrMiddle, { left, top, right, bottom } = this.viewer.visible;
    const step = (KEY_STEP * devicePixelRatio) / this.viewer.scale;
    if (way) this.point = { x: clamp(x + way.x * step, left, right), y: clamp(y + way.y * step, top, bottom) };
    return Boolean(way);
  }

  /** @param {CanvasRenderingContext2D} pen @param {number} radius On the canvas. */
  draw(pen, radius) {
    if (!this.point) return;
    const { origin, scale } = this.viewer;
    pen.beginPath();
    pen.arc(origin.x + this.point.x * scale, origin.y + this.point.y * scale, radius, 0, 2 * Math.PI);
    strokeVisibly(pen);
  }
}

/** White on a dark edge, which shows on any picture. @param {CanvasRenderingContext2D} pen */
export function strokeVisibly(pen) {
  for (const [colour, width] of /** @type {const} */ ([["#0008", 3], ["#fff", 1]])) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width * devicePixelRatio }).stroke();
  }
}

/** @param {Bench} bench @returns {EditorTool} */
export function whitePicker({ viewer, edits, opened, close }) {
  const cursor = new Cursor(viewer);
  function pick() {
    const point = cursor.pointOrMiddle;
    if (point.x < 0 || point.y < 0 || point.x > viewer.width || point.y > viewer.height) return;
    const place = inSource(opened(), point).map((share) => clamp(share, 0, 0.99999).toFixed(5));
    close();
    edits.commit({ white_balance: place.join(), warmth: null, tint: null });
  }
  return {
    options: [element("p", { className: "hint" }, "Click something that should be white or grey, or use the arrows and Enter.")],
    down: (point) => (cursor.point = point),
    move: (point) => (cursor.point = point),
    up: pick,
    cancel: () => (cursor.point = null),
    draw: (pen) => cursor.draw(pen, 8 * devicePixelRatio),
    key: (event) => (event.key === "Enter" ? (pick(), true) : cursor.key(event)),
  };
}
