/** Calls to the server's session. */

export class CallError extends Error {
  /** @param {string} message @param {boolean} mayPass whether trying again may help */
  constructor(message, mayPass) {
    super(message);
    this.mayPass = mayPass;
  }
}

/**
 * @param {string} name
 * @param {object} [given]
 * @returns {Promise<any>}
 */
export async function call(name, given = {}) {
  let response;
  try {
    response = await fetch(`/call/${name}`, { method: "POST", body: JSON.stringify(given) });
  } catch {
    throw new CallError(
      "The server does not answer. Run qfd mark again, and keep this tab open.",
      true,
    );
  }
  if (response.ok) return response.json();
  if (response.status === 403) {
    throw new CallError(
      "The server has been started anew. Open the address that it printed in another tab, and this one will go on.",
      true,
    );
  }
  const { error } = await response
    .json()
    .catch(() => ({ error: "The server has failed. Its terminal says why." }));
  throw new CallError(error, response.status >= 500);
}

/** Let the user choose files, and return their contents in base 64, by name. */
export async function chooseFiles() {
  const input = /** @type {HTMLInputElement} */ (document.getElementById("files"));
  input.value = "";
  await new Promise((resolve) => {
    input.onchange = resolve;
    input.click();
  });
  const entries = [...(input.files ?? [])].map(
    (file) =>
      new Promise((resolve, reject) => {
        const reader = new FileReader();
        reader.onload = () => resolve([file.name, String(reader.result).split("base64,")[1] ?? ""]);
        reader.onerror = () => reject(new Error(`${file.name} cannot be read. Choose it again.`));
        reader.readAsDataURL(file);
      }),
  );
  return Object.fromEntries(await Promise.all(entries));
}
