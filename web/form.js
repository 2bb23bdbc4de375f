// Reading forms into JSON, and showing what is wrong with them. Judging the values is left to the service.

import { html } from "./dom.js";

/** A failure to tell the user about, with the request's field at fault if there is one. */
export class Problem extends Error {
  /**
   * @param {string} detail
   * @param {string} [field]
   */
  constructor(detail, field) {
    super(detail);
    this.field = field?.split(/[.[]/)[0];
  }
}

/**
 * @param {HTMLFormElement} form
 * @param {string} name
 */
export function control(form, name) {
  const found = form.elements.namedItem(name);
  if (found instanceof HTMLInputElement || found instanceof HTMLSelectElement) return found;
  throw new TypeError(`${form.id} has no field ${name}`);
}

/**
 * What was typed, as JSON: a number if it is one, or else a string for the service to complain about.
 * @param {string} typed
 */
export function literal(typed) {
  const text = typed.trim().replaceAll("−", "-");
  // A seed may have more digits than a JavaScript number.
  if (/^[1-9]\d*$/.test(text)) return text;
  return JSON.stringify(text && Number.isFinite(Number(text)) ? Number(text) : text);
}

/**
 * The members of a JSON object, for those of the named fields that are filled in.
 * @param {HTMLFormElement} form
 * @param {string[]} names
 */
export function members(form, names) {
  const given = names.map((name) => control(form, name)).filter((field) => !field.disabled && field.value.trim());
  return given.map((field) => `"${field.name}": ${literal(field.value)}`);
}

/** @param {HTMLFormElement} form */
export function clearProblem(form) {
  form.querySelector(".problem")?.remove();
  for (const field of form.querySelectorAll("[aria-invalid]")) {
    field.removeAttribute("aria-invalid");
    field.removeAttribute("aria-describedby");
  }
}

/**
 * @param {HTMLFormElement} form
 * @param {string | undefined} name
 */
export function fieldFor(form, name) {
  const quoted = `"${CSS.escape(name ?? "")}"`;
  return form.querySelector(`[name=${quoted}]:enabled`) ?? form.querySelector(`[data-fields~=${quoted}]`);
}

/**
 * Shows a problem under the row of the field at fault, or else under the buttons.
 * @param {HTMLFormElement} form
 * @param {Problem} problem
 */
export function showProblem(form, problem) {
  clearProblem(form);
  const message = html("p", { class: "problem", id: `${form.id}-problem`, role: "alert" }, [problem.message]);
  const field = fieldFor(form, problem.field);
  if (field instanceof HTMLElement) {
    field.closest("details")?.setAttribute("open", "");
    const top = field.closest(".fields > *")?.getBoundingClientRect().top;
    const cells = [...form.querySelectorAll(".fields > *")];
    cells.findLast((cell) => cell.getBoundingClientRect().top === top)?.after(message);
    field.setAttribute("aria-invalid", "true");
    field.setAttribute("aria-describedby", message.id);
    (field.querySelector("input") ?? field).focus();
  } else {
    form.append(message);
  }
  message.scrollIntoView({ block: "nearest" });
}

/** Runs one task at a time: a new one cancels the last. */
export class Runner {
  #controller = new AbortController();

  /**
   * Resolves to whether the task succeeded. Its problem, if it has one, appears in `form`.
   * @param {HTMLFormElement} form
   * @param {(signal: AbortSignal) => Promise<void>} task
   */
  async run(form, task) {
    this.cancel();
    this.#controller = new AbortController();
    const { signal } = this.#controller;
    clearProblem(form);
    try {
      await task(signal);
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      showProblem(form, error instanceof Problem ? error : new Problem(String(error)));
      if (!(error instanceof Problem)) reportError(error);
      return false;
    }
  }

  cancel() {
    this.#controller.abort();
  }
}
