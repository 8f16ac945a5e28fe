/** The second step: run on all images, and show counts, measurements and downloads. */

import { call } from "./api.js";
import { attempt, byId, coalesced, element, figure, fillTable, on } from "./dom.js";
import { whenSaved } from "./edits.js";
import { fromBox, toBox } from "./geometry.js";
import { openImage } from "./images.js";
import { announce, listen, state } from "./state.js";
import { bringIn, refreshStatus } from "./status.js";
import { showTotal } from "./total.js";
import { frame, visibleBounds } from "./view.js";

const DOWNLOADS = {
  "counts.csv": "Counts",
  "targets.csv": "Targets",
  "targets.gpkg": "Layer",
  "figure.pdf": "Figure",
  "model.skops": "Model",
};
const HEADS = { group: "Group", image_path: "Image", zone: "Zone", class: "Class" };
const MOST_ROWS = 1000;
const listing = { falling: true, page: 0 };
let nChecked = 0;

const isShown = () => state.step === "results" && Boolean(state.status.survey);

/** @param {string} id @param {string[]} values @param {string} chosen */
function fillSelect(id, values, chosen, prefix = "") {
  const options = values.map((value) =>
    element("option", { value, selected: value === chosen }, prefix + value.replaceAll("_", " ")),
  );
  byId(id).replaceChildren(...options);
}

/** @param {Record<string, any[]>} table */
function showCounts(table) {
  const heads = Object.entries(HEADS).filter(
    ([name]) => name in table && (name !== "class" || new Set(table.class).size > 1),
  );
  const rows = (table.count ?? []).slice(0, MOST_ROWS).map((count, n) => ({
    cells: [
      ...heads.map(([name]) => table[name][n]),
      figure(count),
      count === null
        ? "no data"
        : `${figure(Math.floor(table.low[n]))}–${figure(Math.ceil(table.high[n]))}${table.checked[n] ? " ✓" : ""}`,
      `${figure(table.area[n])} ${table.unit[n] ? `${table.unit[n]}²` : ""}`,
    ],
    go: table.image_path && (() => openImage(state.images.indexOf(table.image_path[n]))),
  }));
  fillTable("counts", [...heads.map(([, title]) => title), "Count", "Range", "Area seen"], rows);
}

/** @param {number} [threshold] */
async function showResults(threshold) {
  byId("results").hidden = !state.status.survey;
  if (!isShown()) return;
  const summary = await call("results", { by: byId("by").value || null, threshold });
  nChecked = summary.windows;
  showTotal("total", summary);
  const notes = [
    ...(summary.isStale
      ? ["The model, the zones or the groups have changed since this run. Run again to use them."]
      : []),
    ...summary.notes,
  ];
  byId("notes").replaceChildren(...notes.map((note) => element("li", {}, note)));
  fillSelect("by", summary.splits, summary.by, "by ");
  showCounts(summary.table);
  const measures = /** @type {string[]} */ (summary.measures);
  fillSelect(
    "measure",
    measures,
    [byId("measure").value, "area", "score"].find((name) => measures.includes(name)) ?? "",
  );
  Object.assign(byId("threshold"), {
    min: summary.modelThreshold - 2,
    max: summary.modelThreshold + 6,
    value: summary.threshold,
  });
  byId("listed").textContent =
    `${figure(summary.listed)} targets are listed, with a chance of at least ${figure(100 / (1 + Math.exp(-summary.threshold)))}% each. The count allows for doubtful and missed ones, whatever the threshold.`;
  showDetections();
  await showTargets();
}

/** @param {string} tag @param {Record<string, string | number>} attributes */
function svg(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.textContent = text;
  return node;
}

