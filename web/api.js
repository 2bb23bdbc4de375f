// Talking to the service.

import { find } from "./dom.js";
import { clearProblem, Problem, showProblem } from "./form.js";

const dialog = find("#key-dialog", HTMLDialogElement);
const keyForm = find("#key-form", HTMLFormElement);
const keyInput = find("#key-form input", HTMLInputElement);

const KEY = "despread.key";
let key = remembered();
/** @type {Promise<boolean> | undefined} */
let asking;

/** Browsers that block cookies refuse storage too. The key then lasts until the page is left. */
function remembered(newKey = "") {
  try {
    if (newKey) sessionStorage.setItem(KEY, newKey);
    return sessionStorage.getItem(KEY) ?? "";
  } catch {
    return newKey;
  }
}

/** Resolves to whether a key was given. Requests that are refused together share one question. */
function askForKey() {
  asking ??= new Promise((resolve) => {
    keyForm.reset();
    clearProblem(keyForm);
    dialog.returnValue = "";
    dialog.onclose = () => {
      asking = undefined;
      if (dialog.returnValue) key = remembered(keyInput.value.trim());
      resolve(Boolean(dialog.returnValue));
    };
    dialog.showModal();
    if (key) showProblem(keyForm, new Problem("The service refused that key.", "key"));
  });
  return asking;
}

/** @param {Response} response */
async function problemOf(response) {
  // A proxy in between may answer with a page of its own.
  const { detail, field } = (await response.json().catch(() => null)) ?? {};
  return new Problem(detail ?? `The service answered ${response.status} ${response.statusText}.`, field);
}

/**
 * Posts `body`, or gets if there is none. Throws a Problem unless the reply is good.
 * @param {string} path
 * @param {{body?: string | FormData, signal?: AbortSignal, accept?: string}} options
 * @returns {Promise<Response>}
 */
export async function call(path, { body, signal, accept = "*/*" } = {}) {
  for (;;) {
    // A header holds bytes, and the service compares them with the key's UTF-8.
    const bytes = String.fromCharCode(...new TextEncoder().encode(key));
    const headers = { Accept: accept, ...(key && { Authorization: `Bearer ${bytes}` }) };
    const request = { method: body === undefined ? "GET" : "POST", body, headers, signal };
    const response = await fetch(path, request).catch(() => {
      const other =
        body instanceof FormData ? " A file may also have changed since it was chosen, or be too large." : "";
      throw new Problem(`The service does not answer. Is it still running?${other}`);
    });
    if (response.ok) return response;
    if (response.status !== 401) throw await problemOf(response);
    if (!(await askForKey())) throw new Problem("This service needs an API key. Try again to enter it.");
  }
}

/**
 * The lines of a reply, as they arrive. They end without a word if the connection breaks.
 * @param {Response} response
 */
export async function* lines(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let unfinished = ""; ; ) {
    const chunk = await reader?.read().catch(() => undefined);
    if (!chunk || chunk.done) return;
    const parts = (unfinished + chunk.value).split("\n");
    unfinished = parts.pop() ?? "";
    yield* parts;
  }
}

/**
 * A shell command that posts `body`, run in the folder that has its files. The key stays out of it.
 * @param {string} path
 * @param {string | FormData} body
 */
export function curl(path, body) {
  /** @param {string} text */
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const command = `curl ${quoted(new URL(path, location.href).href)}${key ? ' -H "Authorization: Bearer $KEY"' : ""}`;
  if (body instanceof FormData) {
    // Within double quotes, curl takes a name's commas and semicolons literally.
    const parts = [...body].map(([name, value]) =>
      value instanceof File
        ? `-F ${quoted(`${name}=@"${value.name.replace(/["\\]/g, "\\$&")}"`)}`
        : `--form-string ${quoted(`${name}=${value}`)}`,
    );
    return [command, ...parts].join(" \\\n  ");
  }
  // Systems limit a program's arguments, but not those of the shell's own printf.
  return body.length < 20_000
    ? `${command} --data-raw ${quoted(body)}`
    : `printf %s ${quoted(body)} | ${command} --data-binary @-`;
}
