// Making elements. Strings become text nodes and nothing else, which the page's security policy enforces.

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @returns {T}
 */
export function find(selector, type) {
  const found = document.querySelector(selector);
  if (!(found instanceof type)) throw new TypeError(`the page has no ${type.name} ${selector}`);
  return found;
}

/**
 * @template {Element} T
 * @param {T} element
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  for (const child of children) element.append(child);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
export function html(tag, attributes, children = []) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
export function svg(tag, attributes, children = []) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @param {HTMLTableElement} table
 * @param {string[]} headings
 * @param {string[][]} rows
 */
export function fillTable(table, headings, rows) {
  /** @type {(tag: "th" | "td", cells: string[]) => HTMLElement} */
  const row = (tag, cells) =>
    html(
      "tr",
      {},
      cells.map((cell) => html(tag, {}, [cell])),
    );
  const body = rows.map((cells) => row("td", cells));
  table.replaceChildren(html("thead", {}, [row("th", headings)]), html("tbody", {}, body));
}

/**
 * Calls `redraw` when the width of `element` changes.
 * @param {Element} element
 * @param {() => void} redraw
 */
export function onResize(element, redraw) {
  let width = 0;
  new ResizeObserver(() => {
    // A frame later, since an observer that changes what it observes is reported as an error.
    if (element.clientWidth > 0 && element.clientWidth !== width) requestAnimationFrame(redraw);
    width = element.clientWidth;
  }).observe(element);
}

/**
 * Scrolls to results that lie above their form, as they do on a phone.
 * @param {Element} results
 */
export function reveal(results) {
  if (results.getBoundingClientRect().left < 100) results.scrollIntoView();
}
