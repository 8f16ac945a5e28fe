/** Small helpers for the page. Text only ever goes in as text, never as HTML. */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/**
 * @param {string} tag
 * @param {Record<string, unknown>} properties
 * @param {(Node | string)[]} children
 */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

let toastTimer = 0;

/** Show a message over the image for a while. @param {unknown} message */
export function toast(message) {
  const box = byId("toast");
  box.textContent = message instanceof Error ? message.message : String(message);
  box.className = message instanceof Error ? "problem" : "";
  box.hidden = false;
  box.onclick = () => (box.hidden = true);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (box.hidden = true), 3000 + 50 * box.textContent.length);
}

/**
 * Have a control do something, and show any error.
 * @param {string} id
 * @param {() => unknown} action
 */
export function on(id, action, event = "click") {
  byId(id).addEventListener(event, () => attempt(action));
}

/** @param {() => unknown} action */
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    toast(error);
  }
}

/**
 * Return a function that runs an action soon, and never twice at once.
 * @param {() => Promise<unknown>} action
 * @param {number} delay in milliseconds
 */
export function coalesced(action, delay) {
  let timer = 0;
  let isRunning = false;
  let isWanted = false;
  async function run() {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    while (isWanted) {
      isWanted = false;
      await attempt(action);
    }
    isRunning = false;
  }
  return () => {
    clearTimeout(timer);
    timer = setTimeout(run, delay);
  };
}

/** @param {number | null} value */
export function figure(value) {
  if (value === null) return "–";
  const digits =
    Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en", digits);
}

/**
 * @param {string} id
 * @param {string[]} header
 * @param {{cells: string[], go?: () => unknown}[]} rows
 */
export function fillTable(id, header, rows) {
  const lines = rows.map(({ cells, go }) => {
    const line = element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
    if (go) {
      line.tabIndex = 0;
      line.onclick = () => attempt(go);
      line.onkeydown = (event) => void (event.key === "Enter" && attempt(go));
    }
    return line;
  });
  byId(id).replaceChildren(
    element("tr", {}, ...header.map((name) => element("th", {}, name))),
    ...lines,
  );
}
