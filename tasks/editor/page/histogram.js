// The histogram, and the warnings of clipping.
import { byId } from "../../reports/web/dom.js";

const CHANNEL_COLOURS = ["#b03c3c", "#32a046", "#3c55b0"]; // They add up to a light grey.
const WORTH_A_WARNING = 0.005;

/** @param {Uint8ClampedArray} data @param {number} at */
const brightest = (data, at) => Math.max(data[at], data[at + 1], data[at + 2]);

/** @param {ImageData | undefined} image */
export function drawHistogram(image) {
  const counts = CHANNEL_COLOURS.map(() => new Uint32Array(256));
  const data = image?.data ?? new Uint8ClampedArray();
  let [total, black, clipped] = [0, 0, 0];
  for (let at = 0; at < data.length; at += 4) {
    if (!data[at + 3]) continue;
    counts[0][data[at]]++;
    counts[1][data[at + 1]]++;
    counts[2][data[at + 2]]++;
    const level = brightest(data, at);
    total++;
    if (level === 0) black++;
    else if (level === 255) clipped++;
  }
  showShare("clipped-shadows", "Black", black / (total || 1));
  showShare("clipped-highlights", "Clipped", clipped / (total || 1));

  const canvas = byId("histogram", HTMLCanvasElement);
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  // A few spikes must not flatten the rest.
  const tallest = 1.15 * Math.max(...counts.map((each) => each.slice().sort()[250]), 1);
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.globalCompositeOperation = "screen";
  counts.forEach((each, channel) => {
    pen.beginPath();
    pen.moveTo(0, canvas.height);
    each.forEach((count, level) => pen.lineTo((level / 255) * canvas.width, canvas.height * (1 - count / tallest)));
    pen.lineTo(canvas.width, canvas.height);
    pen.fillStyle = CHANNEL_COLOURS[channel];
    pen.fill();
  });
}

/** @param {string} id @param {string} label @param {number} share */
function showShare(id, label, share) {
  byId(id).textContent = `${label} ${(100 * share).toFixed(1)}%`;
  byId(id).classList.toggle("warns", share > WORTH_A_WARNING);
}

/** @param {ImageData} image @param {{shadows: boolean, highlights: boolean}} marks */
export function withClippingMarked(image, { shadows, highlights }) {
  if (!shadows && !highlights) return image;
  const data = image.data.slice(), blue = [40, 110, 255], red = [255, 40, 40];
  for (let at = 0; at < data.length; at += 4) {
    const level = brightest(data, at);
    if (shadows && level === 0) data.set(blue, at);
    else if (highlights && level === 255) data.set(red, at);
  }
  return new ImageData(data, image.width, image.height, { colorSpace: image.colorSpace });
}
