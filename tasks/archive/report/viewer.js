"use strict";
const byId = (id) => document.getElementById(id);

// A DeepZoom viewer. Tiles load as plain images, which a page opened from disk may do.
// Ours, since every report carries it: 5 kB, where OpenSeadragon 6.1 is 353 kB minified.
function openViewer(name, folder, width, height, layout) {
  const KEPT_TILES = 800, LARGEST_SCALE = 8;
  const side = Number(layout.TileSize), overlap = Number(layout.Overlap);
  const finest = Math.ceil(Math.log2(Math.max(width, height)));
  const dialog = byId("viewer"), canvas = dialog.querySelector("canvas"), pen = canvas.getContext("2d");
  const tiles = new Map();
  let scale, x, y, queued = false;  // Screen pixels per picture pixel; the picture's point at the centre.

  const fitting = () => Math.min(canvas.width / width, canvas.height / height, 1);

  // The tile if it has loaded. Those used longest ago are forgotten.
  function tile(key, load) {
    let image = tiles.get(key);
    if (!image && !load) return null;
    image ??= Object.assign(new Image(), { onload: redraw, src: `${folder}/${key}.${layout.Format}` });
    tiles.delete(key);
    tiles.set(key, image);
    if (tiles.size > KEPT_TILES) tiles.delete(tiles.keys().next().value);
    return image.naturalWidth ? image : null;
  }

  function drawLevel(level, load) {
    const step = 2 ** (finest - level), span = side * step;
    const left = x - canvas.width / 2 / scale, top = y - canvas.height / 2 / scale;
    const right = Math.min(2 * x - left, width), bottom = Math.min(2 * y - top, height);
    for (let row = Math.max(Math.floor(top / span), 0); row * span < bottom; row++) {
      for (let column = Math.max(Math.floor(left / span), 0); column * span < right; column++) {
        const image = tile(`${level}/${column}_${row}`, load);
        if (!image) continue;
        const fromX = column * span - (column ? overlap * step : 0), fromY = row * span - (row ? overlap * step : 0);
        // Whole screen pixels, so that no seam shows between tiles.
        const [x0, x1] = [fromX, Math.min(fromX + image.naturalWidth * step, width)].map((at) => Math.round((at - left) * scale));
        const [y0, y1] = [fromY, Math.min(fromY + image.naturalHeight * step, height)].map((at) => Math.round((at - top) * scale));
        pen.clearRect(x0, y0, x1 - x0, y1 - y0);
        pen.drawImage(image, x0, y0, x1 - x0, y1 - y0);
      }
    }
  }

  function redraw() {
    if (queued) return;
    queued = true;
    requestAnimationFrame(() => {
      queued = false;
      if (canvas.tiles !== tiles) return;  // Another picture has been opened since.
      pen.clearRect(0, 0, canvas.width, canvas.height);
      // Coarser tiles stand in until the right ones arrive.
      const wanted = Math.max(Math.min(finest + Math.ceil(Math.log2(scale)), finest), 0);
      const single = Math.min(Math.floor(Math.log2(side)), wanted);
      for (let level = single; level <= wanted; level++) drawLevel(level, level === single || level === wanted);
      byId("viewer-scale").value = `${Number((100 * scale).toPrecision(3))}%`;
    });
  }

  function pan(right, down) {
    x = Math.min(Math.max(x + right / scale, 0), width);
    y = Math.min(Math.max(y + down / scale, 0), height);
    redraw();
  }

  // The point that far from the centre of the screen stays where it is.
  function zoomBy(factor, right = 0, down = 0) {
    const old = scale;
    scale = Math.min(Math.max(scale * factor, fitting()), LARGEST_SCALE);
    pan(right * (scale / old - 1), down * (scale / old - 1));
  }

  function fit() {
    [scale, x, y] = [fitting(), width / 2, height / 2];
    redraw();
  }

  function resize() {
    canvas.width = dialog.clientWidth * devicePixelRatio;
    canvas.height = dialog.clientHeight * devicePixelRatio;
  }

  const fromCentre = (event) => [event.offsetX * devicePixelRatio - canvas.width / 2, event.offsetY * devicePixelRatio - canvas.height / 2];
  let last = null;
  canvas.onpointerdown = (event) => { last = event; canvas.setPointerCapture(event.pointerId); };
  canvas.onpointerup = canvas.onpointercancel = () => { last = null; };
  canvas.onpointermove = (event) => {
    if (last?.pointerId !== event.pointerId) return;
    pan((last.clientX - event.clientX) * devicePixelRatio, (last.clientY - event.clientY) * devicePixelRatio);
    last = event;
  };
  canvas.onwheel = (event) => { event.preventDefault(); zoomBy(2 ** (-event.deltaY / (event.deltaMode ? 9 : 300)), ...fromCentre(event)); };
  canvas.ondblclick = (event) => zoomBy(2, ...fromCentre(event));
  dialog.onkeydown = (event) => {
    const move = { ArrowLeft: [-200, 0], ArrowRight: [200, 0], ArrowUp: [0, -200], ArrowDown: [0, 200] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (move) pan(...move); else if (factor) zoomBy(factor); else return;
    event.preventDefault();
  };
  byId("zoom-in").onclick = () => zoomBy(2);
  byId("zoom-out").onclick = () => zoomBy(0.5);
  byId("zoom-full").onclick = () => zoomBy(1 / scale);
  byId("zoom-fit").onclick = fit;
  byId("viewer-close").onclick = () => dialog.close();
  window.onresize = () => { if (dialog.open) { resize(); redraw(); } };

  byId("viewer-name").textContent = name;
  canvas.tiles = tiles;
  dialog.showModal();
  resize();
  fit();
}

