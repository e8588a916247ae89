// Lists of rows. Each loads only the parts that the index says can matter for the page that is wanted.
import { rowsInTurn } from "./parts.js";

/** @import {Part, Row} from "./parts.js" */
/** @typedef {{takes(row: Row): boolean, count(part: Part): number}} Filter `count` may be too high, never too low. */
/** @typedef {{rank(row: Row): number | undefined, bound(part: Part): number | undefined}} Order No row ranks before its part's bound. */
/** @typedef {{path: string, pictures: number, failed: number, previews?: string}} Folder */

const URGENCY = ["failed", "note", "warned", "waiting"];

/** @param {Row} row */
const marksOf = (row) => [row.state, row.warnings && "warned", row.adjusted && "adjusted"];

/** @param {string[]} marks @returns {Filter} */
export const marked = (...marks) => ({
  takes: (row) => marksOf(row).some((mark) => mark && marks.includes(mark)),
  count: ({ counts }) => marks.reduce((sum, mark) => sum + (counts[mark] ?? 0), 0),
});

export const NEEDS_ATTENTION = marked(...URGENCY);

/** @param {number} time @returns {Filter} */
export const madeSince = (time) => ({
  takes: (row) => (row.time ?? 0) >= time,
  count: (part) => (part.newest >= time ? part.counts.done : 0),
});

/** @param {Filter} filter @param {string} search @param {string} folder @returns {Filter} */
export function narrowed(filter, search, folder) {
  const words = search.toLowerCase().normalize().split(/\s+/).filter(Boolean), prefix = prefixOf(folder);
  /** @param {Row} row */
  function hasWords({ name, sources, cause, warnings }) {
    const text = [name, ...sources, cause, ...(warnings ?? [])].join("\n").toLowerCase().normalize();
    return words.every((word) => text.includes(word));
  }
  return {
    takes: (row) => filter.takes(row) && row.name.startsWith(prefix) && (!words.length || hasWords(row)),
    count: (part) => (!prefix || reaches(part, prefix) ? filter.count(part) : 0),
  };
}

/** @type {Order} */
export const BY_NAME = { rank: () => 0, bound: () => 0 };
/** @type {Order} */
export const NEWEST_FIRST = { rank: (row) => -(row.time ?? 0), bound: (part) => -part.newest };
/** @type {Order} */
export const BY_URGENCY = {
  rank: (row) => URGENCY.findIndex((mark) => marksOf(row).includes(mark)),
  bound: (part) => URGENCY.findIndex((mark) => part.counts[mark]),
};

/** A bracket has a TMQI too, but is judged against its frames. @param {string} score @returns {Order} */
export const lowestFirst = (score) => ({
  rank({ scores = {} }) {
    const value = score === "tmqi" && "mef_ssim" in scores ? undefined : scores[score];
    return typeof value === "number" ? value : undefined;
  },
  bound: (part) => part.lowest[score],
});

/**
 * The first `wanted` rows.
 * @param {Part[]} index @param {Filter} filter @param {Order} order @param {number} wanted
 * @param {(share: number) => void} onProgress It may throw, to stop the search.
 */
export async function firstRows(index, filter, order, wanted, onProgress) {
  /** @param {Part} part */
  const bound = (part) => order.bound(part) ?? NaN;
  const parts = index.filter((part) => filter.count(part) && !Number.isNaN(bound(part))).sort((a, b) => bound(a) - bound(b));
  /** @type {{row: Row, rank: number}[]} */
  const found = [];
  for (const [turn, part] of parts.entries()) {
    if (found.length === wanted && found[wanted - 1].rank <= bound(part)) break;
    for (const row of await rowsInTurn(parts, turn)) {
      const rank = order.rank(row);
      if (rank !== undefined && filter.takes(row)) found.push({ row, rank });
    }
    found.sort((a, b) => a.rank - b.rank).splice(wanted);
    onProgress((turn + 1) / parts.length);
  }
  return found.map(({ row }) => row);
}

/** @param {string} folder */
const prefixOf = (folder) => folder && `${folder}/`;

/** In the order of code points, as the parts are; JavaScript's own differs for rare letters. @param {string} a @param {string} b */
function precedes(a, b) {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) < (b.codePointAt(at) ?? -1);
}

/** @param {Part} part @param {string} prefix */
const reaches = ({ table, first, last }, prefix) =>
  table === "outputs" && (first.startsWith(prefix) || (precedes(first, prefix) && !precedes(last, prefix)));

/**
 * The first `wanted` folders and pictures in a folder, by name.
 * @param {Part[]} index @param {string} folder @param {number} wanted
 */
export async function contentsOf(index, folder, wanted) {
  const prefix = prefixOf(folder), parts = index.filter((part) => reaches(part, prefix));
  /** The folder just below this one that a name lies in, if any. @param {string} name */
  const below = (name) => (name.startsWith(prefix) ? name.slice(0, Math.max(name.indexOf("/", prefix.length + 1), 0)) : "");
  // A part that only goes on with the folder before it is counted from the index.
  const opened = parts.filter((part, at) => !at || !below(part.last) || below(part.last) !== below(parts[at - 1].last));
  /** @type {(Folder | Row)[]} */
  const entries = [];
  /** @param {string} path @param {number} pictures @param {number} failed @param {string} [previews] */
  function add(path, pictures, failed, previews) {
    const last = entries.at(-1);
    if (!last || !("path" in last) || last.path !== path) entries.push({ path, pictures, failed, previews });
    else Object.assign(last, { pictures: last.pictures + pictures, failed: last.failed + failed, previews: last.previews ?? previews });
  }
  let turn = 0;
  for (const part of parts) {
    if (entries.length > wanted) break;
    if (part !== opened[turn]) add(below(part.last), part.counts.done ?? 0, part.counts.failed ?? 0);
    else {
      for (const row of await rowsInTurn(opened, turn++)) {
        if (below(row.name)) add(below(row.name), Number(row.state === "done"), Number(row.state === "failed"), row.previews);
        else if (row.name.startsWith(prefix)) entries.push(row);
      }
    }
  }
  return entries.slice(0, wanted);
}
