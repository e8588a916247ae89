// Joins the parts of the editor, and keeps them in step with the server.
import { byId, counted, press } from "../../reports/web/dom.js";
import { call, connection, Gone } from "./api.js";
import { UNCROPPED } from "./crop.js";
import { Edits } from "./edits.js";
import { exportDialog } from "./exporting.js";
import { jobDisplay } from "./job.js";
import { listenToKeys } from "./keys.js";
import { complain, messageOf } from "./notice.js";
import { Panel } from "./panel.js";
import { framingOf, Stage } from "./stage.js";
import { Strip } from "./strip.js";
import { Tools } from "./tools.js";

const ASKING_MS = { idle: 1500, working: 300 };

const session = await call("session", {});
/** @type {Map<string, Edits>} Every picture seen, so that each keeps its history. */
const seen = new Map();
/** @type {{edits: Edits, stem: string} | null} */
let current = null;
let wanted = "";
/** @type {string | null} Of the original, when the server was last asked. */
let stamp = null;
let timer = 0;

const stage = new Stage(), panel = new Panel(session), strip = new Strip(session, choose);
const tools = new Tools(stage.viewer, () => {
  const opened = stage.opened;
  return current && opened && { edits: current.edits, opened: () => stage.opened ?? opened };
});
const showJob = jobDisplay(() => session.isArchive && strip.refresh().catch(complain));
const openExport = exportDialog(session, synchronise);

/** @param {string} picture */
async function choose(picture) {
  if (picture === current?.edits.picture) return;
  [wanted, current] = [picture, null];
  tools.toggle(null);
  stage.clear();
  byId("name").textContent = picture;
  document.title = `${picture} – Evenlight`;
  remember();
  try {
    const description = await call("describe", { picture });
    if (picture !== wanted) return;
    const edits = seen.get(picture) ?? new Edits(picture, description);
    seen.set(picture, edits);
    edits.follow(description.edits);
    edits.addEventListener("change", update);
    current = { edits, stem: description.stem };
    panel.attach(edits, description.frames);
    strip.attach(edits);
    update();
  } catch (error) {
    if (picture === wanted && !(error instanceof Gone)) stage.cover(messageOf(error), "bad");
  }
}

/** The address holds the picture and the place in the strip, for a reload. */
function remember() {
  history.replaceState(null, "", `#${encodeURIComponent(JSON.stringify({ ...strip.place, picture: wanted }))}`);
}

function update() {
  const edits = current?.edits, isHere = byId("gone").hidden;
  byId("controls", HTMLFieldSetElement).disabled = !(edits && isHere);
  byId("export", HTMLButtonElement).disabled = !(stage.opened && isHere);
  byId("undo", HTMLButtonElement).disabled = !(edits?.canUndo && isHere);
  byId("redo", HTMLButtonElement).disabled = !(edits?.canRedo && isHere);
  if (!edits) return;
  byId("saved").textContent = edits.isSaved ? "All changes saved" : "Saving…";
  stage.show({ picture: edits.picture, edits: tools.name === "crop" ? { ...edits.values, crop: UNCROPPED } : edits.values });
  tools.current?.update?.();
  panel.update();
  strip.update();
}

/** Hears of other tabs' changes, a changed original, the job, and a server that has gone. */
async function synchronise() {
  const edits = current?.edits, saves = edits?.saves, opened = stage.opened;
  const state = await call("state", { picture: edits?.picture ?? null }).catch(() => null);
  if (state) {
    if (state.edits && edits?.saves === saves) edits?.follow(state.edits);
    // A file that could not be opened may have been mended, or may have finished arriving.
    if (edits === current?.edits && opened === stage.opened && state.stamp !== (opened?.stamp ?? stamp)) stage.reopen();
    stamp = state.stamp;
    for (const each of seen.values()) each.save();
    showJob(state.job);
    Object.assign(byId("remake"), {
      hidden: !session.isArchive,
      disabled: !state.pending || state.job?.state === "running",
      textContent: state.pending ? `Remake ${counted(state.pending)} changed` : "Nothing to remake",
    });
  }
  clearTimeout(timer);
  timer = setTimeout(synchronise, state?.job?.state === "running" ? ASKING_MS.working : ASKING_MS.idle);
}

/** @param {string} id @param {(pressed: boolean) => void} act */
function toggling(id, act) {
  byId(id).onclick = () => {
    press(byId(id), !isPressed(id));
    act(isPressed(id));
  };
}

/** @param {string} id */
const isPressed = (id) => byId(id).getAttribute("aria-pressed") === "true";
const markClipping = () => stage.after.markClipping({ shadows: isPressed("clipped-shadows"), highlights: isPressed("clipped-highlights") });

toggling("compare", (pressed) => stage.compare(pressed));
toggling("alone", (pressed) => document.body.classList.toggle("alone", pressed));
toggling("clipped-shadows", markClipping);
toggling("clipped-highlights", markClipping);
byId("actions").before(stage.viewer.zoomControls());
byId("undo").onclick = () => current?.edits.undo();
byId("redo").onclick = () => current?.edits.redo();
byId("export").onclick = () => current && openExport(current.edits, current.stem);
byId("remake").onclick = () => call("remake", {}).then(synchronise, complain);
byId("pictures").addEventListener("browse", remember);
tools.addEventListener("change", update);
stage.addEventListener("adopt", () => current?.edits.commit({ operator: "natural" }));
stage.addEventListener("opened", () => {
  if (stage.subject && stage.opened && tools.name !== "crop") panel.showOpened(framingOf(stage.subject), stage.opened);
  update();
});
for (const name of ["gone", "here"]) {
  connection.addEventListener(name, () => {
    if (byId("gone").hidden === (name === "here")) return;
    byId("gone").hidden = name === "here";
    if (name === "gone") tools.toggle(null);
    else stage.reopen();
    update();
  });
}
addEventListener("beforeunload", (event) => {
  current?.edits.commit(); // A slider may still be held.
  if (!byId("gone").hidden && [...seen.values()].some((edits) => !edits.isSaved)) event.preventDefault();
});
listenToKeys(stage.viewer, tools, strip);

/** @returns {{order?: string, folder?: string, picture?: string}} */
function remembered() {
  try {
    return JSON.parse(decodeURIComponent(location.hash.slice(1))) ?? {};
  } catch {
    return {};
  }
}

const { order = "name", folder = "", picture } = remembered();
synchronise();
stage.cover("Looking for pictures…", "working");
try {
  await strip.browse(order, folder);
  const first = picture || (await strip.first());
  if (first) await choose(first);
  else stage.cover(`There are no pictures in ${session.title}.`, "");
} catch (error) {
  stage.cover(messageOf(error), "bad");
}
