/** Start the page, and bind its steps, its tools and its keys. */

import {
  accept,
  chooseClass,
  pickable,
  remove,
  select,
  selectNext,
  toggleIgnored,
} from "./actions.js";
import { call } from "./api.js";
import { confirmWindow, goBack } from "./checking.js";
import "./classes.js";
import { attempt, byId, element, fillTable, on, toast } from "./dom.js";
import "./drawing.js";
import { history, travel } from "./edits.js";
import { centreOf, holds } from "./geometry.js";
import { listImages, openImage } from "./images.js";
import { acceptAll, finishOffer, offerArea, rejectAll } from "./marking.js";
import { cancel, closeOutline, keysDown } from "./pointer.js";
import "./results.js";
import { announce, listen, state } from "./state.js";
import { refreshStatus } from "./status.js";
import { frame, visibleBounds, wholeImage, zoomBy } from "./view.js";

const STEPS = ["mark", "results", "check"];
const POLL_MILLISECONDS = 1000;
/** Each tool's name, text, key, steps and hint. */
const TOOLS = [
  ["pan", "Pan", "m", "results", "Drag to move the image, and scroll to zoom."],
  ["box", "Box", "b", "mark check", "Drag a box around a target, or click on one."],
  ["point", "Point", "p", "mark check", "Click on the middle of a target."],
  ["turned", "Turned", "t", "mark", "Drag along a target from end to end, then click on its side."],
  [
    "outline",
    "Outline",
    "o",
    "mark",
    "Drag around a target, or click its corners and press Enter. Ten outlines are enough to learn them.",
  ],
  [
    "area",
    "Area",
    "f",
    "mark",
    "Drag around a part in which every target is marked. All else in it is learnt as background.",
  ],
  [
    "zone",
    "Zone",
    "z",
    "results",
    "Click the corners of a zone and press Enter, or drag around it.",
  ],
  [
    "select",
    "Select",
    "v",
    "mark results check",
    "Click or drag to select. Drag a selected shape or its corners to change it.",
  ],
];

let usualTool = "box"; // whoever marks points also checks with points

/** @param {string} name */
function chooseTool(name) {
  const tool = TOOLS.find(([other, , , steps]) => other === name && steps.includes(state.step));
  if (!tool) return;
  state.tool = name;
  if (name === "box" || name === "point") usualTool = name;
  for (const [other] of TOOLS) byId(`tool-${other}`).ariaPressed = String(other === name);
  byId("hint").textContent = `${tool[4]} Drag with the right button or the space bar to pan.`;
  announce("tool");
}

/** @param {string} step */
function chooseStep(step) {
  Object.assign(state, { step, focus: null, selection: new Set() });
  document.body.dataset.step = step;
  for (const other of STEPS) byId(`step-${other}`).ariaPressed = String(other === step);
  chooseTool(step === "results" ? "pan" : usualTool);
  announce("step");
}

/** @param {"undo" | "redo"} way */
const undoOrRedo = (way) => openImage(state.images.indexOf(travel(way) ?? ""));

function enter() {
  if (closeOutline()) return undefined;
  return state.step === "check" ? confirmWindow() : state.step === "mark" && finishOffer();
}

function escape() {
  if (!state.sketch.length && !state.selection.size && state.step !== "check") state.focus = null;
  cancel();
  select([]);
  announce("suggestions");
}

const showKeys = () =>
  /** @type {HTMLDialogElement} */ (/** @type {HTMLElement} */ (byId("keys"))).showModal();

