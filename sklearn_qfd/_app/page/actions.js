/** What a person can do to shapes and suggestions, by whichever key or button. */

import { edit, newShape } from "./edits.js";
import { boundsOf, centreOf, holds } from "./geometry.js";
import { activeLayer, announce, isSaved, shapesOf, state } from "./state.js";
import { wholeImage } from "./view.js";

/** @import {Change} from "./edits.js" */
/** @import {Bounds, Drawing, Shape} from "./geometry.js" */

/** All that the pointer can pick in this step, but for finished areas. @returns {Drawing[]} */
export const pickable = () => [
  ...shapesOf(activeLayer()),
  ...(state.step === "mark" ? state.suggestions : []),
];

/** @param {Iterable<Drawing>} drawings */
export function select(drawings) {
  state.selection = new Set(drawings);
  announce("selection");
}

/** @param {Bounds} bounds */
export const suggestionsIn = (bounds) =>
  state.suggestions.filter((drawing) => holds(bounds, centreOf(drawing)));

/** Return the changes that make suggestions into marks or rejections. @param {Drawing[]} drawings @param {string} layer */
function settle(drawings, layer, label = "") {
  const settled = new Set(drawings);
  state.suggestions = state.suggestions.filter((drawing) => !settled.has(drawing));
  state.selection = new Set([...state.selection].filter((drawing) => !settled.has(drawing)));
  announce("suggestions");
  return drawings.map((drawing) => {
    const known = state.status.classes.includes(drawing.label) ? drawing.label : state.label;
    return /** @type {Change} */ ([null, newShape({ ...drawing, label: label || known }, layer)]);
  });
}

/** @param {Drawing[]} drawings */
export const accept = (drawings) =>
  edit(
    settle(
      drawings.filter((drawing) => !isSaved(drawing)),
      "mark",
    ),
  );

/** Delete shapes, and reject suggestions. @param {Drawing[]} drawings */
export function remove(drawings) {
  const removals = drawings.filter(isSaved).map((shape) => /** @type {Change} */ ([shape, null]));
  edit([
    ...removals,
    ...settle(
      drawings.filter((drawing) => !isSaved(drawing)),
      "rejection",
    ),
  ]);
}

/** @param {(shape: Shape) => Partial<Shape>} change @returns {Change[]} */
const changeSelected = (change) =>
  [...state.selection]
    .filter(isSaved)
    .filter((shape) => shape.layer === activeLayer())
    .map((shape) => [shape, { ...shape, ...change(shape) }]);

/** Choose the class of new marks, and give it to all that is selected. @param {string} label */
export function chooseClass(label) {
  state.label = label;
  if (state.step !== "results") {
    const suggestions = [...state.selection].filter((drawing) => !isSaved(drawing));
    edit([...changeSelected(() => ({ label })), ...settle(suggestions, "mark", label)]);
  }
  announce("classes");
}

export const toggleIgnored = () => edit(changeSelected((shape) => ({ ignored: !shape.ignored })));

/** Say that every target in an area is marked, once any that are `accepted` are. @param {Bounds} bounds @param {Drawing[]} accepted */
export function finishArea(bounds, accepted = []) {
  const whole = wholeImage();
  const [top, left, bottom, right] = bounds.map((edge, n) =>
    Math.min(Math.max(edge, whole[n % 2]), whole[2 + (n % 2)]),
  );
  const area = newShape(
    {
      kind: "box",
      label: "",
      points: [
        [top, left],
        [bottom, right],
      ],
    },
    "area",
  );
  edit([...settle(accepted, "mark"), [null, area]]);
}

/** Select the next shape in focus, for those who work by keyboard. @param {number} step */
export function selectNext(step) {
  const every = pickable().filter(
    (drawing) => !state.focus || holds(state.focus, centreOf(drawing)),
  );
  every.sort((a, b) => boundsOf(a)[0] - boundsOf(b)[0]);
  const place = every.findIndex((drawing) => state.selection.has(drawing));
  if (every.length) select([every[(Math.max(place, -step) + step + every.length) % every.length]]);
}
