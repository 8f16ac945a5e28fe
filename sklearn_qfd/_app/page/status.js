/** Keep up with the server: its model, its classes, and edits from other tabs. */

import { call, chooseFiles } from "./api.js";
import { toast } from "./dom.js";
import { keepUpWith } from "./edits.js";
import { announce, state } from "./state.js";

export async function refreshStatus() {
  const status = await call("status");
  const before = state.status;
  state.status = status;
  if (!status.classes.includes(state.label)) state.label = status.classes[0];
  announce("status");
  if (
    JSON.stringify([status.classes, status.size]) !== JSON.stringify([before.classes, before.size])
  )
    announce("classes");
  if (status.model !== before.model) announce("model");
  if (status.survey !== before.survey) announce("survey");
  await keepUpWith(status.revision);
}

/** Let the user choose files of marks, zones or groups, and add what they hold. @param {string} kind */
export async function bringIn(kind, given = {}) {
  const { added, notes } = await call("bring_in", { kind, uploads: await chooseFiles(), ...given });
  toast(
    [kind === "groups" ? "The groups are set." : `${added} ${kind} were added.`, ...notes].join(
      " ",
    ),
  );
  await refreshStatus();
  announce("saved");
}
