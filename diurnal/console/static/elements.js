// The page's building blocks. Text only ever enters as text nodes, so a name cannot become markup.

/** An element from "tag.class.class", its properties, and its children. Empty children are skipped. */
export function h(selector, properties, ...children) {
  const [name, ...classes] = selector.split(".");
  const element = Object.assign(document.createElement(name), properties);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Replace an element's children, unless they look the same: a click or a selection then survives. */
export function fill(element, ...children) {
  const fresh = h("div", {}, children);
  if (fresh.innerHTML !== element.innerHTML) element.replaceChildren(...fresh.childNodes);
}

export const card = (title, ...content) => h("section.card", {}, title && h("h2", {}, title), content);
export const faint = (...text) => h("p.faint", {}, text);
export const tag = (text, tone = "") => h(`span.tag.${tone}`, {}, text);
export const link = (page, name) => h("a", { href: `#/${page}/${encodeURIComponent(name)}` }, name);
export const csv = (path) => h("a.faint", { href: `api/${path}?format=csv`, download: `${path}.csv` }, "CSV");

export const tile = (label, figure, remark, tone = "") =>
  h(`div.card.${tone}`, {}, faint(label), h("strong", {}, figure), remark && faint(remark));

/** Each column is [heading, a function from a row to its cell, classes]. */
export function table(columns, rows) {
  const line = (cell, content) => columns.map((column) => h(`${cell}.${column[2] ?? ""}`, {}, content(column)));
  const body = rows.map((row) => h(row.stale ? "tr.stale" : "tr", {}, line("td", (column) => column[1](row))));
  return h("table", {}, h("thead", {}, h("tr", {}, line("th", (column) => column[0]))), h("tbody", {}, body));
}

export const searchBox = (placeholder, oninput) =>
  h("input", { type: "search", placeholder, ariaLabel: placeholder, oninput });

export const cutShort = ({ rows, total }) =>
  total > rows.length && faint(`Showing ${rows.length} of ${total.toLocaleString("en")}. Search to find the others.`);
