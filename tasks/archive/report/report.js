// The report's page. All that the reader has chosen is in the address, so Back and a reload keep it.
import { byId, counted, element, fill, press } from "../../reports/web/dom.js";
import { card, folderCard, moment } from "./cards.js";
import { largeView } from "./large.js";
import { BY_NAME, BY_URGENCY, contentsOf, firstRows, lowestFirst, madeSince, marked, narrowed, NEEDS_ATTENTION, NEWEST_FIRST } from "./lists.js";
import { loadData } from "./parts.js";

/** @import {Filter, Folder, Order} from "./lists.js" */
/** @import {Part, Row} from "./parts.js" */
/** @typedef {{started?: string, finished?: string, processed: number, skipped: number, failed: number, waiting: number}} LastRun */
/** @typedef {{rows: Row[], nodes: Node[], more: boolean, status: string}} Listed */

const PAGE = 60;
const GLIMPSE = 12; // Of each list, in the overview.
const START = { tab: "overview", order: "name", search: "", folder: "", page: 0, picture: "" };

/** @type {{title: string, run: LastRun, index: string}} */
const head = JSON.parse(byId("data").textContent ?? "");
const { run } = head;

/** @type {Record<string, {label: string, filter: Filter}>} */
const TABS = {
  overview: { label: "Overview", filter: marked("done", "failed", "waiting", "note", "unsupported") },
  folders: { label: "Folders", filter: marked("done", "failed", "waiting") },
  attention: { label: "Needs attention", filter: NEEDS_ATTENTION },
  made: { label: "Last run", filter: madeSince(Math.floor(Date.parse(run.started ?? "") / 1000)) },
  pictures: { label: "All pictures", filter: marked("done") },
  adjusted: { label: "Adjusted", filter: marked("adjusted") },
  unsupported: { label: "Unsupported", filter: marked("unsupported") },
};
/** @type {Record<string, {label: string, order: Order, explanation?: string}>} */
const ORDERS = {
  name: { label: "By name", order: BY_NAME },
  newest: { label: "Newest first", order: NEWEST_FIRST },
  mef_ssim: {
    label: "Worst brackets first (MEF-SSIM)", order: lowestFirst("mef_ssim"),
    explanation: "Brackets only. MEF-SSIM, from 0 to 1, says how much of the frames' detail is in the picture.",
  },
  tmqi: {
    label: "Worst single files first (TMQI)", order: lowestFirst("tmqi"),
    explanation: "Single files only. TMQI, from 0 to 1, says how true to its original and how natural the picture is.",
  },
  psnr: {
    label: "Furthest from the truth first (PSNR)", order: lowestFirst("psnr"),
    explanation: "Only pictures that have a ground truth and differ from it.",
  },
};

/** @type {Part[]} */
let reportIndex = [];
let choice = START;
/** @type {Listed} */
let listed = { rows: [], nodes: [], more: false, status: "" };
let listedFor = "";
let showings = 0;

/** Unknown for the last run's pictures, if it broke off. @param {string} tab */
const totalOf = (tab) => (tab === "made" ? run.processed : reportIndex.reduce((sum, part) => sum + TABS[tab].filter.count(part), 0));
const takesOrder = () => ["made", "pictures", "adjusted"].includes(choice.tab);
const enlargeable = () => listed.rows.filter((row) => row.previews || row.pyramid);

/** @param {Partial<typeof START>} changes @param {"pushState" | "replaceState"} [how] */
function go(changes, how = "pushState") {
  const chosen = Object.entries({ ...choice, ...changes }).filter(([name, value]) => value !== START[/** @type {keyof START} */ (name)]);
  history.replaceState({ ...history.state, scrolled: scrollY }, "");
  const state = how === "pushState" ? { overList: Boolean(changes.picture) } : history.state;
  history[how]({ ...state, scrolled: 0 }, "", `#${encodeURIComponent(JSON.stringify(Object.fromEntries(chosen)))}`);
  return showChoice();
}

/** @returns {typeof START} */
function chosenInAddress() {
  try {
    const chosen = { ...START, ...JSON.parse(decodeURIComponent(location.hash.slice(1))) };
    return chosen.tab in TABS && chosen.order in ORDERS ? chosen : START;
  } catch {
    return START;
  }
}

