/** The first step: suggestions, the area that is offered, and how good the model is. */

import { accept, finishArea, remove, suggestionsIn } from "./actions.js";
import { call } from "./api.js";
import { byId, coalesced, on, toast } from "./dom.js";
import { history, whenSaved } from "./edits.js";
import { fromBox, isUnder, centreOf, toBox } from "./geometry.js";
import { openImage } from "./images.js";
import { announce, isSaved, listen, shapesOf, state } from "./state.js";
import { bringIn, refreshStatus } from "./status.js";
import { frame, visibleBounds } from "./view.js";

const LEAST_MARKS = 10;
let isAsking = false;

/** The number of marks, and that of finished areas, in all images. */
function totals() {
  const counts = Object.values(/** @type {Record<string, number[]>} */ (state.status.progress));
  return [0, 1].map((place) => counts.reduce((sum, entry) => sum + entry[place], 0));
}

const hasModel = () => state.status.model > 0 || totals()[0] >= LEAST_MARKS;

const askForSuggestions = coalesced(async () => {
  if (state.step !== "mark" || !state.about || !hasModel()) return;
  const image = state.image;
  isAsking = true;
  showAdvice();
  /** @type {import("./geometry.js").Drawing[]} */
  let found;
  const last = history.undo.at(-1);
  try {
    found = await call("suggestions", { image, view: toBox(visibleBounds()) });
  } finally {
    isAsking = false;
  }
  if (image !== state.image) return;
  // What was settled while the answer was on its way must not come back.
  const since = history.undo.slice(last ? history.undo.lastIndexOf(last) + 1 : 0).flat();
  const settled = since
    .map(([, after]) => after)
    .filter((shape) => shape !== null)
    .filter((shape) => state.shapes.has(shape.id));
  const held = [...state.selection].filter((item) => !isSaved(item));
  const isFree = (/** @type {typeof found[0]} */ drawing) =>
    ![...settled, ...held].some((other) => isUnder(other, centreOf(drawing), 2));
  state.suggestions = [...held, ...found.filter(isFree)];
  document.body.dataset.answers = String(Number(document.body.dataset.answers ?? 0) + 1);
  announce("suggestions");
}, 120);

function advice() {
  const [marks, areas] = totals();
  if (!hasModel()) {
    return marks
      ? `Good. Mark ${LEAST_MARKS - marks} more, and the model will start to suggest the rest.`
      : "Start by dragging a box around a target. After ten of them, the model will suggest the rest. Scroll to zoom.";
  }
  if (state.focus) {
    return "Make the bright area right: right-click wrong suggestions, and click or draw targets that lack one. Then press Enter, which accepts the rest and goes on.";
  }
  if (isAsking && !state.suggestions.length) return "The model is learning from your marks…";
  const next = areas
    ? "Press N for the area that is most worth doing next."
    : "Then press N and finish a few small areas, which teach it what is not a target.";
  return `Dashed shapes are suggestions. Click one to accept it, or right-click to reject it. ${next}`;
}

function showAdvice() {
  const count = suggestionsIn(state.focus ?? visibleBounds()).length;
  byId("advice").textContent = advice();
  Object.assign(byId("accept"), {
    disabled: !count,
    textContent: count ? `Accept ${count}` : "Accept all",
  });
  byId("reject").disabled = !count;
  byId("finish").disabled = !state.focus;
  byId("offer").disabled = !hasModel();
}

function showQuality() {
  const { figures, moreMarksHelp, doing, problem, keepsModel } = state.status;
  /** @param {number} share */
  const percent = (share) => `${Math.round(100 * share)}%`;
  const lines = [];
  if (keepsModel)
    lines.push("This is the model that you gave. Your corrections change only its suggestions.");
  else if (figures) {
    lines.push(
      `On marks that it was not trained on, it finds ${percent(figures.recall)} of the targets, and ${percent(figures.precision)} of what it finds is right.`,
    );
    if (moreMarksHelp === null) lines.push("Mark more to see whether that still helps.");
    else if (moreMarksHelp) lines.push("More marking is still making it better.");
    else
      lines.push(
        "Your latest marks have not made it better. Mark images that look different, or go on to the results.",
      );
  } else
    lines.push(
      hasModel() ? "Finish a few areas, and it can tell how good it is." : "There is none yet.",
    );
  if (doing === "training") lines.push("A better one is training in the background.");
  if (problem) lines.push(problem);
  byId("quality").textContent = lines.join(" ");
  byId("own-model").hidden = !keepsModel;
}

export async function offerArea() {
  if (!hasModel()) return;
  await whenSaved();
  byId("advice").textContent = "Looking for the area that is most worth doing…";
  const offer = await call("next_area", { image: state.image }).finally(showAdvice);
  if (!offer) return toast("There is no unfinished area to offer. Go on to the results.");
  await openImage(offer.image);
  state.focus = fromBox(offer.box);
  frame(state.focus, 0.8);
  announce("suggestions");
}

export const acceptAll = () => accept(suggestionsIn(state.focus ?? visibleBounds()));

export const rejectAll = () => remove(suggestionsIn(state.focus ?? visibleBounds()));

export async function finishOffer() {
  if (!state.focus) return;
  if (isAsking && !state.suggestions.length && !shapesOf("mark").length)
    return toast("Wait a moment for the suggestions.");
  finishArea(state.focus, suggestionsIn(state.focus));
  state.focus = null;
  await offerArea();
}

listen("view model step", askForSuggestions);
listen("saved", () => refreshStatus().then(askForSuggestions, () => {}));
listen("status suggestions view", showAdvice);
listen("status", showQuality);
on("accept", acceptAll);
on("reject", rejectAll);
on("finish", finishOffer);
on("offer", offerArea);
on("own-model", () => call("train_own_model").then(refreshStatus));
on("import-marks", () => bringIn("marks", { are_complete: byId("are-complete").checked }));
