// The server's calls. They are the page's own, and change with it.

/** @typedef {string | number | boolean} Value */
/** @typedef {Record<string, Value>} Settings By the names of the flags. */
/** @typedef {Record<string, [from: Value | null, to: Value | null]>} Changes Null is "not set". */
/** @typedef {{picture: string, edits: Settings}} Subject */
/** @typedef {{name: string, label: string, help: string, kind: "slider" | "switch" | "white", low: number, high: number}} Control */
/** @typedef {{name: string, summary: string, values: Settings}} Preset */
/** @typedef {{step: string, done: number, total: number}} Progress */
/**
 * @typedef {object} Session
 * @property {string} title
 * @property {boolean} isArchive
 * @property {Record<string, string>} orders
 * @property {Record<string, Control[]>} groups
 * @property {Preset[]} presets
 * @property {Settings} defaults
 * @property {Record<string, string>} formats By suffix.
 * @property {string} output
 */
/** @typedef {{picture: string, edits: Settings, score: number | null, pending: boolean}} Entry */
/** @typedef {{folders: string[], entries: Entry[], next: number | null}} Listing */
/** @typedef {{key: string, stem: string, frames: string[], base: Settings, edits: Settings}} Description */
/**
 * A picture that can be viewed.
 * @typedef {object} Opened
 * @property {number} width
 * @property {number} height
 * @property {number[]} source The original's width and height.
 * @property {number[][][]} toSource
 * @property {number[][][]} fromSource
 * @property {number[]} crop Left, top, width and height, as shares of the uncropped picture.
 * @property {string | null} baseFrame
 * @property {PredefinedColorSpace} gamut
 * @property {string} operator
 * @property {boolean} isQuick Else every change works out the whole picture again.
 * @property {string[]} takes The settings that its operator has.
 * @property {string} stamp Changes when the original does.
 * @property {string[]} notes
 */
/** @typedef {{opened?: Opened, progress?: Progress | null, tooLarge?: string}} Opening */
/** @typedef {{id: number, title: string, state: "running" | "done" | "failed" | "cancelled", progress: Progress | null, lines: string[]}} Job */
/** @typedef {{edits: Settings | null, stamp: string | null, job: Job | null, pending: number}} State */
/** @typedef {Subject & {name: string, overwrite?: boolean}} Destination */
/**
 * What each call takes and gives.
 * @typedef {object} Calls
 * @property {[{}, Session]} session
 * @property {[{order: string, folder: string, start: number}, Listing]} list
 * @property {[{picture: string}, Description]} describe
 * @property {[Subject, Opening]} open
 * @property {[{picture: string, changes: Changes}, {edits: Settings, refused: string[]}]} save
 * @property {[{picture: string | null}, State]} state
 * @property {[Destination, {command: string}]} command
 * @property {[Destination, {exists: boolean, path: string}]} export
 * @property {[Destination, {exists: boolean, path: string}]} recipe
 * @property {[{}, {}]} remake
 * @property {[{}, {}]} cancel
 */

const LARGEST_KEPT_ALIVE = 30_000; // Browsers allow 64 kB of requests that outlive their page.

/** The server cannot be reached, or is no longer the one that served this page. */
export class Gone extends Error {}

/** Sends "gone" and "here". */
export const connection = new EventTarget();

/** @param {string} name @param {object} request @param {AbortSignal} [signal] */
async function post(name, request, signal) {
  const body = JSON.stringify(request);
  const response = await fetch(`api/${name}`, {
    method: "POST", headers: { "Content-Type": "application/json" }, body, signal,
    keepalive: name === "save" && body.length < LARGEST_KEPT_ALIVE,
  }).catch(() => null);
  signal?.throwIfAborted();
  if (!response || response.status === 403) {
    connection.dispatchEvent(new Event("gone"));
    throw new Gone();
  }
  connection.dispatchEvent(new Event("here"));
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/**
 * @template {keyof Calls} Name
 * @param {Name} name
 * @param {Calls[Name][0]} request
 * @returns {Promise<Calls[Name][1]>}
 */
export async function call(name, request) {
  return (await post(name, request)).json();
}

/**
 * Pixels come as they are, with no compression. Null if there are none to give.
 * @param {"view" | "thumbnail"} name
 * @param {object} request
 * @param {PredefinedColorSpace} [colorSpace]
 * @param {AbortSignal} [signal]
 */
export async function pixels(name, request, colorSpace = "srgb", signal) {
  const response = await post(name, request, signal);
  if (response.status === 204) return null;
  const values = new Uint8ClampedArray(await response.arrayBuffer());
  const width = Number(response.headers.get("Image-Width"));
  return new ImageData(values, width, values.length / 4 / width, { colorSpace });
}
