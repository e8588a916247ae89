// Cropping and straightening. The picture is shown uncropped, under the frame.
import { clamp, element } from "../../reports/web/dom.js";
import { arrow } from "../../reports/web/viewer.js";
import { strokeVisibly } from "./pointing.js";
import { slider } from "./slider.js";

/** @import {Box, Point} from "../../reports/web/viewer.js" */
/** @import {Bench, EditorTool} from "./pointing.js" */
/** @typedef {{x: number, y: number}} Grip For each axis, -1 or 1 for the edge that is held, or 0. */

export const UNCROPPED = "0%,0%,100%,100%";
const SHAPES = ["Free", "Original", "1:1", "3:2", "4:3", "16:9", "2:3", "4:5"];
const REACH = 18; // CSS pixels within which an edge is taken hold of.
const SMALLEST = 0.02;
const KEY_STEP = 0.005;

/**
 * The frame, in shares of the picture, after a grip has moved.
 * @param {Box} box @param {Grip} grip @param {Point} by
 * @param {number} ratio Width over height in shares, or 0 for any.
 * @returns {Box}
 */
function dragged(box, grip, by, ratio) {
  if (!grip.x && !grip.y) {
    const [x, y] = [clamp(by.x, -box.left, 1 - box.right), clamp(by.y, -box.top, 1 - box.bottom)];
    return { left: box.left + x, right: box.right + x, top: box.top + y, bottom: box.bottom + y };
  }
  const [across, down] = [[box.left, box.right, grip.x, by.x], [box.top, box.bottom, grip.y, by.y]].map(([from, to, side, moved]) => {
    const anchor = side > 0 ? from : side < 0 ? to : (from + to) / 2;
    const room = side > 0 ? 1 - anchor : side < 0 ? anchor : 2 * Math.min(anchor, 1 - anchor);
    return { anchor, room, before: (1 - side) / 2, length: clamp(to - from + side * moved, SMALLEST, room) };
  });
  if (ratio) {
    const wanted = [grip.x && across.length, grip.y && down.length * ratio].filter(Boolean);
    across.length = Math.min((wanted[0] + wanted[wanted.length - 1]) / 2, across.room, down.room * ratio);
    down.length = across.length / ratio;
  }
  const [left, top] = [across, down].map(({ anchor, before, length }) => anchor - before * length);
  return { left, top, right: left + across.length, bottom: top + down.length };
}

/** @param {Box} box */
function written({ left, top, right, bottom }) {
  const [x0, y0, x1, y1] = [left, top, right, bottom].map((share) => Math.round(clamp(share, 0, 1) * 1e5));
  return [x0, y0, x1 - x0, y1 - y0].map((at) => `${at / 1000}%`).join();
}

