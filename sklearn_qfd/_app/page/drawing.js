/** Draw the image and all that lies on it. Marks are solid, and suggestions dashed. */

import { byId, figure } from "./dom.js";
import { boundsOf, centreOf, cornersOf } from "./geometry.js";
import { activeLayer, colourOf, isSaved, listen, shapesOf, state } from "./state.js";
import { drawImage } from "./tiles.js";
import { canvas, toScreen, view, visibleBounds } from "./view.js";

/** @import {Drawing} from "./geometry.js" */

const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
const MOST_OUTLINES = 2500; // in view; more are drawn as dots, to keep panning smooth
const POINT_RADIUS = 5;
const DOT = 2; // its side on the screen
let isRequested = false;

/** @param {Drawing} drawing */
function trace(drawing) {
  const [first, ...others] = cornersOf(drawing).map(toScreen);
  if (drawing.kind === "point") {
    const radius = Math.max(POINT_RADIUS, (state.status.size * view.zoom) / 2);
    context.moveTo(first[0] + radius, first[1]);
    return context.arc(first[0], first[1], radius, 0, 2 * Math.PI);
  }
  context.moveTo(first[0], first[1]);
  for (const [x, y] of others) context.lineTo(x, y);
  context.closePath();
}

const dots = new OffscreenCanvas(1, 1);

/**
 * Draw dots from rows and columns by turns. They are set as pixels of one picture, since
 * tens of thousands of calls to the canvas would take several frames.
 * @param {number[]} centres
 * @param {string} colour
 */
function drawDots(centres, colour) {
  const [across, down] = [view.width, view.height].map((side) => Math.ceil(side / DOT));
  if (!centres.length || !across || !down) return;
  const picture = new ImageData(across, down);
  const [left, top] = toScreen([0, 0]);
  for (let n = 0; n < centres.length; n += 2) {
    const x = Math.floor((left + centres[n + 1] * view.zoom) / DOT);
    const y = Math.floor((top + centres[n] * view.zoom) / DOT);
    if (x >= 0 && x < across && y >= 0 && y < down) picture.data[4 * (y * across + x) + 3] = 255;
  }
  Object.assign(dots, { width: across, height: down });
  const paper = /** @type {OffscreenCanvasRenderingContext2D} */ (dots.getContext("2d"));
  paper.putImageData(picture, 0, 0);
  Object.assign(paper, { globalCompositeOperation: "source-in", fillStyle: colour });
  paper.fillRect(0, 0, across, down);
  context.imageSmoothingEnabled = false;
  context.drawImage(dots, 0, 0, DOT * across, DOT * down);
}

/**
 * @param {Drawing[]} drawings
 * @param {{colour?: string, dash?: number[], width?: number, fill?: number}} style
 */
function drawAll(drawings, { colour, dash = [], width = 2, fill = 0 }) {
  const [top, left, bottom, right] = visibleBounds();
  const visible = drawings.filter((drawing) => {
    const bounds = boundsOf(drawing);
    return bounds[2] >= top && bounds[3] >= left && bounds[0] <= bottom && bounds[1] <= right;
  });
  for (const label of new Set(visible.map((drawing) => (colour ? "" : drawing.label)))) {
    const members = colour ? visible : visible.filter((drawing) => drawing.label === label);
    const paint = colour ?? colourOf(label);
    if (visible.length > MOST_OUTLINES) {
      drawDots(members.flatMap(centreOf), paint);
      continue;
    }
    // One path for each shape, since a long path is far slower to rasterise.
    for (const drawing of members) {
      context.beginPath();
      trace(drawing);
      if (visible.length < MOST_OUTLINES / 5) {
        Object.assign(context, { fillStyle: paint, globalAlpha: fill }).fill("evenodd");
        Object.assign(context, {
          strokeStyle: "#000",
          globalAlpha: 0.55,
          lineWidth: width + 1.5,
        }).setLineDash([]);
        context.stroke();
      }
      Object.assign(context, {
        strokeStyle: paint,
        globalAlpha: 1,
        lineWidth: visible.length < MOST_OUTLINES / 5 ? width : 1,
      }).setLineDash(dash);
      context.stroke();
    }
  }
}

/** Dim all but the area in focus. @param {number[]} bounds */
function drawFocus([top, left, bottom, right]) {
  const box = {
    kind: "box",
    label: "",
    points: [
      [top, left],
      [bottom, right],
    ],
  };
  context.beginPath();
  context.rect(0, 0, view.width, view.height);
  trace(box);
  Object.assign(context, { fillStyle: "#0007" }).fill("evenodd");
  drawAll([box], { colour: "#fff", width: 1.5 });
}

function drawShapes() {
  if (state.step === "results") {
    drawDots(state.detections.centres, colourOf(""));
    drawAll(state.detections.shapes, { width: 1.5 });
    drawAll(shapesOf("zone"), { colour: "#56b4e9", dash: [10, 4], fill: 0.08 });
    Object.assign(context, { fillStyle: "#fff", font: "600 13px system-ui", textAlign: "center" });
    for (const zone of shapesOf("zone"))
      context.fillText(zone.label, .../** @type {[number, number]} */ (toScreen(centreOf(zone))));
  } else {
    if (state.step === "mark") {
      drawAll(shapesOf("area"), { colour: "#00c292", width: 1, fill: 0.1 });
      drawAll(state.suggestions, { dash: [4, 4], width: 1.5 });
    }
    const marks = shapesOf(activeLayer());
    drawAll(
      marks.filter((mark) => !mark.ignored),
      { fill: 0.14 },
    );
    drawAll(
      marks.filter((mark) => mark.ignored),
      { colour: "#bbb", dash: [1, 4] },
    );
  }
  if (state.focus) drawFocus(state.focus);
  const selected = [...state.selection];
  drawAll(selected.filter(isSaved), { colour: "#fff", fill: 0.2 });
  drawAll(
    selected.filter((item) => !isSaved(item)),
    { colour: "#fff", dash: [4, 4], fill: 0.2 },
  );
  drawAll(state.sketch, { colour: "#fff", width: 1 });
  if (selected.length === 1 && isSaved(selected[0])) {
    context.fillStyle = "#fff";
    for (const [x, y] of cornersOf(selected[0]).map(toScreen)) context.fillRect(x - 3, y - 3, 6, 6);
  }
}

function showScale() {
  const { pixelWidth = 1, unit = "px" } = state.about ?? {};
  const most = (120 * pixelWidth) / view.zoom;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = power * ([5, 2].find((digit) => digit * power <= most) ?? 1);
  byId("scale-text").textContent = `${figure(length)} ${unit}`;
  byId("scale-bar").style.width = `${(length / pixelWidth) * view.zoom}px`;
}

function draw() {
  isRequested = false;
  const [width, height] = [view.width, view.height].map((side) =>
    Math.round(side * devicePixelRatio),
  );
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, view.width, view.height);
  drawImage(context);
  if (state.about && !state.isBare) drawShapes();
  showScale();
}

listen("view tiles shapes selection suggestions step classes", () => {
  if (!isRequested) requestAnimationFrame(draw);
  isRequested = true;
});
