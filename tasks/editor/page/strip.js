// The strip of pictures. It holds only what has been scrolled to, whatever the archive's size.
import { byId, counted, element, fill, press } from "../../reports/web/dom.js";
import { call, pixels } from "./api.js";
import { difference } from "./edits.js";
import { complain, messageOf, notify } from "./notice.js";
import { paintThumbnail, thumbnail } from "./thumbnails.js";

/** @import {Changes, Entry, Session, Settings} from "./api.js" */
/** @import {Edits} from "./edits.js" */
/** @typedef {{entry: Entry, button: HTMLButtonElement, tick: HTMLInputElement, mark: HTMLElement}} Tile */

const OF_ONE_PICTURE = ["crop", "rotate", "dodge", "burn", "base_frame"];

/** @param {[string, unknown]} setting */
const isOwn = ([name, value]) => OF_ONE_PICTURE.includes(name) || (name === "white_balance" && String(value).split(",").length === 2);

/** @param {Settings} from @param {Settings} to Its settings that belong to one picture stay. */
const withLookOf = (from, to) =>
  Object.fromEntries([...Object.entries(from).filter((each) => !isOwn(each)), ...Object.entries(to).filter(isOwn)]);

/** @param {string} path */
const lastPart = (path) => path.slice(path.lastIndexOf("/") + 1);

export class Strip {
  /** @type {Tile[]} */ #tiles = [];
  /** @type {Edits | null} */ #edits = null;
  /** @type {number | null} */ #next = 0;
  /** @type {Promise<void> | null} */ #loading = null;
  #order = byId("order", HTMLSelectElement);
  #list = byId("pictures");
  #folder = "";
  #listings = 0;

