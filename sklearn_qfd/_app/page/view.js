/** Which part of the image is in view, and how its pixels map to the screen's. */

import { byId } from "./dom.js";
import { announce, state } from "./state.js";

/** @import {Bounds, Point} from "./geometry.js" */

export const canvas = /** @type {HTMLCanvasElement} */ (
  /** @type {HTMLElement} */ (byId("canvas"))
);
export const view = { row: 0, column: 0, zoom: 1, width: 1, height: 1 };
const MOST_ZOOM = 40;

/** @param {Point} point */
export const toScreen = ([row, column]) => [
  (column - view.column) * view.zoom + view.width / 2,
  (row - view.row) * view.zoom + view.height / 2,
];

/** @param {number} x @param {number} y */
export const toImage = (x, y) => [
  view.row + (y - view.height / 2) / view.zoom,
  view.column + (x - view.width / 2) / view.zoom,
];

export const visibleBounds = () => [...toImage(0, 0), ...toImage(view.width, view.height)];

export const wholeImage = () => [
  -0.5,
  -0.5,
  ...(state.about?.shape ?? [1, 1]).map((side) => side - 0.5),
];

/** @param {Bounds} bounds */
const zoomFor = ([top, left, bottom, right]) =>
  Math.min(view.height / (bottom - top), view.width / (right - left));

/** @param {number} row @param {number} column @param {number} zoom */
export function moveTo(row, column, zoom = view.zoom) {
  const [top, left, bottom, right] = wholeImage();
  Object.assign(view, {
    row: Math.min(Math.max(row, top), bottom),
    column: Math.min(Math.max(column, left), right),
    zoom,
  });
  announce("view");
}

/** @param {Bounds} bounds @param {number} share of the view that they are to fill */
export function frame(bounds, share = 0.97) {
  const [top, left, bottom, right] = bounds;
  moveTo((top + bottom) / 2, (left + right) / 2, Math.min(share * zoomFor(bounds), MOST_ZOOM));
}

/** Zoom about a place on the screen, which stays where it is. @param {number} factor */
export function zoomBy(factor, x = view.width / 2, y = view.height / 2) {
  const [row, column] = toImage(x, y);
  const zoom = Math.min(
    Math.max(view.zoom * factor, Math.min(zoomFor(wholeImage()) / 2, 1)),
    MOST_ZOOM,
  );
  moveTo(row - (y - view.height / 2) / zoom, column - (x - view.width / 2) / zoom, zoom);
}

function measure() {
  Object.assign(view, { width: canvas.clientWidth, height: canvas.clientHeight });
  announce("view");
}

new ResizeObserver(measure).observe(canvas);
measure();