/** @param {Row[]} rows */
const cardsOf = (rows) => rows.map((row) => card(row, () => go({ picture: row.name })));

/** @param {(share: number) => void} onProgress @returns {Promise<Listed>} */
async function overview(onProgress) {
  /** @param {string} tab @param {Order} order @param {string} otherwise */
  async function glimpse(tab, order, otherwise) {
    const found = await firstRows(reportIndex, TABS[tab].filter, order, GLIMPSE + 1, onProgress), rows = found.slice(0, GLIMPSE);
    const heading = element("div", { className: "heading across" },
      element("h2", {}, TABS[tab].label), found.length > GLIMPSE && element("button", { onclick: () => go({ tab }) }, "Show all"));
    return { rows, nodes: [heading, ...(rows.length ? cardsOf(rows) : [element("p", { className: "dim across" }, otherwise)])] };
  }
  const lists = await Promise.all([glimpse("attention", BY_URGENCY, "Nothing does."), glimpse("made", BY_NAME, "It made no pictures.")]);
  const folders = (await contentsOf(reportIndex, "", GLIMPSE)).filter((entry) => "path" in entry);
  const heading = element("div", { className: "heading across" },
    element("h2", {}, "Folders"), element("button", { onclick: () => go({ tab: "folders" }) }, "Browse"));
  const rows = new Map(lists.flatMap(({ rows }) => rows).map((row) => [row.name, row]));
  const nodes = [...lists.flatMap(({ nodes }) => nodes), ...(folders.length ? [heading, folderGrid(folders)] : [])];
  return { rows: [...rows.values()], nodes, more: false, status: "" };
}

/** @param {string} folder */
const enter = (folder) => go({ tab: "folders", folder, page: 0 });

/** @param {Folder[]} folders */
const folderGrid = (folders) => element("div", { className: "folders across" }, ...folders.map((folder) => folderCard(folder, () => enter(folder.path))));

/** The way back up from a folder. @param {string} folder */
function trail(folder) {
  const names = folder.split("/").filter(Boolean);
  return element("div", { className: "trail across" }, ...[head.title, ...names].flatMap((name, depth) => [
    depth > 0 && "/",
    depth === names.length ? element("h2", {}, name) : element("button", { onclick: () => enter(names.slice(0, depth).join("/")) }, name),
  ]));
}

/** @param {(share: number) => void} onProgress @returns {Promise<Listed>} */
async function list(onProgress) {
  const { tab, search, folder, page } = choice, first = page * PAGE, wanted = first + PAGE + 1;
  if (tab === "overview" && !search) return overview(onProgress);
  const order = tab === "attention" ? BY_URGENCY : takesOrder() ? ORDERS[choice.order].order : BY_NAME;
  const found = await (tab === "folders" && !search
    ? contentsOf(reportIndex, folder, wanted)
    : firstRows(reportIndex, narrowed(TABS[tab].filter, search, folder), order, wanted, onProgress));
  const entries = found.slice(first, first + PAGE), more = found.length === wanted;
  const folders = entries.filter((entry) => "path" in entry), rows = entries.filter((entry) => "state" in entry);
  const isWhole = !search && tab !== "folders" && !(takesOrder() && ORDERS[choice.order].explanation);
  const total = more ? isWhole && totalOf(tab) : found.length;
  const status = entries.length ? `${counted(first + 1)}–${counted(first + entries.length)}${total ? ` of ${counted(total)}` : ""}` : "Nothing here";
  const above = [...(tab === "folders" ? [trail(folder)] : []), ...(folders.length ? [folderGrid(folders)] : [])];
  return { rows, nodes: [...above, ...cardsOf(rows)], more, status };
}

