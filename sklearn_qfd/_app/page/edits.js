/** Edits: shown at once, saved in order, tried again until they are saved, and undone. */

import { call, CallError } from "./api.js";
import { byId, toast } from "./dom.js";
import { activeLayer, announce, isSaved, state } from "./state.js";

/** @import {Drawing, Shape} from "./geometry.js" */
/** @typedef {[Shape | null, Shape | null]} Change a shape before and after */

const RETRY_MILLISECONDS = 1500;
/** @type {Change[][]} */
const unsaved = [];
/** @type {{undo: Change[][], redo: Change[][]}} */
export const history = { undo: [], redo: [] };
let saving = Promise.resolve();
let revision = -1;

/** @param {Drawing} drawing @returns {Shape} */
export function newShape({ kind, points, label, ignored = false }, layer = activeLayer()) {
  const run = layer === "check" ? state.run : 0;
  return {
    id: crypto.randomUUID(),
    image: state.images[state.image],
    layer,
    run,
    kind,
    points,
    label,
    ignored,
  };
}

/** @param {Change[]} changes */
export function edit(changes) {
  if (!changes.length) return;
  history.undo.push(changes);
  history.redo = [];
  submit(changes);
}

/** Undo or redo the last edit, and return the name of its image. @param {"undo" | "redo"} way */
export function travel(way) {
  const changes = history[way].pop();
  if (!changes) return undefined;
  const opposite = changes
    .map(([before, after]) => /** @type {Change} */ ([after, before]))
    .reverse();
  history[way === "undo" ? "redo" : "undo"].push(opposite);
  submit(opposite);
  return (changes[0][0] ?? changes[0][1])?.image;
}

/** @param {Change[]} changes */
function show(changes) {
  for (const [before, after] of changes) {
    if (before) state.shapes.delete(before.id);
    if (after?.image === state.images[state.image]) state.shapes.set(after.id, after);
  }
}

/** Keep those shapes selected that are still there, as they now are. */
function followSelection() {
  const present = [...state.selection].map((item) =>
    isSaved(item) ? state.shapes.get(item.id) : item,
  );
  state.selection = new Set(present.filter((item) => item !== undefined));
}

/** @param {Change[]} changes */
function submit(changes) {
  show(changes);
  followSelection();
  unsaved.push(changes);
  tell("Saving…");
  saving = saving.then(saveNext);
  announce("shapes");
}

/** @param {string} text */
function tell(text, isProblem = false) {
  Object.assign(byId("saved"), { textContent: text, className: isProblem ? "problem" : "" });
}

async function saveNext() {
  for (;;) {
    try {
      const answer = await call("edit", { changes: unsaved[0] });
      // If anything else has changed the project meanwhile, the shapes will be read again.
      if (answer.revision === revision + 1) revision = answer.revision;
      break;
    } catch (error) {
      toast(error);
      if (!(error instanceof CallError && error.mayPass)) {
        history.undo = history.undo.filter((changes) => changes !== unsaved[0]);
        revision = -1;
        break;
      }
      tell(`Not saved: ${unsaved.length} edit(s)`, true);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
    }
  }
  unsaved.shift();
  if (unsaved.length) return;
  if (revision < 0) await loadShapes().catch(toast);
  if (!unsaved.length) tell("Saved");
  announce("saved");
}

export const whenSaved = () => saving;

/** Read the image's shapes, and put on them the edits that are still on their way. */
export async function loadShapes() {
  const [image, last] = [state.image, saving];
  const answer = await call("shapes", { image });
  if (image !== state.image) return;
  if (last !== saving) return loadShapes();
  state.shapes = new Map(answer.shapes.map((/** @type {Shape} */ shape) => [shape.id, shape]));
  unsaved.forEach(show);
  followSelection();
  revision = answer.revision;
  announce("shapes");
}

/** Follow what another tab, or the server itself, has changed. @param {number} latest */
export async function keepUpWith(latest) {
  if (latest > revision && !unsaved.length && !state.sketch.length && state.about)
    await loadShapes();
}

addEventListener("beforeunload", (event) => {
  if (unsaved.length) event.preventDefault();
});
