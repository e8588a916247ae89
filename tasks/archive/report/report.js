// Everything that comes from a file enters the page as text, never as markup.
const { title, run, items } = JSON.parse(byId("data").textContent);
const PAGE = 60;
const SCORES = { mef_ssim: "MEF-SSIM", tmqi: "TMQI", fidelity: "fidelity", naturalness: "naturalness", psnr: "PSNR", log_error: "log error" };
const KINDS = { hdr: "HDR file", raw: "RAW file", photo: "photo" };
const TABS = {
  All: () => true,
  Failed: (item) => item.state === "failed",
  Waiting: (item) => item.state === "waiting",
  Warnings: (item) => item.state === "note" || Boolean(item.warnings),
  Unsupported: (item) => item.state === "unsupported",
  "Made in this run": (item) => Date.parse(item.finished) >= Date.parse(run.started),
};

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

const number = (value) => value.toLocaleString("en");
const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
const scoreOf = (item, name) => Number(String(item.scores?.[name] ?? "inf").replace("inf", "Infinity"));
// Unsupported files come last, where hundreds of them hide nothing. They have a tab of their own.
const urgency = (item) => ["failed", "note", "waiting", "warned", "done", "unsupported"].indexOf(item.warnings ? "warned" : item.state);
const byName = new Intl.Collator([], { numeric: true }).compare;
const ORDERS = {
  worst: (a, b) => urgency(a) - urgency(b) || compare(a.psnr, b.psnr) || compare(a.score, b.score),
  newest: (a, b) => compare(b.time, a.time),
  name: (a, b) => byName(a.name, b.name),
};

// Bytes of a name that are not UTF-8 arrive as lone surrogates.
function address(path) {
  const escape = (letter) => {
    const code = letter.codePointAt(0);
    return code >= 0xdc80 && code <= 0xdcff ? `%${(code - 0xdc00).toString(16)}` : encodeURIComponent(letter);
  };
  return path.split("/").map((part) => Array.from(part, escape).join("")).join("/");
}

function picture(item, side, link) {
  const image = element("img", { src: address(`${item.previews}-${side}.jpg`), alt: `${item.name}, ${side}`, loading: "lazy" });
  if (link && item.pyramid) image.onclick = () => zoom(item);
  const shown = link && !item.pyramid ? element("a", { href: link }, image) : image;
  return element("figure", {}, shown, element("figcaption", {}, side));
}

function zoom(item) {
  openViewer(item.name, address(item.name.replace(/\.dzi$/, "_files")), item.width, item.height, item.pyramid);
}

function card(item) {
  const made = element("article", { className: item.state === "note" ? "advice" : item.state });
  if (item.state !== "done") {
    const cause = item.cause || "Still arriving, or not reached yet; the next run takes it.";
    made.append(element("h2", {}, item.name), element("p", { className: "cause" }, cause));
    if (item.sources.length > 1) made.append(element("p", { className: "note" }, item.sources.join(", ")));
    return made;
  }
  const link = address(item.name);
  const scores = Object.keys(SCORES).filter((name) => name in item.scores).map((name) => {
    const value = scoreOf(item, name);
    if (name === "psnr") return value === Infinity ? "identical to the ground truth" : `PSNR ${value.toFixed(1)} dB`;
    return `${SCORES[name]} ${value.toFixed(3)}`;
  });
  const kind = KINDS[item.kind] ?? `bracket of ${item.sources.length}`;
  const time = item.seconds === undefined ? "" : `${item.seconds.toFixed(1)} s · `;
  const rows = [["from", item.folder], ["files", item.sources.join("\n")], ...Object.entries(item.settings)]
    .filter(([, value]) => value !== null)
    .flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, String(value))]);
  made.append(...[
    element("div", { className: "heading" },
      element("h2", {}, element("a", { href: link }, item.name)),
      element("span", { className: "scores" }, scores.join(" · "))),
    element("p", { className: "note" }, `${kind} · ${item.width} × ${item.height} · ${time}${moment(item.finished)}`),
    ...(item.warnings ?? []).map((text) => element("p", { className: "warning" }, text)),
    item.previews && element("div", { className: "pictures" }, picture(item, "before"), picture(item, "after", link)),
    item.pyramid && element("button", { className: "zoom", onclick: () => zoom(item) }, "Zoom"),
    element("details", {}, element("summary", {}, "Sources and settings"), element("dl", {}, ...rows)),
  ].filter(Boolean));
  return made;
}

let tab = "All", shown = [], page = 0;

function select() {
  const words = byId("search").value.toLowerCase().normalize().split(/\s+/);
  shown = items.filter((item) => TABS[tab](item) && words.every((word) => item.text.includes(word)));
  shown.sort(ORDERS[byId("order").value]);
  for (const button of byId("tabs").children) button.setAttribute("aria-pressed", button.value === tab);
  turn(0);
}

function turn(to) {
  page = to;
  const first = page * PAGE, last = Math.min(first + PAGE, shown.length);
  byId("items").replaceChildren(...shown.slice(first, last).map(card));
  byId("page").textContent = shown.length ? `${number(first + 1)}–${number(last)} of ${number(shown.length)}` : "Nothing here";
  byId("previous").disabled = first === 0;
  byId("next").disabled = last === shown.length;
  scrollTo(0, 0);
}

for (const item of items) {
  item.text = [item.name, ...item.sources, item.cause ?? "", ...item.warnings ?? []].join("\n").toLowerCase().normalize();
  // A bracket is judged against its frames, and anything else against its radiance.
  item.score = scoreOf(item, item.scores?.mef_ssim === undefined ? "tmqi" : "mef_ssim");
  [item.psnr, item.time] = [scoreOf(item, "psnr"), Date.parse(item.finished) || 0];
}
const unsupported = items.filter(TABS.Unsupported).length;
const unread = unsupported ? `, ${number(unsupported)} unsupported` : "";
document.title = byId("title").textContent = title;
byId("run").className = run.finished ? "" : "broken";
byId("run").textContent = run.finished
  ? `Last run ${moment(run.finished)}: ${number(run.processed)} processed, ${number(run.skipped)} up to date, ${number(run.failed)} failed, ${number(run.waiting)} still arriving${unread}.`
  : `The run of ${moment(run.started)} broke off. The next one goes on from where it stopped.`;
byId("tabs").append(...Object.entries(TABS).map(([name, test]) => element(
  "button", { value: name, onclick: () => { tab = name; select(); } }, `${name} ${number(items.filter(test).length)}`,
)));
byId("search").oninput = byId("order").onchange = select;
byId("previous").onclick = () => turn(page - 1);
byId("next").onclick = () => turn(page + 1);
select();
