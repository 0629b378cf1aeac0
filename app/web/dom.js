// Builds elements. Strings only ever become text nodes, so a file's name or id cannot become markup.
export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const button = (text, onclick, properties) =>
  element("button", { type: "button", onclick, ...properties }, text);

// Joins those that apply.
export const sentences = (...some) => some.filter(Boolean).join(" ");

// Each row maps headings to cells. A column in which no row has a cell is left out.
export function fillTable(id, rows) {
  const headings = Object.keys(rows[0] ?? {}).filter((heading) => rows.some((row) => row[heading] != null));
  const cell = (row, heading) => {
    const node = element("td", {}, row[heading] ?? "–");
    node.dataset.heading = heading; // A narrow screen shows it beside the figure.
    return node;
  };
  byId(id).replaceChildren(
    element("tr", {}, ...headings.map((heading) => element("th", {}, heading))),
    ...rows.map((row) => element("tr", {}, ...headings.map((heading) => cell(row, heading)))),
  );
}

// Keeps the choice if it is still on offer, and hides a list that leaves nothing to choose.
export function offer(id, values, usual = values[0]) {
  const select = byId(id);
  const chosen = [select.value, String(usual)].find((one) => values.map(String).includes(one));
  select.replaceChildren(...values.map((value) => new Option(value)));
  if (chosen) select.value = chosen;
  select.closest("label").hidden = values.length < 2;
  return select.selectedIndex;
}