/** @param {Bench} bench @returns {EditorTool} */
export function cropper({ viewer, edits, opened, close }) {
  let box = { left: 0, top: 0, right: 1, bottom: 1 };
  /** @type {{box: Box, grip: Grip, from: Point} | null} */
  let drag = null;
  let straightening = false;
  const measured = opened().crop; // For a crop that was given in pixels or as a ratio.
  /** @param {Point} point */
  const inShares = ({ x, y }) => ({ x: x / viewer.width, y: y / viewer.height });
  const angle = () => Number(edits.settings.rotate ?? 0);
  let quarters = Math.round(angle() / 90);

  function ratio() {
    const [width, height] = shape.value.split(":").map(Number);
    return height ? ((width / height) * viewer.height) / viewer.width : Number(shape.value === "Original");
  }

  function keep() {
    const crop = written(box);
    edits.commit({ crop: crop === UNCROPPED && !edits.base.crop ? null : crop });
  }

  /** @param {Point} point @returns {Grip} */
  function gripAt(point) {
    const { x, y } = inShares(point), reach = (REACH * devicePixelRatio) / viewer.scale;
    /** @param {number} at @param {number} from @param {number} to @param {number} near */
    const side = (at, from, to, near) => (at < from + near ? -1 : at > to - near ? 1 : 0);
    return { x: side(x, box.left, box.right, reach / viewer.width), y: side(y, box.top, box.bottom, reach / viewer.height) };
  }

  /** @param {number} degrees */
  function turned(degrees) {
    const rotate = Number((((degrees + 540) % 360) - 180).toFixed(2));
    return { rotate: rotate === (edits.base.rotate ?? 0) ? null : rotate };
  }

  /** The frame turns with the picture. @param {1 | -1} way */
  function quarterTurn(way) {
    const { left, top, right, bottom } = box;
    box = way > 0 ? { left: 1 - bottom, right: 1 - top, top: left, bottom: right } : { left: top, right: bottom, top: 1 - right, bottom: 1 - left };
    if (shape.value.includes(":")) shape.value = "Free";
    edits.preview(turned(angle() + 90 * way));
    keep();
  }

  const shape = element("select", { id: "crop-shape" }, ...SHAPES.map((name) => element("option", {}, name)));
  shape.onchange = () => {
    if (!ratio()) return;
    const [width, height] = [Math.min(ratio(), 1), Math.min(1 / ratio(), 1)];
    box = { left: (1 - width) / 2, right: (1 + width) / 2, top: (1 - height) / 2, bottom: (1 + height) / 2 };
    keep();
  };
  const straighten = slider({
    name: "rotate", label: "Straighten", help: "Degrees clockwise", low: -20, high: 20, step: 0.1,
    preview: (value) => ((straightening = true), edits.preview(turned(90 * quarters + value))),
    commit: (value) => ((straightening = false), edits.commit(turned(90 * quarters + (value ?? 0)))),
  });

  return {
    options: [
      element("label", { className: "choice" }, "Shape", shape),
      straighten.row,
      element("div", { className: "segments" },
        element("button", { id: "turn-left", onclick: () => quarterTurn(-1) }, "Turn left"),
        element("button", { id: "turn-right", onclick: () => quarterTurn(1) }, "Turn right"),
        element("button", { id: "crop-reset", onclick: () => edits.commit({ crop: null, rotate: null }) }, "Reset"),
        element("button", { id: "crop-done", onclick: close }, "Done")),
      element("p", { className: "hint" }, "Drag the frame, its edges or its corners. By keyboard, the arrows move it, and with Shift resize it."),
    ],
    update() {
      quarters = Math.round(angle() / 90);
      straighten.show(angle() - 90 * quarters, 0);
      const parts = String(edits.settings.crop ?? UNCROPPED).split(",");
      const [left, top, width, height] = parts.every((part) => part.endsWith("%")) ? parts.map((part) => parseFloat(part) / 100) : measured;
      if (!drag) box = { left, top, right: left + width, bottom: top + height };
      viewer.redraw();
    },
    down: (point) => (drag = { box, grip: gripAt(point), from: inShares(point) }),
    move(point) {
      const { x, y } = inShares(point), grip = drag?.grip ?? gripAt(point);
      const compass = ["n", "", "s"][grip.y + 1] + ["w", "", "e"][grip.x + 1];
      viewer.canvas.style.cursor = compass ? `${compass}-resize` : "move";
      if (drag) box = dragged(drag.box, grip, { x: x - drag.from.x, y: y - drag.from.y }, ratio());
    },
    up: () => ((drag = null), keep()),
    cancel: () => ([box, drag] = [drag?.box ?? box, null]),
    key(event) {
      const way = arrow(event);
      if (event.key === "Enter") return close(), true;
      if (!way) return false;
      const grip = event.shiftKey ? { x: Math.abs(way.x), y: Math.abs(way.y) } : { x: 0, y: 0 };
      box = dragged(box, grip, { x: way.x * KEY_STEP, y: way.y * KEY_STEP }, ratio());
      return keep(), true;
    },
    draw(pen) {
      const { width: across, height: down } = viewer;
      const frame = viewer.place({ left: box.left * across, right: box.right * across, top: box.top * down, bottom: box.bottom * down });
      const [left, top, width, height] = frame;
      pen.beginPath();
      pen.rect(...viewer.place(viewer.whole));
      pen.rect(...frame);
      pen.fillStyle = "#171717b8";
      pen.fill("evenodd");
      pen.beginPath();
      for (let parts = straightening ? 9 : 3, line = 1; line < parts; line++) {
        pen.rect(left + Math.round((width * line) / parts), top, 1, height);
        pen.rect(left, top + Math.round((height * line) / parts), width, 1);
      }
      pen.fillStyle = "#fff6";
      pen.fill();
      pen.beginPath();
      pen.rect(...frame);
      strokeVisibly(pen);
      const half = 4 * devicePixelRatio;
      pen.fillStyle = "#fff";
      for (const [x, y] of [[0, 0], [0.5, 0], [1, 0], [0, 0.5], [1, 0.5], [0, 1], [0.5, 1], [1, 1]]) {
        pen.fillRect(left + x * width - half, top + y * height - half, 2 * half, 2 * half);
      }
    },
  };
}
