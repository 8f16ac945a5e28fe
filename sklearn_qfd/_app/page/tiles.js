/** Fetch and draw the image's tiles. Coarser ones stand in until finer ones have come. */

import { byId } from "./dom.js";
import { announce, state } from "./state.js";
import { toScreen, view, visibleBounds } from "./view.js";

const TILE = 512;
const MOST_KEPT = 150;
// A browser opens six connections to a server, and saving must never wait for one.
const MOST_LOADING = 3;
const RETRY_MILLISECONDS = 3000;

/** @type {Map<string, {picture: ImageBitmap, look: string}>} */
const kept = new Map();
/** @type {Set<string>} */
const loading = new Set();

/** The bands and the contrast, as the server takes them. */
function look() {
  const { shown, ranges } = /** @type {NonNullable<typeof state.about>} */ (state.about);
  const shares = ["black", "white"].map((id) => byId(id).valueAsNumber / 100);
  const ends = shown.flatMap((band) =>
    shares.map((share) => ranges[band][0] + share * (ranges[band][1] - ranges[band][0])),
  );
  return new URLSearchParams({ bands: shown.join(), ranges: ends.join() }).toString();
}

/** @param {string} key @param {string} wanted */
async function load(key, wanted) {
  loading.add(key);
  try {
    const response = await fetch(`/tile/${key}?${wanted}`);
    const picture = await createImageBitmap(await response.blob());
    kept.get(key)?.picture.close();
    kept.set(key, { picture, look: wanted });
  } catch {
    await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
  }
  for (const [old, { picture }] of [...kept].slice(0, -MOST_KEPT)) {
    picture.close();
    kept.delete(old);
  }
  loading.delete(key);
  announce("tiles");
}

/** The rows and columns of a level's tiles in view. @param {number} level @param {number[]} shape */
function* inView(level, shape) {
  const side = TILE * 2 ** level;
  const [top, left, bottom, right] = visibleBounds().map((edge, n) =>
    Math.floor(Math.min(Math.max(edge + 0.5, 0), shape[n % 2] - 1) / side),
  );
  for (let row = top; row <= bottom; row++)
    for (let column = left; column <= right; column++) yield [row, column];
}

/** @param {CanvasRenderingContext2D} context */
export function drawImage(context) {
  if (!state.about) return;
  const { shape } = state.about;
  const coarsest = Math.max(Math.ceil(Math.log2(Math.max(...shape) / TILE)), 0);
  const finest = Math.min(Math.max(Math.floor(-Math.log2(view.zoom) + 0.3), 0), coarsest);
  const wanted = look();
  /** @param {number} level @param {number[]} cell */
  const keyOf = (level, cell) => [state.image, level, ...cell].join("/");
  const isComplete = [...inView(finest, shape)].every((cell) => kept.has(keyOf(finest, cell)));
  const standIns = isComplete
    ? []
    : [finest + 3, finest + 2, finest + 1, finest - 1].filter((n) => n >= 0 && n <= coarsest);
  context.imageSmoothingEnabled = view.zoom < 2;
  for (const level of [...standIns, finest]) {
    for (const cell of inView(level, shape)) {
      const key = keyOf(level, cell);
      const tile = kept.get(key);
      if (
        level === finest &&
        tile?.look !== wanted &&
        !loading.has(key) &&
        loading.size < MOST_LOADING
      )
        load(key, wanted);
      if (!tile) continue;
      kept.delete(key); // so that the least recently seen go first
      kept.set(key, tile);
      const corner = cell.map((n) => n * TILE * 2 ** level - 0.5);
      const [x, y] = toScreen(corner).map(Math.round);
      const [endX, endY] = toScreen([
        corner[0] + tile.picture.height * 2 ** level,
        corner[1] + tile.picture.width * 2 ** level,
      ]).map(Math.round);
      context.drawImage(tile.picture, x, y, endX - x, endY - y);
      document.body.dataset.shown = state.images[state.image];
    }
  }
}
