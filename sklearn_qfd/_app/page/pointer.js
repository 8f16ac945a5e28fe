/** What the pointer does on the image, with each tool. */

import { accept, finishArea, pickable, remove, select, suggestionsIn } from "./actions.js";
import { call } from "./api.js";
import { attempt, byId, toast } from "./dom.js";
import { edit, newShape } from "./edits.js";
import {
  areaOf,
  boundsOf,
  centreOf,
  cornersOf,
  distance,
  holds,
  isUnder,
  reshaped,
  turnedBox,
} from "./geometry.js";
import { announce, isSaved, listen, shapesOf, state } from "./state.js";
import { canvas, moveTo, toImage, view, wholeImage, zoomBy } from "./view.js";

/** @import {Drawing, Point, Shape} from "./geometry.js" */
/** @typedef {{move?: (to: Point) => void, end: (to: Point) => void}} Drag */

const SLACK = 5; // pixels of the screen, within which a press is a click and a corner is hit
export const keysDown = { space: false };
/** @type {Point[]} The vertices of an outline so far, or the axis of a turned box. */
let pending = [];

const slack = () => SLACK / view.zoom;

/** @param {Point} point */
const onImage = (point) =>
  point.map((value, axis) => Math.min(Math.max(value, -0.5), wholeImage()[2 + axis]));

/** @param {Drawing[]} drawings */
function sketch(drawings) {
  state.sketch = drawings;
  announce("selection");
}

/** @param {string} kind @param {Point[]} points */
const drawn = (kind, points) => ({ kind, points, label: state.label });

/** @param {Drawing} drawing */
function add(drawing) {
  const label =
    state.step === "results" ? byId("zone-name").value.trim() || nextZoneName() : state.label;
  byId("zone-name").value = "";
  const covered = state.suggestions.filter((other) =>
    holds(boundsOf(drawing), centreOf(other), slack()),
  );
  state.suggestions = state.suggestions.filter((other) => !covered.includes(other));
  select([]);
  edit([[null, newShape({ ...drawing, label })]]);
}

function nextZoneName() {
  const counts = Object.values(/** @type {Record<string, number[]>} */ (state.status.progress));
  let number = 1 + counts.reduce((sum, [, , zones]) => sum + zones, 0);
  while (shapesOf("zone").some((zone) => zone.label === `zone ${number}`)) number++;
  return `zone ${number}`;
}

/** The smallest thing under a point. @param {Point} point @returns {Drawing | undefined} */
function under(point) {
  const areas = state.step === "mark" && state.tool === "select" ? shapesOf("area") : [];
  return [...pickable(), ...areas]
    .filter((drawing) => isUnder(drawing, point, slack() / 2))
    .sort((a, b) => areaOf(a) - areaOf(b))[0];
}

/** Close the outline that is being drawn, and tell whether there was one. */
export function closeOutline() {
  const points = pending;
  cancel();
  if (points.length > 2) add(drawn("outline", points));
  return points.length > 0;
}

export function cancel() {
  pending = [];
  sketch([]);
}

/** @param {Point} point */
async function markWithTheModel(point) {
  const image = state.image;
  const found = await call("target_at", { image, position: point });
  if (found && image === state.image) add(found);
  else toast("The model sees no target there yet. Drag to draw its box.");
}

/** @param {Point} point @param {boolean} adds whether to add to the selection */
function click(point, adds) {
  const hit = under(point);
  const isOutlining = ["outline", "zone"].includes(state.tool);
  if (state.tool === "turned" && pending.length) {
    add(drawn("turned", turnedBox(pending[0], pending[1], point)));
    cancel();
  } else if (
    isOutlining &&
    pending.length > 2 &&
    [pending[0], ...pending.slice(-1)].some((end) => distance(end, point) < 1.5 * slack())
  ) {
    closeOutline();
  } else if (isOutlining && (pending.length || !hit)) {
    pending.push(onImage(point));
  } else if (hit && adds) {
    select(
      state.selection.has(hit)
        ? [...state.selection].filter((item) => item !== hit)
        : [...state.selection, hit],
    );
  } else if (hit) {
    if (isSaved(hit) || state.tool === "select") select([hit]);
    else accept([hit]);
  } else if (state.selection.size || !holds(wholeImage(), point)) {
    select([]);
  } else if (state.tool === "point") {
    add(drawn("point", [point]));
  } else if (["box", "turned"].includes(state.tool)) {
    if (state.step === "check") add(drawn("point", [point]));
    else attempt(() => markWithTheModel(point));
  }
}

