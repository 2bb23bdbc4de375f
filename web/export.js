// Taking things out of the page: downloads, and commands on the clipboard.

import { html } from "./dom.js";

/**
 * @param {string} name
 * @param {Blob} content
 */
export function download(name, content) {
  const link = html("a", { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/**
 * @param {string} name
 * @param {(string | number)[][]} rows Of numbers and plain words.
 */
export function downloadCsv(name, rows) {
  download(name, new Blob([rows.map((row) => `${row.join(",")}\n`).join("")], { type: "text/csv" }));
}

/**
 * Makes a button copy a text. The clipboard's own interface is missing from pages that come over plain HTTP from
 * another machine.
 * @param {HTMLButtonElement} button
 * @param {() => string} text
 */
export function copyOnClick(button, text) {
  const label = button.textContent;
  /** @param {ClipboardEvent} event */
  const supply = (event) => {
    event.preventDefault();
    event.clipboardData?.setData("text/plain", text());
  };
  button.onclick = () => {
    document.addEventListener("copy", supply);
    button.textContent = document.execCommand("copy") ? "Copied" : "Not allowed";
    document.removeEventListener("copy", supply);
    setTimeout(() => button.replaceChildren(label), 1500);
  };
}
