// What the report shows of a picture, a failure and a folder.
import { counted, element } from "../../reports/web/dom.js";
import { address } from "./parts.js";

/** @import {Folder} from "./lists.js" */
/** @import {Row} from "./parts.js" */

const SCORE_NAMES = { mef_ssim: "MEF-SSIM", tmqi: "TMQI", fidelity: "fidelity", naturalness: "naturalness", psnr: "PSNR", log_error: "log error" };
/** @type {Record<string, string>} */
const KIND_NAMES = { hdr: "HDR file", raw: "RAW file", photo: "photo" };

/** @param {number | string} time In milliseconds, or as text. */
export const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

/** @param {number} count @param {string} thing */
const several = (count, thing) => `${counted(count)} ${thing}${count === 1 ? "" : "s"}`;

/** @param {Row} row @param {() => void} enlarge */
export const card = (row, enlarge) => (row.state === "done" ? pictureCard(row, enlarge) : troubleCard(row));

/** There is no picture, so it goes by its originals. @param {Row} row */
function troubleCard({ state, sources: [first, ...others], folder, cause }) {
  return element("article", { className: `across ${state}` },
    element("h3", {}, others.length ? `${first} and ${several(others.length, "more frame")}` : first),
    element("p", { className: "cause" }, cause || "Still arriving, or not reached yet; the next run takes it."),
    element("p", { className: "dim" }, [`in ${folder}`, ...others].join(" · ")));
}

/** @param {Row} row @param {() => void} enlarge */
function pictureCard(row, enlarge) {
  const { name, sources, previews, adjusted, scores = {} } = row;
  const facts = [
    KIND_NAMES[row.kind ?? ""] ?? `bracket of ${sources.length}`,
    `${row.width} × ${row.height}`,
    row.seconds !== undefined && `${row.seconds.toFixed(1)} s`,
    row.time && moment(1000 * row.time),
  ];
  const shownScores = Object.entries(SCORE_NAMES).filter(([score]) => score in scores).map(([score, label]) => {
    if (score !== "psnr") return `${label} ${Number(scores[score]).toFixed(3)}`;
    return scores.psnr === "inf" ? "identical to the ground truth" : `PSNR ${Number(scores.psnr).toFixed(1)} dB`;
  });
  const details = [["from", row.folder], ["files", sources.join("\n")], ...Object.entries(row.settings ?? {})]
    .flatMap(([label, value]) => [element("dt", {}, String(label)), element("dd", {}, String(value))]);
  /** @param {string} side */
  const preview = (side) => element("span", {},
    element("img", { loading: "lazy", alt: `${name}, ${side}`, src: address(`${previews}-${side}.jpg`) }),
    element("span", { className: "side", "aria-hidden": "true" }, side));
  return element("article", {},
    element("div", { className: "heading" },
      element("h3", {}, row.pyramid ? element("button", { className: "plain", onclick: enlarge }, name) : linkTo(name)),
      element("span", { className: "scores" }, shownScores.join(" · "))),
    element("p", { className: "dim" }, facts.filter(Boolean).join(" · ")),
    adjusted && element("p", { className: "adjusted" },
      element("span", { className: "badge" }, "Adjusted"), Object.entries(adjusted).map((setting) => setting.join(" ")).join(", ")),
    ...(row.warnings ?? []).map((text) => element("p", { className: "warning" }, text)),
    previews && element("button", { className: "plain pictures", title: "Enlarge", onclick: enlarge }, preview("before"), preview("after")),
    row.copies && element("p", { className: "dim" }, "Also", ...row.copies.flatMap((copy) => [" · ", linkTo(copy)])),
    element("details", {}, element("summary", {}, "Sources and settings"), element("dl", {}, ...details)));
}

/** @param {string} name */
const linkTo = (name) => element("a", { href: `./${address(name)}` }, name);

/** @param {Folder} folder @param {() => void} enter */
export function folderCard({ path, pictures, failed, previews }, enter) {
  return element("button", { className: "plain folder", onclick: enter },
    previews && element("img", { loading: "lazy", alt: "", src: address(`${previews}-after.jpg`) }),
    element("strong", {}, path.slice(path.lastIndexOf("/") + 1)),
    element("span", { className: "dim" }, several(pictures, "picture")),
    failed > 0 && element("span", { className: "bad" }, `${counted(failed)} failed`));
}
