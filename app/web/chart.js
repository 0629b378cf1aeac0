// SVG charts. A series is {kind, colour, points: [[x, y], ...]}; the points of "bars" add [left, right, low, high].
const MARGIN = { left: 48, right: 12, top: 8, bottom: 36 };
const redraws = new Map();
// Drawn in pixels rather than scaled, so that the text keeps its size in a narrow window.
addEventListener("resize", () => redraws.forEach((redraw) => redraw()));

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function ticks([low, high], most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = decade * [1, 2, 5, 10].find((factor) => (high - low) / (decade * factor) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => +((first + n) * step).toPrecision(10));
}

function outline({ kind, points, radius: r = 2, gap = Infinity }, x, y, floor) {
  const known = points.filter(([a, b]) => Number.isFinite(a) && Number.isFinite(b));
  const join = (draw) => known.map(draw).join("");
  if (kind === "dots" || kind === "rings") {
    return join(([a, b]) => `M${x(a) - r},${y(b)}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`);
  }
  if (kind === "bars") {
    return join(([a, b, left, right, low, high]) =>
      `M${x(left)},${y(b) - 4}v8m0,-4H${x(right)}m0,-4v8M${x(a) - 4},${y(low)}h8m-4,0V${y(high)}m-4,0h8`);
  }
  const line = join(([a, b], n) => `${n && Math.abs(b - known[n - 1][1]) < gap ? "L" : "M"}${x(a)},${y(b)}`);
  return kind === "area" && line ? `${line}V${floor}H${x(known[0][0])}Z` : line;
}

export function chart(host, description) {
  redraws.set(host, () => chart(host, description));
  const { across, up, series, height } = description;
  const width = Math.max(host.clientWidth, 200);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const widened = ([low, high]) => (high > low ? [low, high] : [low - 1, low + 1]);
  const [xs, ys] = [widened(across.range), widened(up.range)];
  // What lies off the chart is pinned to its edge.
  const scale = ([low, high], from, to) => (value) =>
    +(from + (to - from) * Math.min(1, Math.max(0, (value - low) / (high - low)))).toFixed(1);
  const [x, y] = [scale(xs, left, right), scale(ys, bottom, top)];
  const text = (content, attributes) => shape("text", { "text-anchor": "middle", ...attributes }, content);
  host.replaceChildren(shape(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${up.label} against ${across.label}` },
    ...ticks(xs, Math.max(4, width / 70)).flatMap((at) => [
      shape("path", { class: "grid", d: `M${x(at)},${top}V${bottom}` }),
      text(at, { x: x(at), y: bottom + 15 }),
    ]),
    ...(up.ticks ?? ticks(ys, 6)).flatMap((at) => [
      shape("path", { class: "grid", d: `M${left},${y(at)}H${right}` }),
      text(at, { x: left - 6, y: y(at) + 4, "text-anchor": "end" }),
    ]),
    text(across.label, { x: (left + right) / 2, y: height - 4 }),
    text(up.label, { transform: `translate(10,${(top + bottom) / 2}) rotate(-90)` }),
    ...series.map((one) => shape("path", { class: `${one.kind} ${one.colour}`, d: outline(one, x, y, bottom) })),
  ));
}