async function showChoice() {
  choice = chosenInAddress();
  const showing = ++showings, key = JSON.stringify({ ...choice, picture: "" });
  showControls();
  if (key !== listedFor) {
    listedFor = "";
    byId("items").setAttribute("aria-busy", "true");
    const found = await list((share) => {
      if (showing !== showings) throw new Error("another list is wanted");
      if (choice.search) byId("explanation").textContent = `Searching: ${Math.round(100 * share)}%`;
    }).catch((error) => ({ rows: [], nodes: [element("p", { className: "bad across" }, error.message)], more: false, status: "" }));
    if (showing !== showings) return;
    [listed, listedFor] = [found, key];
    fill(byId("items"), ...listed.nodes);
    byId("items").setAttribute("aria-busy", "false");
    showControls();
    scrollTo(0, history.state?.scrolled ?? 0);
  }
  const pictures = enlargeable(), at = pictures.findIndex(({ name }) => name === choice.picture);
  showLarge(pictures[at], at > 0 || choice.page > 0, at < pictures.length - 1 || listed.more);
}

function showControls() {
  for (const button of byId("tabs").querySelectorAll("button")) press(button, button.value === choice.tab);
  Object.assign(byId("order"), { value: choice.order, hidden: !takesOrder() });
  if (byId("search", HTMLInputElement).value !== choice.search) byId("search", HTMLInputElement).value = choice.search;
  byId("explanation").textContent = (takesOrder() && ORDERS[choice.order].explanation) || "";
  byId("page").textContent = listed.status;
  const isPaged = choice.page > 0 || listed.more;
  Object.assign(byId("previous"), { hidden: !isPaged, disabled: !choice.page });
  Object.assign(byId("next"), { hidden: !isPaged, disabled: !listed.more });
}

/** To the neighbouring picture, on the next page if need be. @param {1 | -1} way */
async function stepPicture(way) {
  if (!listedFor) return;
  let next = enlargeable()[enlargeable().findIndex(({ name }) => name === choice.picture) + way];
  if (!next && (way > 0 ? listed.more : choice.page > 0)) {
    await go({ page: choice.page + way }, "replaceState");
    history.replaceState({ overList: false }, ""); // The list behind is no longer the one in the history.
    next = enlargeable()[way > 0 ? 0 : enlargeable().length - 1];
  }
  if (next) await go({ picture: next.name }, "replaceState");
}

const showLarge = largeView(stepPicture, () => {
  if (!choice.picture) return;
  if (history.state?.overList) history.back();
  else go({ picture: "" }, "replaceState");
});

function showRun() {
  const unsupported = totalOf("unsupported"), unread = unsupported ? `, ${counted(unsupported)} unsupported` : "";
  document.title = byId("title").textContent = head.title;
  byId("run").className = run.finished ? "dim" : "bad";
  byId("run").textContent = run.finished
    ? `Last run ${moment(run.finished)}: ${counted(run.processed)} processed, ${counted(run.skipped)} up to date, ${counted(run.failed)} failed, ${counted(run.waiting)} still arriving${unread}.`
    : `The run of ${moment(run.started ?? 0)} broke off. The next one goes on from where it stopped.`;
}

try {
  reportIndex = await loadData(head.index);
} catch (error) {
  byId("controls").before(element("p", { className: "bad" }, `The report needs the folder .evenlight beside it: ${/** @type {Error} */ (error).message}`));
}
showRun();
fill(byId("tabs"), ...Object.entries(TABS).map(([tab, { label }]) => {
  const total = tab === "overview" || tab === "folders" ? undefined : totalOf(tab);
  const isIdle = !total && (tab === "adjusted" || tab === "unsupported");
  return !isIdle && element("button", { value: tab, onclick: () => go({ tab, folder: "", page: 0 }) }, total === undefined ? label : `${label} ${counted(total)}`);
}));
fill(byId("order"), ...Object.entries(ORDERS).map(([value, { label, order }]) =>
  (value === "name" || reportIndex.some((part) => order.bound(part) !== undefined)) && element("option", { value }, label)));
byId("order").onchange = () => go({ order: byId("order", HTMLSelectElement).value, page: 0 });
byId("search").oninput = () => go({ search: byId("search", HTMLInputElement).value, page: 0 }, choice.search ? "replaceState" : "pushState");
byId("previous").onclick = () => go({ page: choice.page - 1 });
byId("next").onclick = () => go({ page: choice.page + 1 });
history.scrollRestoration = "manual"; // The browser would try before the list is there.
byId("items").addEventListener("click", () => history.replaceState({ ...history.state, scrolled: scrollY }, ""), { capture: true });
addEventListener("popstate", showChoice);
showChoice();
