// A labelled slider with its number and a reset.
import { clamp, element } from "../../reports/web/dom.js";

/**
 * @typedef {object} SliderOptions
 * @property {string} name
 * @property {string} label
 * @property {string} help
 * @property {number} low
 * @property {number} high
 * @property {number} [step]
 * @property {(value: number) => void} [preview] While it is held.
 * @property {(value: number | null) => void} commit Null is the reset.
 */

/** @param {SliderOptions} options */
export function slider({ name, label, help, low, high, step = 0.01, preview, commit }) {
  const digits = Math.round(-Math.log10(step));
  const range = element("input", {
    id: name, type: "range", min: String(low), max: String(high), step: String(step),
    oninput: () => preview?.(range.valueAsNumber),
    onchange: () => commit(range.valueAsNumber),
    ondblclick: () => commit(null),
    onkeydown: (event) => {
      if (event.key === "Delete" || event.key === "Backspace") commit(null);
    },
  });
  let written = "";
  const number = element("input", {
    id: `${name}-number`, type: "text", autocomplete: "off", "aria-label": `${label}, as a number`,
    onfocus: () => number.select(),
    onchange: () => {
      const typed = number.value.replace(",", ".").replace("−", "-").trim();
      number.value = written;
      if (typed && Number.isFinite(Number(typed))) commit(clamp(Number(typed), low, high));
    },
  });
  const reset = element("button", { id: `${name}-reset`, title: "Reset", "aria-label": `Reset ${label}`, onclick: () => (commit(null), range.focus()) }, "↺");
  const row = element("div", { className: "slider" }, element("label", { htmlFor: name, title: help }, label), range, number, reset);

  /** @param {number} value @param {number} resting What the reset gives. */
  function show(value, resting, changed = value !== resting) {
    range.valueAsNumber = value;
    const text = (value > 0 && low < 0 ? "+" : "") + value.toFixed(digits);
    if (text !== written) number.value = written = text; // Else what is being typed would be lost.
    reset.disabled = !changed;
    row.classList.toggle("changed", changed);
    const [from, to] = [value, resting].map((at) => (100 * (at - low)) / (high - low)).sort((a, b) => a - b);
    range.style.setProperty("--from", `${from}%`);
    range.style.setProperty("--to", `${to}%`);
  }
  return { row, show };
}
