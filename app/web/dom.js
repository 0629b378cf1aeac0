// Builds elements. Strings only ever become text nodes, so a file's name or id cannot become markup.
export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const swatch = (name, colour) => element("span", { className: `swatch ${colour}` }, name);

export function fillTable(id, headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  byId(id).replaceChildren(row("th", headings), ...rows.map((cells) => row("td", cells)));
}

export function fillSelect(id, labels, chosen = 0) {
  byId(id).replaceChildren(...labels.map((label) => new Option(label)));
  byId(id).selectedIndex = chosen < labels.length ? Math.max(chosen, 0) : 0;
}
