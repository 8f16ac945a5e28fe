/** What the page shows. The server has the truth, and views only draw this and report edits. */

/** @import {Bounds, Drawing, Shape} from "./geometry.js" */

// After Okabe and Ito, whose colours the colour-blind can tell apart.
const COLOURS = [
  "#e69f00",
  "#56b4e9",
  "#009e73",
  "#f0e442",
  "#cc79a7",
  "#d55e00",
  "#0072b2",
  "#ffffff",
];

export const state = {
  step: "mark",
  tool: "box",
  /** @type {string[]} */
  images: [],
  image: -1,
  /** @type {{shape: number[], bands: string[], shown: number[], ranges: number[][], pixelWidth: number, unit: string} | null} */
  about: null,
  /** @type {any} The server's last answer to `status`. */
  status: { classes: [], progress: {} },
  label: "",
  /** @type {Map<string, Shape>} */
  shapes: new Map(),
  /** @type {Set<Shape | Drawing>} */
  selection: new Set(),
  /** @type {Drawing[]} */
  suggestions: [],
  /** @type {{shapes: Drawing[], centres: number[]}} */
  detections: { shapes: [], centres: [] },
  /** @type {Bounds | null} The area that is offered, the window to check, or a row's target. */
  focus: null,
  /** @type {Drawing[]} What the pointer is drawing or dragging. */
  sketch: [],
  run: 0,
  isBare: false,
};

const events = new EventTarget();

/** @param {string} name */
export const announce = (name) => events.dispatchEvent(new Event(name));

/** @param {string} names with spaces between them @param {() => unknown} listener */
export function listen(names, listener) {
  for (const name of names.split(" ")) events.addEventListener(name, listener);
}

/** @param {string} label */
export const colourOf = (label) =>
  COLOURS[Math.max(state.status.classes.indexOf(label), 0) % COLOURS.length];

/** The layer that the tools draw in. */
export const activeLayer = () => ({ results: "zone", check: "check" })[state.step] ?? "mark";

/** @param {string} layer */
export const shapesOf = (layer) =>
  [...state.shapes.values()].filter(
    (shape) => shape.layer === layer && (layer !== "check" || shape.run === state.run),
  );

/** @param {Drawing | Shape} drawing @returns {drawing is Shape} */
export const isSaved = (drawing) => "id" in drawing;
