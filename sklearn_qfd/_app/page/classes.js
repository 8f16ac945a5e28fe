/** The list of classes, with their colours and keys. */

import { chooseClass } from "./actions.js";
import { call } from "./api.js";
import { attempt, byId, element, on } from "./dom.js";
import { whenSaved } from "./edits.js";
import { announce, colourOf, listen, state } from "./state.js";
import { refreshStatus } from "./status.js";

/** @param {string | null} old @param {string | null} name */
async function setClass(old, name) {
  await whenSaved();
  await call("set_class", { old, new: name });
  await refreshStatus();
}

/** @param {string} name @param {number} place */
function row(name, place) {
  const swatch = element("i", { className: "swatch" });
  swatch.style.background = colourOf(name);
  const key = element("kbd", {}, place < 9 ? String(place + 1) : "");
  const rename = () => {
    const typed = prompt("The class's new name:", name);
    if (typed) attempt(() => setClass(name, typed));
  };
  const more = [
    element("button", { className: "more", onclick: rename }, "Rename"),
    element(
      "button",
      { className: "more", onclick: () => attempt(() => setClass(name, null)) },
      "Remove",
    ),
  ].slice(0, state.status.classes.length > 1 ? 2 : 1);
  for (const button of more) button.dataset.for = "mark";
  const choose = element(
    "button",
    { className: "name", onclick: () => chooseClass(name) },
    swatch,
    name,
    key,
  );
  return element("div", { className: name === state.label ? "chosen" : "" }, choose, ...more);
}

listen("classes", () => {
  byId("classes").replaceChildren(...state.status.classes.map(row));
  byId("size").value = state.status.size;
});
listen("tool", () => (byId("size-row").hidden = state.tool !== "point"));

async function addClass() {
  byId("new-class").blur();
  await setClass(null, byId("new-class").value);
  byId("new-class").value = "";
  state.label = state.status.classes.at(-1);
  announce("classes");
}

on("add-class", addClass);
byId("new-class").onkeydown = (event) => void (event.key === "Enter" && attempt(addClass));
on(
  "size",
  () => call("set_size", { size: byId("size").valueAsNumber }).then(refreshStatus),
  "change",
);