/** @param {Shape[]} shapes @param {(shape: Shape, to: Point) => Point[]} pointsOf @returns {Drag} */
function dragShapes(shapes, pointsOf) {
  return {
    move: (to) => sketch(shapes.map((shape) => ({ ...shape, points: pointsOf(shape, to) }))),
    end: (to) => edit(shapes.map((shape) => [shape, { ...shape, points: pointsOf(shape, to) }])),
  };
}

/** @param {Point} start @param {(box: Drawing) => void} end @returns {Drag} */
function dragBox(start, end) {
  /** @param {Point} to */
  const box = (to) => drawn("box", [onImage(start), onImage(to)]);
  return { move: (to) => sketch([box(to)]), end: (to) => end(box(to)) };
}

/** Return what a drag from a point does. @param {Point} start @param {boolean} adds @returns {Drag} */
function dragFrom(start, adds) {
  const selected = [...state.selection].filter(isSaved);
  const distances =
    selected.length === 1 ? cornersOf(selected[0]).map((point) => distance(point, start)) : [];
  const nearest = Math.min(...distances);
  if (nearest < 1.5 * slack())
    return dragShapes(selected, (shape, to) => reshaped(shape, distances.indexOf(nearest), to));
  if (!adds && selected.some((shape) => isUnder(shape, start, slack()))) {
    return dragShapes(selected, (shape, to) =>
      shape.points.map((point) => point.map((value, axis) => value + to[axis] - start[axis])),
    );
  }
  if (adds || state.tool === "select") {
    return dragBox(start, (box) =>
      select([
        ...(adds ? state.selection : []),
        ...pickable().filter((item) => holds(boundsOf(box), centreOf(item))),
      ]),
    );
  }
  if (state.tool === "box") return dragBox(start, add);
  if (state.tool === "area") {
    return dragBox(start, (box) => {
      // Suggestions that are still open there must be settled first, or they would be background.
      state.focus = suggestionsIn(boundsOf(box)).length ? boundsOf(box) : null;
      if (!state.focus) finishArea(boundsOf(box));
      announce("suggestions");
    });
  }
  if (state.tool === "turned") {
    return {
      move: (to) => sketch([drawn("outline", [start, to])]),
      end: (to) => (pending = [start, to]),
    };
  }
  if (state.tool === "point") return { end: () => click(start, false) };
  const isFreehand = !pending.length;
  pending.push(onImage(start));
  return {
    move(to) {
      if (distance(to, pending[pending.length - 1]) > slack()) pending.push(onImage(to));
      sketch([drawn("outline", [...pending])]);
    },
    end: () => isFreehand && closeOutline(),
  };
}

/** @param {Point} start @returns {Drag} */
function pan(start) {
  return {
    move: (to) => moveTo(view.row + start[0] - to[0], view.column + start[1] - to[1]),
    end() {},
  };
}

/** @param {MouseEvent} event */
function placeOf(event) {
  const { left, top } = canvas.getBoundingClientRect();
  return toImage(event.clientX - left, event.clientY - top);
}

/** @type {{event: PointerEvent, start: Point, drag: Drag | null} | null} */
let press = null;

canvas.onpointerdown = (event) => {
  if (!state.about) return;
  canvas.setPointerCapture(event.pointerId);
  press = { event, start: placeOf(event), drag: null };
};

canvas.onpointermove = (event) => {
  const to = placeOf(event);
  if (
    press &&
    !press.drag &&
    Math.hypot(event.x - press.event.x, event.y - press.event.y) > SLACK
  ) {
    const pans = press.event.button !== 0 || keysDown.space || state.tool === "pan";
    press.drag = pans ? pan(press.start) : dragFrom(press.start, press.event.shiftKey);
  }
  if (press?.drag) press.drag.move?.(to);
  else if (pending.length)
    sketch([
      drawn(
        "outline",
        state.tool === "turned" ? turnedBox(pending[0], pending[1], to) : [...pending, to],
      ),
    ]);
};

canvas.onpointerup = (event) => {
  if (!press) return;
  const { start, drag } = press;
  press = null;
  if (drag) drag.end(placeOf(event));
  else if (event.button === 0) click(start, event.shiftKey);
  else if (event.button === 2) remove([under(start)].filter((hit) => hit !== undefined));
  if (!pending.length) sketch([]);
};

canvas.onpointercancel = () => {
  press = null;
  cancel();
};
canvas.oncontextmenu = (event) => event.preventDefault();
canvas.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 5 : 1);
    zoomBy(2 ** (-pixels / 400), event.offsetX, event.offsetY);
  },
  { passive: false },
);
listen("tool image", cancel);
