// A picture's files as layers of the viewer. They load as plain images, which a page opened from a disk may do.
// Ours, since every report carries it: a few kB, where OpenSeadragon 6.1 is 353 kB minified.
import { address } from "./parts.js";

/** @import {Box, Layer, Viewer} from "../../reports/web/viewer.js" */
/** @import {Row} from "./parts.js" */

const KEPT_IMAGES = 800;
const MOST_PIXELS = 120e6; // A browser may fail on a larger file.

/**
 * The preview, under the picture itself or its pyramid where the browser can show those.
 * @param {Row} row @param {"before" | "after"} side
 * @param {(message: string) => void} onMissing
 * @returns {Layer}
 */
export function layerOf({ name, previews, pyramid, width = 1, height = 1 }, side, onMissing) {
  /** @type {Map<string, HTMLImageElement>} */
  const images = new Map();
  const isShowable = /\.(jpe?g|png|webp|avif)$/i.test(name) && width * height <= MOST_PIXELS;
  const tiles = name.replace(/\.dzi$/, "_files");

  return {
    draw(pen, viewer) {
      /** The image, if it has loaded. Those used longest ago are forgotten. @param {string} path @param {string} trouble */
      function loaded(path, trouble, load = true) {
        let image = images.get(path);
        if (!image && !load) return null;
        image ??= Object.assign(new Image(), { onload: () => viewer.redraw(), onerror: () => onMissing(trouble), src: `./${address(path)}` });
        images.delete(path);
        images.set(path, image);
        if (images.size > KEPT_IMAGES) images.delete(images.keys().next().value ?? "");
        return image.complete && image.naturalWidth ? image : null;
      }
      /** @param {HTMLImageElement} image @param {Box} box */
      function put(image, box) {
        pen.clearRect(...viewer.place(box));
        pen.drawImage(image, ...viewer.place(box));
      }

      pen.imageSmoothingQuality = "high";
      const preview = previews ? loaded(`${previews}-${side}.jpg`, "The preview is missing.") : null;
      const wantsFile = side === "after" && isShowable && (!preview || preview.naturalWidth <= width * viewer.scale);
      const best = (wantsFile && loaded(name, `${name} is missing, or this browser cannot show it.`)) || preview;
      if (best) put(best, viewer.whole);
      if (side === "before" || !pyramid) return;
      const trouble = `Some tiles are missing from ${tiles}; a coarser picture stands in for them.`;
      for (const { path, corner, step, load } of tilesInView(viewer, pyramid, preview?.naturalWidth ?? 0)) {
        const tile = loaded(`${tiles}/${path}`, trouble, load);
        if (tile) put(tile, { ...corner, right: corner.left + tile.naturalWidth * step, bottom: corner.top + tile.naturalHeight * step });
      }
    },
  };
}

/**
 * From coarse to fine. Coarser tiles that are at hand stand in until the right ones arrive.
 * @param {Viewer} viewer @param {NonNullable<Row["pyramid"]>} pyramid
 * @param {number} previewWidth Levels that the preview betters are left out.
 */
function* tilesInView({ width, height, scale, visible }, pyramid, previewWidth) {
  const side = Number(pyramid.TileSize), overlap = Number(pyramid.Overlap);
  const finest = Math.ceil(Math.log2(Math.max(width, height)));
  const wanted = Math.max(Math.min(finest + Math.ceil(Math.log2(scale)), finest), 0);
  const single = Math.min(Math.floor(Math.log2(side)), wanted);
  for (let level = single; level <= wanted; level++) {
    const step = 2 ** (finest - level), span = side * step;
    if (level < wanted && width / step < previewWidth) continue;
    for (let row = Math.floor(visible.top / span); row * span < visible.bottom; row++) {
      for (let column = Math.floor(visible.left / span); column * span < visible.right; column++) {
        const corner = { left: column * span - (column && overlap * step), top: row * span - (row && overlap * step) };
        yield { path: `${level}/${column}_${row}.${pyramid.Format}`, corner, step, load: level === single || level === wanted };
      }
    }
  }
}