  /** @param {Session} session @param {(picture: string) => void} choose */
  constructor(session, choose) {
    this.session = session;
    this.choose = choose;
    fill(this.#order, ...Object.entries(session.orders).map(([value, label]) => element("option", { value }, label)));
    this.#order.hidden = this.#order.length < 2;
    this.#order.onchange = () => this.browse(this.#order.value, this.#folder).catch(complain);
    byId("up").onclick = () => this.browse("name", this.#folder.split("/").slice(0, -1).join("/")).catch(complain);
    byId("copy").onclick = () => this.#copy().catch(complain);
    byId("select-all").onclick = () => {
      const checked = !this.#selected.length;
      for (const { tick } of this.#tiles) tick.checked = checked;
      this.update();
    };
    this.#list.onscroll = () => this.#fillUp().catch(complain);
    this.#list.addEventListener("wheel", (event) => (this.#list.scrollLeft += event.deltaY), { passive: true });
  }

  get place() {
    return { order: this.#order.value, folder: this.#folder };
  }

  get #selected() {
    return this.#tiles.filter(({ tick }) => tick.checked);
  }

  /** Sends back the first picture there, if any. @param {string} order @param {string} folder */
  async browse(order, folder) {
    this.#order.value = order in this.session.orders ? order : "name";
    [this.#folder, this.#tiles, this.#next, this.#loading] = [folder, [], 0, null];
    this.#listings++;
    fill(this.#list);
    const byFolder = this.#order.value === "name";
    byId("up").hidden = !(byFolder && folder);
    byId("place").textContent = byFolder && folder ? `${this.session.title}/${folder}` : this.session.title;
    await this.#more();
    byId("strip").hidden = !this.session.isArchive && !folder && this.#list.children.length === 1 && this.#tiles.length === 1;
    this.#list.dispatchEvent(new Event("browse"));
    await this.#fillUp();
  }

  /** Goes down through first folders until there is a picture. @returns {Promise<string | undefined>} */
  async first() {
    const folder = this.#list.querySelector("button.folder");
    if (this.#tiles.length || !(folder instanceof HTMLButtonElement)) return this.#tiles[0]?.entry.picture;
    await this.browse("name", folder.value);
    return this.first();
  }

  /** @param {1 | -1} way */
  async step(way) {
    const index = this.#tiles.findIndex(({ entry }) => entry.picture === this.#edits?.picture) + way;
    if (index === this.#tiles.length) await this.#more();
    if (this.#tiles[index]) this.choose(this.#tiles[index].entry.picture);
  }

  /** @param {Edits} edits */
  attach(edits) {
    this.#edits = edits;
    this.update();
    this.#tiles.find(({ entry }) => entry.picture === edits.picture)?.button.scrollIntoView({ inline: "nearest", block: "nearest" });
  }

  update() {
    for (const { entry, button, mark } of this.#tiles) {
      const isOpen = entry.picture === this.#edits?.picture;
      if (isOpen && this.#edits) this.#setEdits(entry, this.#edits.values);
      press(button, isOpen);
      mark.textContent = entry.pending ? "to remake" : Object.keys(entry.edits).length ? "edited" : "";
    }
    const count = this.#selected.length;
    Object.assign(byId("copy"), { disabled: !count || !this.#edits, textContent: `Copy look to ${count ? counted(count) : "selected"}` });
    byId("select-all").textContent = count ? "Select none" : "Select all";
  }

  /** After a remake, with the same pictures in view. */
  async refresh() {
    const [scrolled, count] = [this.#list.scrollLeft, this.#tiles.length];
    await this.browse(this.#order.value, this.#folder);
    while (this.#tiles.length < count && this.#next !== null) await this.#more();
    this.#list.scrollLeft = scrolled;
  }

  /** @param {Entry} entry @param {Settings} edits */
  #setEdits(entry, edits) {
    entry.pending ||= this.session.isArchive && Object.keys(difference(entry.edits, edits)).length > 0;
    entry.edits = edits;
  }

  async #fillUp() {
    const list = this.#list;
    while (this.#next !== null && list.clientWidth && list.scrollLeft + 2 * list.clientWidth > list.scrollWidth) await this.#more();
  }

  #more() {
    if (this.#next === null) return;
    const listing = this.#listings;
    return (this.#loading ??= call("list", { ...this.place, start: this.#next }).then(({ folders, entries, next }) => {
      if (listing !== this.#listings) return;
      this.#next = next;
      this.#list.append(...folders.map((folder) => this.#folderButton(folder)), ...entries.map((entry) => this.#tile(entry)));
      this.update();
    }).finally(() => {
      if (listing === this.#listings) this.#loading = null;
    }));
  }

  /** @param {string} folder */
  #folderButton(folder) {
    return element("button", { className: "entry folder", value: folder, onclick: () => this.browse("name", folder).catch(complain) }, lastPart(folder));
  }

  /** @param {Entry} entry */
  #tile(entry) {
    const { picture, score } = entry;
    const button = thumbnail(lastPart(picture), picture, () => this.choose(picture));
    const tick = element("input", { type: "checkbox", "aria-label": `Select ${picture}`, onchange: () => this.update() });
    const mark = element("span", { className: "mark" });
    paintThumbnail(button, () => pixels("thumbnail", { picture }));
    this.#tiles.push({ entry, button, tick, mark });
    return element("div", { className: "entry" }, button, tick, mark, score !== null && element("span", { className: "score" }, score.toFixed(3)));
  }

  async #copy() {
    const source = this.#edits;
    if (!source) return;
    const targets = this.#selected.map(({ entry }) => entry).filter(({ picture }) => picture !== source.picture);
    /** @type {[Entry, Changes][]} */
    const back = [];
    const failures = [], look = source.values;
    for (const entry of targets) {
      try {
        const { edits } = await call("describe", { picture: entry.picture });
        const copied = withLookOf(look, edits);
        await this.#save(entry, difference(edits, copied));
        back.push([entry, difference(copied, edits)]);
      } catch (error) {
        failures.push(messageOf(error));
      }
    }
    const news = `Copied the look to ${counted(back.length)} other picture${back.length === 1 ? "" : "s"}`;
    const left = failures.length ? `, and not to ${counted(failures.length)}.\n${failures[0]}` : ".";
    notify(news + left, failures.length ? "warning" : "", async () => {
      for (const [entry, changes] of back) await this.#save(entry, changes).catch(complain);
    });
  }

  /** @param {Entry} entry @param {Changes} changes */
  async #save(entry, changes) {
    this.#setEdits(entry, (await call("save", { picture: entry.picture, changes })).edits);
    this.update();
  }
}
