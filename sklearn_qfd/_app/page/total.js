/** The count with its range, as the results and the check both show it. */

import { byId, element, figure } from "./dom.js";

/**
 * @param {string} id
 * @param {{count: number | null, low: number | null, high: number | null, isChecked: boolean, windows: number}} estimate
 */
export function showTotal(id, { count, low, high, isChecked, windows }) {
  const isExact = isChecked && low === high;
  const range =
    isExact || low === null || high === null
      ? ""
      : `${figure(Math.floor(low))} to ${figure(Math.ceil(high))}`;
  let note = `Checked in ${windows} windows. The range is a 95% interval.`;
  if (isExact) note = "Exact: every window has been checked.";
  if (!isChecked) note = "Unchecked. This is the model's own count, which may be far off.";
  byId(id).replaceChildren(
    element("b", {}, figure(count === null ? null : Math.round(count))),
    range,
    element("small", {}, note),
  );
}
