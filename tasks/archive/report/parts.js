// The report's data: rows in name order, cut into parts, and an index that says what each part holds.
// They come as scripts, which is the only data that a page opened from a disk may load.

/**
 * @typedef {object} Row
 * @property {string} name
 * @property {"done" | "failed" | "waiting" | "note" | "unsupported"} state
 * @property {string[]} sources
 * @property {string} [folder] Of the sources.
 * @property {string} [kind]
 * @property {string} [cause]
 * @property {number} [width]
 * @property {number} [height]
 * @property {number} [seconds]
 * @property {number} [time] When it was made, in seconds.
 * @property {Record<string, number | string>} [scores]
 * @property {Record<string, unknown>} [settings]
 * @property {Record<string, unknown>} [adjusted]
 * @property {string[]} [warnings]
 * @property {string[]} [copies]
 * @property {string} [previews]
 * @property {{Format: string, Overlap: string, TileSize: string}} [pyramid]
 */
/**
 * @typedef {object} Part
 * @property {string} table
 * @property {string} file
 * @property {string} first
 * @property {string} last
 * @property {Record<string, number>} counts Of each state, and of "warned" and "adjusted".
 * @property {Record<string, number>} lowest Of each score.
 * @property {number} newest
 */

const KEPT_PARTS = 200;
const PARTS_AHEAD = 6;

/** @type {Map<string, Promise<Row[]>>} */
const keptParts = new Map();

// Bytes of a name that are not UTF-8 arrive as lone surrogates.
/** @param {string} path */
export function address(path) {
  /** @param {string} letter */
  const escaped = (letter) => {
    const code = letter.charCodeAt(0);
    return code >= 0xdc80 && code <= 0xdcff ? `%${(code - 0xdc00).toString(16)}` : encodeURIComponent(letter);
  };
  return path.split("/").map((part) => Array.from(part, escaped).join("")).join("/");
}

/** @param {string} path @returns {Promise<any>} What the script leaves on its own element. */
export function loadData(path) {
  return new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: path, data: undefined });
    script.onload = script.onerror = () => {
      script.remove();
      if (script.data) resolve(script.data);
      else reject(new Error(`${path} is missing. If a run has just finished, reload this page.`));
    };
    document.head.append(script);
  });
}

/** @param {Part} part */
function rowsOf({ file }) {
  /** @param {{rows: (Omit<Row, "settings"> & {settings?: number})[], settings: Row["settings"][]}} data */
  const unpacked = ({ rows, settings }) => rows.map((row) => ({ ...row, settings: settings[row.settings ?? -1] }));
  const rows = keptParts.get(file) ?? loadData(file).then(unpacked);
  rows.catch(() => keptParts.delete(file));
  keptParts.delete(file);
  keptParts.set(file, rows);
  if (keptParts.size > KEPT_PARTS) keptParts.delete(keptParts.keys().next().value ?? "");
  return rows;
}

/** The rows of one of `parts`, with the next few on their way. @param {Part[]} parts @param {number} index */
export function rowsInTurn(parts, index) {
  return parts.slice(index, index + 1 + Math.min(index, PARTS_AHEAD)).map(rowsOf)[0];
}
