// The two files of a form: its samples and its codes. The service reads them, so any of its formats will do.

import { control } from "./form.js";

/**
 * @param {HTMLFormElement} form
 * @param {"signal" | "codes"} name
 */
export function filesOf(form, name) {
  const input = control(form, name);
  return input instanceof HTMLInputElement ? [...(input.files ?? [])] : [];
}

/**
 * @param {HTMLFormElement} form
 * @param {"signal" | "codes"} name
 * @param {File[]} files
 */
export function setFiles(form, name, files) {
  const input = control(form, name);
  const transfer = new DataTransfer();
  for (const file of files) transfer.items.add(file);
  if (input instanceof HTMLInputElement) input.files = transfer.files;
}

/**
 * Calls `changed` when files are chosen, or dropped anywhere on `area`. A dropped file holds the codes if it is dropped
 * on their box or is named for them.
 * @param {HTMLFormElement} form
 * @param {HTMLElement} area
 * @param {(names: string[]) => void} changed Is told which of the two were replaced.
 */
export function onFiles(form, area, changed) {
  area.addEventListener("dragover", (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
  area.addEventListener("drop", (event) => {
    const files = [...(event.dataTransfer?.files ?? [])];
    if (files.length === 0) return;
    event.preventDefault();
    const target = event.target instanceof HTMLInputElement && event.target.type === "file" ? event.target.name : "";
    const codes = files.filter(({ name }) => (target ? target === "codes" : /code/i.test(name))).slice(0, 1);
    const signal = target === "codes" ? [] : files.filter((file) => !codes.includes(file));
    if (codes.length > 0) setFiles(form, "codes", codes);
    if (signal.length > 0) setFiles(form, "signal", signal);
    changed([...(codes.length > 0 ? ["codes"] : []), ...(signal.length > 0 ? ["signal"] : [])]);
  });
  for (const name of ["signal", "codes"]) control(form, name).addEventListener("change", () => changed([name]));
}

/**
 * The form's files, and those of the named fields that are filled in.
 * @param {HTMLFormElement} form
 * @param {string[]} names
 */
export function partsOf(form, names) {
  const parts = new FormData();
  for (const [name, value] of new FormData(form)) {
    const isGiven = value instanceof File ? value.name !== "" : names.includes(name) && value.trim() !== "";
    if (isGiven) parts.append(name, value);
  }
  return parts;
}