/** @type {[string[], string, () => unknown][]} The first key of each is the one that is listed. */
const KEYS = [
  [["Enter"], "Finish the area or the outline; confirm the window", enter],
  [
    ["a"],
    "Accept the selected suggestions, or all in the area",
    () =>
      state.step === "mark" && (state.selection.size ? accept([...state.selection]) : acceptAll()),
  ],
  [
    ["x", "Delete", "Backspace"],
    "Delete or reject what is selected",
    () => remove([...state.selection]),
  ],
  [["q"], "Reject all suggestions in the area", () => state.step === "mark" && rejectAll()],
  [["n"], "Go to the area that is most worth doing", () => state.step === "mark" && offerArea()],
  [["ArrowDown"], "Select the next shape", () => selectNext(1)],
  [["ArrowUp"], "Select the shape before", () => selectNext(-1)],
  [["ArrowLeft"], "Go back to the window before", () => state.step === "check" && goBack()],
  [["i"], "Ignore the selected marks, as doubtful", toggleIgnored],
  [
    ["Ctrl+a"],
    "Select all in view",
    () => select(pickable().filter((item) => holds(visibleBounds(), centreOf(item)))),
  ],
  [["Escape"], "Cancel", escape],
  [["Ctrl+z"], "Undo", () => undoOrRedo("undo")],
  [["Ctrl+y", "Ctrl+Shift+z"], "Redo", () => undoOrRedo("redo")],
  [
    ["h"],
    "Hide or show all shapes",
    () => Object.assign(state, { isBare: !state.isBare }) && announce("shapes"),
  ],
  [["]", "PageDown"], "Next image", () => openImage(state.image + 1)],
  [["[", "PageUp"], "Image before", () => openImage(state.image - 1)],
  [["+", "="], "Zoom in", () => zoomBy(1.5)],
  [["-"], "Zoom out", () => zoomBy(1 / 1.5)],
  [["0"], "Show the whole image", () => frame(wholeImage())],
  [["?"], "List the keys", showKeys],
];

/** @param {KeyboardEvent} event */
function actionFor(event) {
  const target = /** @type {HTMLElement} */ (event.target);
  const isTyping = target.matches("input:not([type=range], [type=checkbox]), select, dialog *");
  const isOwnKey =
    target.matches("button:focus-visible, summary, tr, input") &&
    /^(Enter| |Arrow.*)$/.test(event.key);
  if (isTyping || isOwnKey || event.altKey) return undefined;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const name =
    event.ctrlKey || event.metaKey ? `Ctrl+${event.shiftKey ? "Shift+" : ""}${key}` : key;
  if (name === " ") return () => (keysDown.space = true);
  const [tool, label] = [
    TOOLS.find(([, , letter]) => letter === name),
    state.status.classes[Number(name) - 1],
  ];
  if (tool) return () => chooseTool(tool[0]);
  return label === undefined
    ? KEYS.find(([names]) => names.includes(name))?.[2]
    : () => chooseClass(label);
}

addEventListener("keydown", (event) => {
  const action = actionFor(event);
  if (!action) return;
  event.preventDefault();
  attempt(action);
});
addEventListener("keyup", (event) => (keysDown.space &&= event.key !== " "));
// A button that was clicked gives the keys back to the image.
addEventListener("click", (event) => {
  if (event.detail && document.activeElement instanceof HTMLButtonElement)
    document.activeElement.blur();
});

for (const [name, text, key, steps, hint] of TOOLS) {
  const button = element(
    "button",
    { id: `tool-${name}`, title: hint, onclick: () => chooseTool(name) },
    text,
    element("kbd", {}, key.toUpperCase()),
  );
  button.dataset.for = steps;
  byId("tools").append(button);
}
for (const step of STEPS) on(`step-${step}`, () => chooseStep(step));
for (const way of /** @type {const} */ (["undo", "redo"])) {
  on(way, () => undoOrRedo(way));
  listen("shapes", () => (byId(way).disabled = !history[way].length));
}
on("fit", () => frame(wholeImage()));
on("show-keys", showKeys);
on("close-keys", () => byId("close-keys").closest("dialog")?.close());
fillTable(
  "key-table",
  ["Key", "What it does"],
  [
    ...KEYS.map(([[key], text]) => ({
      cells: [key.replace(/\b[a-z]$/, (letter) => letter.toUpperCase()), text],
    })),
    { cells: ["1 to 9", "Choose a class, and give it to what is selected"] },
    { cells: ["Shift", "Click or drag to select several"] },
  ],
);

async function poll() {
  await refreshStatus().catch(() => {}); // an edit that cannot be saved says so itself
  setTimeout(poll, POLL_MILLISECONDS);
}

attempt(async () => {
  const project = await call("project");
  state.images = project.images;
  Object.assign(byId("title"), { textContent: project.title, title: `Saved in ${project.folder}` });
  document.title = `${project.title} – qfd mark`;
  listImages();
  chooseStep("mark");
  await poll();
  if (project.absent.length)
    toast(
      `The marks of ${project.absent.length} image(s) are kept, but their images are missing, such as ${project.absent[0]}.`,
    );
  const asked = Number(location.hash.slice(1));
  await openImage(asked in state.images ? asked : 0);
});
