/** Shapes in an image's pixels. A point is [row, column], and a pixel's centre is its index. */

/** @typedef {number[]} Point */
/** @typedef {number[]} Bounds top, left, bottom and right */
/** @typedef {{kind: string, points: Point[], label: string, ignored?: boolean, score?: number}} Drawing */
/** @typedef {Drawing & {id: string, image: string, layer: string, run: number}} Shape */

/** @type {WeakMap<Point[], Bounds>} */
const knownBounds = new WeakMap();

/** @param {{points: Point[]}} drawing */
export function boundsOf({ points }) {
  let bounds = knownBounds.get(points);
  if (!bounds) {
    bounds = [Infinity, Infinity, -Infinity, -Infinity];
    for (const [row, column] of points) {
      bounds = [
        Math.min(bounds[0], row),
        Math.min(bounds[1], column),
        Math.max(bounds[2], row),
        Math.max(bounds[3], column),
      ];
    }
    knownBounds.set(points, bounds);
  }
  return bounds;
}

/** @param {Drawing} drawing */
export function centreOf(drawing) {
  const [top, left, bottom, right] = boundsOf(drawing);
  return [(top + bottom) / 2, (left + right) / 2];
}

/** @param {Drawing} drawing */
export function areaOf(drawing) {
  const [top, left, bottom, right] = boundsOf(drawing);
  return (bottom - top) * (right - left);
}

/** The server's boxes are a centre, a height and a width. @param {number[]} box */
export const fromBox = ([row, column, height, width]) => [
  row - height / 2,
  column - width / 2,
  row + height / 2,
  column + width / 2,
];

/** @param {Bounds} bounds */
export const toBox = ([top, left, bottom, right]) => [
  (top + bottom) / 2,
  (left + right) / 2,
  bottom - top,
  right - left,
];

/** @param {Bounds} bounds @param {Point} point */
export const holds = ([top, left, bottom, right], [row, column], slack = 0) =>
  row >= top - slack && row < bottom + slack && column >= left - slack && column < right + slack;

/** @param {Point} a @param {Point} b */
export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

/** The corners of a box, or else the shape's own points. @param {Drawing} drawing */
export function cornersOf(drawing) {
  if (drawing.kind !== "box") return drawing.points;
  const [top, left, bottom, right] = boundsOf(drawing);
  return [
    [top, left],
    [top, right],
    [bottom, right],
    [bottom, left],
  ];
}

/** @param {Drawing} drawing @param {Point} point @param {number} slack */
export function isUnder(drawing, point, slack) {
  if (!holds(boundsOf(drawing), point, drawing.kind === "point" ? 2 * slack : slack)) return false;
  const { points } = drawing;
  if (points.length < 3) return true;
  let isInside = false;
  points.forEach(([row, column], n) => {
    const [nextRow, nextColumn] = points[(n + 1) % points.length];
    const crosses = row > point[0] !== nextRow > point[0];
    if (crosses && point[1] > column + ((point[0] - row) * (nextColumn - column)) / (nextRow - row))
      isInside = !isInside;
  });
  return isInside || points.some((vertex) => distance(vertex, point) < slack);
}

/**
 * The corners of the box whose axis runs from `start` to `end`, and whose side passes `rim`.
 * @param {Point} start @param {Point} end @param {Point} rim
 */
export function turnedBox(start, end, rim) {
  const length = distance(start, end) || 1;
  const normal = [(start[1] - end[1]) / length, (end[0] - start[0]) / length];
  const reach = Math.max(
    Math.abs((rim[0] - start[0]) * normal[0] + (rim[1] - start[1]) * normal[1]),
    0.5,
  );
  /** @type {[Point, number][]} */
  const corners = [
    [start, 1],
    [end, 1],
    [end, -1],
    [start, -1],
  ];
  return corners.map(([point, sign]) =>
    point.map((value, axis) => value + sign * reach * normal[axis]),
  );
}

/**
 * Return a shape's points with one corner dragged. A box of either kind stays one.
 * @param {Drawing} drawing @param {number} corner @param {Point} to
 */
export function reshaped(drawing, corner, to) {
  const corners = cornersOf(drawing);
  const opposite = corners[(corner + 2) % 4];
  if (drawing.kind === "box") return [opposite, to];
  if (drawing.kind !== "turned") return corners.map((point, n) => (n === corner ? to : point));
  // It turns and grows about the opposite corner, as a product of complex numbers does.
  /** @param {Point} point */
  const offset = (point) => [point[0] - opposite[0], point[1] - opposite[1]];
  const [[a, b], [c, d]] = [offset(to), offset(corners[corner])];
  const [real, imaginary] = [(a * c + b * d) / (c * c + d * d), (b * c - a * d) / (c * c + d * d)];
  return corners
    .map(offset)
    .map(([x, y]) => [
      opposite[0] + x * real - y * imaginary,
      opposite[1] + x * imaginary + y * real,
    ]);
}
