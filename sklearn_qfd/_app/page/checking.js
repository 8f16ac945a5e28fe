/** The third step: a person corrects random windows, and the count's interval narrows. */

import { call } from "./api.js";
import { attempt, byId, on } from "./dom.js";
import { loadShapes, whenSaved } from "./edits.js";
import { fromBox } from "./geometry.js";
import { openImage } from "./images.js";
import { announce, listen, state } from "./state.js";
import { showTotal } from "./total.js";
import { frame } from "./view.js";

/** @type {{place: number, image: string, box: number[]} | null} */
let current = null;
let nChecked = 0;
let isBusy = false;

/** @param {string} name @param {number | null} place */
async function go(name, place) {
  if (isBusy) return;
  isBusy = true;
  try {
    await whenSaved();
    const answer = await call(name, { place });
    [current, nChecked, state.run] = [answer.window, answer.windows, answer.run];
    if (current) {
      await openImage(state.images.indexOf(current.image));
      await loadShapes();
    }
    state.focus = current && fromBox(current.box);
    if (state.focus) frame(state.focus, 0.8);
    announce("shapes");
    const more = answer.windowsNeeded
      ? `About ${answer.windowsNeeded} more will give ±10%.`
      : "The count is now within about 10%.";
    byId("check-advice").textContent = current
      ? `Window ${current.place + 1}. Every target whose middle is in the bright area must have one mark. Right-click to remove one, and click to add one. ${more}`
      : "Every window has been checked. Download the counts from the results.";
    showTotal("check-total", answer);
  } finally {
    isBusy = false;
    byId("check-confirm").disabled = !current;
    byId("check-back").disabled = !(current?.place ?? nChecked);
  }
}

export async function confirmWindow() {
  if (!current) return;
  // After a look at another image, the window has to be seen again before it can count.
  await go(state.focus ? "confirm_window" : "open_window", current.place);
}

export const goBack = () => go("open_window", Math.max((current?.place ?? nChecked) - 1, 0));

listen("step survey", () => {
  if (state.step !== "check") return;
  if (state.status.survey) return attempt(() => go("open_window", null));
  byId("check-advice").textContent =
    "There is no count to check yet. Go to the results, and run on all images.";
  byId("check-confirm").disabled = byId("check-back").disabled = true;
});
on("check-confirm", confirmWindow);
on("check-back", goBack);