async function showTargets() {
  const measure = byId("measure").value;
  const { rows, total, edges, heights, unit } = await call("targets", { measure, ...listing });
  const suffix =
    measure === "area"
      ? ` ${unit}²`
      : /length|width|height|perimeter/.test(measure)
        ? ` ${unit}`
        : "";
  const [tallest, step] = [Math.max(...heights, 1), 300 / heights.length];
  byId("histogram").replaceChildren(
    ...heights.map((/** @type {number} */ height, /** @type {number} */ n) =>
      svg("rect", {
        x: n * step,
        y: 72 - (70 * height) / tallest,
        width: step - 1,
        height: (70 * height) / tallest,
      }),
    ),
    svg("text", { x: 0, y: 86 }, figure(edges[0] ?? null)),
    svg("text", { x: 300, y: 86, "text-anchor": "end" }, figure(edges.at(-1) ?? null) + suffix),
  );
  const lines = rows.map((/** @type {any} */ row) => ({
    cells: [row.image, row.label, figure(row.value) + suffix],
    async go() {
      await openImage(state.images.indexOf(row.image));
      state.focus = fromBox([row.box[0], row.box[1], 1.5 * row.box[2], 1.5 * row.box[3]]);
      frame(state.focus, 0.25);
    },
  }));
  fillTable("targets", ["Image", "Class", measure.replaceAll("_", " ")], lines);
  byId("page-back").disabled = !listing.page;
  byId("page-on").disabled = rows.length < 50 || 50 * (listing.page + 1) >= total;
}

const showDetections = coalesced(async () => {
  if (!isShown() || !state.about) return;
  const image = state.image;
  const [row, column, height, width] = toBox(visibleBounds());
  const detections = await call("detections", {
    image,
    view: [row, column, 1.3 * height, 1.3 * width],
  });
  if (image === state.image) state.detections = detections;
  announce("shapes");
}, 120);

function showProgress() {
  const { isSurveying, doing, done, total, problem, survey, groups } = state.status;
  byId("run").disabled = isSurveying;
  byId("cancel").hidden = byId("progress").hidden = !isSurveying;
  if (doing === "scanning") Object.assign(byId("progress"), { max: total, value: done });
  else byId("progress").removeAttribute("value");
  let text = survey ? "" : "This finds the targets in every image, counts them and measures them.";
  if (isSurveying)
    text =
      doing === "scanning"
        ? `Scanned ${done} of ${total} images.`
        : "First, the model is trained on your latest marks…";
  Object.assign(byId("run-state"), {
    textContent: (!isSurveying && problem) || text,
    className: !isSurveying && problem ? "problem" : "",
  });
  byId("zones-summary").textContent = `Zones and groups${groups ? ` (${groups} groups)` : ""}`;
}

/** Fetch a file first, so that an error is shown and not saved. @param {string} name */
async function download(name) {
  const query = new URLSearchParams({ image: String(state.image), by: byId("by").value });
  const response = await fetch(`/download/${name}?${query}`);
  if (!response.ok) throw new Error((await response.json()).error);
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @param {Partial<typeof listing>} change */
const relist = (change) => Object.assign(listing, change) && showTargets();

byId("downloads").append(
  ...Object.entries(DOWNLOADS).map(([name, text]) =>
    element("button", { title: name, onclick: () => attempt(() => download(name)) }, text),
  ),
);
listen("status", showProgress);
listen("survey", () => byId("by").replaceChildren());
listen("step survey", () => attempt(showResults));
listen("view", showDetections);
on("run", async () => {
  if (
    nChecked &&
    !confirm(
      `A new run needs new checks, and the ${nChecked} checked windows will not count towards it. Run again?`,
    )
  )
    return;
  await whenSaved();
  await call("start_survey");
  await refreshStatus();
});
on("cancel", () => call("cancel_survey").then(refreshStatus));
on("by", () => showResults(), "change");
on(
  "threshold",
  () => Object.assign(listing, { page: 0 }) && showResults(byId("threshold").valueAsNumber),
  "change",
);
on("measure", () => relist({ page: 0 }), "change");
on("reverse", () => relist({ falling: !listing.falling, page: 0 }));
on("page-back", () => relist({ page: listing.page - 1 }));
on("page-on", () => relist({ page: listing.page + 1 }));
on("import-zones", () => bringIn("zones"));
on("import-groups", () => bringIn("groups"));
on("set-groups", () => call("set_groups", { pattern: byId("pattern").value }).then(refreshStatus));
