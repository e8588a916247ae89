// Dodging and burning. Strokes are kept as strokes on the original, so they hold at any size and crop.
import { clamp, element, press } from "../../reports/web/dom.js";
import { notify } from "./notice.js";
import { Cursor, inSource, mapped } from "./pointing.js";
import { slider } from "./slider.js";

/** @import {Point} from "../../reports/web/viewer.js" */
/** @import {Bench, EditorTool} from "./pointing.js" */
/** @typedef {{radius: number, points: number[][], erase?: boolean}} Stroke Its radius is a share of the longer side. */

const MODES = /** @type {const} */ ({ dodge: "Lighten", burn: "Darken", erase: "Erase" });
const COLOURS = { dodge: "#ffd166", burn: "#4d8dff" };
const PAINTINGS = /** @type {const} */ (["dodge", "burn"]);
const SIZE = { low: 1, high: 30, resting: 8 }; // The diameter, in hundredths of the longer side.

// These last from one picture to the next.
/** @type {keyof MODES} */
let mode = "dodge";
let size = SIZE.resting;
let showsStrokes = false;

/** @param {unknown} setting */
const isStrokes = (setting) => typeof setting === "string" && setting.trimStart().startsWith("{");

/** @param {unknown} setting @returns {Stroke[]} */
const strokesOf = (setting) => (isStrokes(setting) ? JSON.parse(String(setting)).strokes : []);

/** @param {Bench} bench @returns {EditorTool} */
export function brush({ viewer, edits, opened }) {
  const cursor = new Cursor(viewer), sheet = element("canvas", {});
  /** @type {Stroke | null} */
  let stroke = null;
  const radius = () => size / 200;
  /** @param {number} share */
  const onCanvas = (share) => share * Math.max(...opened().source) * viewer.scale;

  /** @param {Point} point */
  function extend(point) {
    const place = inSource(opened(), point).map((share) => Number(clamp(share, -1, 2).toFixed(4)));
    stroke ??= { radius: radius(), points: [], ...(mode === "erase" && { erase: true }) };
    const last = stroke.points.at(-1), [width, height] = opened().source;
    const apart = last ? Math.hypot((place[0] - last[0]) * width, (place[1] - last[1]) * height) : Infinity;
    if (apart >= (stroke.radius / 3) * Math.max(width, height)) stroke.points.push(place);
  }

  /** With the stroke that is under way. @param {"dodge" | "burn"} name */
  function strokesWithNew(name) {
    const strokes = strokesOf(edits.settings[name]);
    return stroke && (mode === name || (mode === "erase" && strokes.length)) ? [...strokes, stroke] : strokes;
  }

  function finish() {
    const changed = PAINTINGS.filter((name) => stroke && strokesWithNew(name).includes(stroke));
    for (const name of changed.filter((name) => edits.settings[name] && !isStrokes(edits.settings[name]))) {
      notify(`The brush has taken the place of the painting ${edits.settings[name]}.`, "warning", () => edits.undo());
    }
    const values = changed.map((name) => [name, JSON.stringify({ version: 1, strokes: strokesWithNew(name) })]);
    stroke = null;
    edits.commit(Object.fromEntries(values));
  }

  /** @param {CanvasRenderingContext2D} pen @param {Stroke[]} strokes @param {string} colour */
  function overlay(pen, strokes, colour) {
    if (!strokes.length) return;
    const ink = /** @type {CanvasRenderingContext2D} */ (Object.assign(sheet, { width: pen.canvas.width, height: pen.canvas.height }).getContext("2d"));
    const [left, top, width, height] = viewer.place(viewer.whole);
    Object.assign(ink, { lineCap: "round", lineJoin: "round", strokeStyle: colour });
    ink.rect(left, top, width, height);
    ink.clip();
    for (const { radius, points, erase } of strokes) {
      ink.globalCompositeOperation = erase ? "destination-out" : "source-over";
      ink.lineWidth = 2 * onCanvas(radius);
      ink.beginPath();
      const places = points.map((point) => mapped(opened().fromSource, point));
      ink.moveTo(left + places[0][0] * width - 0.1, top + places[0][1] * height); // So that one point is a dot.
      for (const [x, y] of places) ink.lineTo(left + x * width, top + y * height);
      ink.stroke();
    }
    pen.globalAlpha = 0.35;
    pen.drawImage(sheet, 0, 0);
    pen.globalAlpha = 1;
  }

  const modes = Object.entries(MODES).map(([name, label]) => element("button", {
    id: `brush-${name}`, value: name, onclick: () => ((mode = /** @type {keyof MODES} */ (name)), update()),
  }, label));
  /** @param {number | null} value */
  const resize = (value) => ((size = clamp(value ?? SIZE.resting, SIZE.low, SIZE.high)), (cursor.point = cursor.pointOrMiddle), update());
  const sizer = slider({ name: "brush-size", label: "Size", help: "The keys [ and ] change it too", ...SIZE, step: 1, preview: resize, commit: resize });
  const shower = element("input", { id: "brush-shown", type: "checkbox", checked: showsStrokes, onchange: () => ((showsStrokes = shower.checked), update()) });
  const clear = element("button", { id: "brush-clear", onclick: () => edits.commit({ dodge: null, burn: null }) }, "Clear");

  function update() {
    for (const button of modes) press(button, button.value === mode);
    sizer.show(size, SIZE.resting);
    clear.disabled = !PAINTINGS.some((name) => name in edits.values);
    viewer.redraw();
  }

  return {
    options: [
      element("div", { className: "segments", role: "group", "aria-label": "Brush" }, ...modes),
      sizer.row,
      element("div", { className: "choice" }, element("label", { className: "row" }, shower, "Show strokes"), clear),
      element("p", { className: "hint" }, "Paint roughly: the change stops at the thing's edges. Shift and drag pans. By keyboard, the arrows move and Enter dabs."),
    ],
    update,
    down: (point) => extend((cursor.point = point)),
    move(point, pressed) {
      cursor.point = point;
      if (pressed) extend(point);
    },
    up: finish,
    cancel: () => (stroke = null),
    draw(pen) {
      if (showsStrokes || mode === "erase") for (const name of PAINTINGS) overlay(pen, strokesWithNew(name), COLOURS[name]);
      else if (stroke) overlay(pen, [stroke], COLOURS[mode]);
      cursor.draw(pen, onCanvas(radius()));
    },
    key(event) {
      if (event.key === "[" || event.key === "]") resize(size + (event.key === "[" ? -1 : 1));
      else if (event.key === "Enter") extend(cursor.pointOrMiddle), finish();
      else return cursor.key(event);
      return true;
    },
  };
}
