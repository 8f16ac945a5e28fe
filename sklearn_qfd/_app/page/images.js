/** The list of images, and how the open one is shown. */

import { call } from "./api.js";
import { attempt, byId, element, on } from "./dom.js";
import { loadShapes } from "./edits.js";
import { announce, listen, state } from "./state.js";
import { frame, moveTo, wholeImage } from "./view.js";

// A larger image opens on its middle, since showing it whole means reading it whole.
const MOST_PIXELS_AT_ONCE = 3e7;

/** @param {number} image */
export async function openImage(image) {
  if (image === state.image || !(image in state.images)) return;
  const before = state.about;
  const nothing = {
    shapes: new Map(),
    selection: new Set(),
    suggestions: [],
    detections: { shapes: [], centres: [] },
  };
  Object.assign(state, { image, about: null, focus: null }, nothing);
  history.replaceState(null, "", `#${image}`);
  announce("image");
  announce("shapes");
  const about = await call("image", { image });
  if (image !== state.image) return;
  if (before && String(before.bands) === String(about.bands)) about.shown = before.shown;
  state.about = about;
  const [height, width] = about.shape;
  if (height * width > MOST_PIXELS_AT_ONCE) moveTo(height / 2, width / 2, 1);
  else frame(wholeImage());
  showBands();
  // The first tiles are asked for before the shapes, of which there may be very many.
  await new Promise(requestAnimationFrame);
  await loadShapes();
}

function showBands() {
  const about = state.about;
  if (!about) return;
  const boxes = about.bands.map((name, band) => {
    const onchange = () => {
      const others = about.shown.filter((other) => other !== band);
      if (others.length === about.shown.length) about.shown = [...others.slice(-2), band];
      else if (others.length) about.shown = others;
      showBands();
      announce("tiles");
    };
    return element(
      "label",
      {},
      element("input", { type: "checkbox", checked: about.shown.includes(band), onchange }),
      name,
    );
  });
  byId("bands").replaceChildren(...(boxes.length > 1 ? boxes : []));
}

export function listImages() {
  const rows = state.images.map((name, image) => {
    const onclick = () => attempt(() => openImage(image));
    return element(
      "button",
      { role: "option", title: name, onclick },
      element("span", {}, name),
      element("small"),
    );
  });
  for (const row of rows) byId("images").append(row);
}

listen("status", () => {
  [...byId("images").children].forEach((row, image) => {
    const [marks = 0, areas = 0] = state.status.progress[image] ?? [];
    const text = marks || areas ? `${marks}${areas ? ` · ${areas} ✓` : ""}` : "";
    const note = /** @type {HTMLElement} */ (row.lastChild);
    if (note.textContent !== text)
      Object.assign(note, { textContent: text, title: `${marks} marks, ${areas} finished areas` });
  });
});

listen("image", () => {
  byId("images").querySelector('[aria-selected="true"]')?.removeAttribute("aria-selected");
  const row = byId("images").children[state.image];
  row.setAttribute("aria-selected", "true");
  row.scrollIntoView({ block: "nearest" });
});

for (const id of ["black", "white"]) on(id, () => announce("tiles"), "input");
