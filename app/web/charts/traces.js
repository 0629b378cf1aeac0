// How traces look. Estimators that agree lie on top of each other, so each is drawn smaller than the one beneath it.
import { clamp, extent, quantile } from "../numbers.js";

export const INK = "#14243b";
export const GREY = "#8593a6";
export const TRUTH = { name: "truth", colour: INK };
const ALARM = "#d11a2a";
const SYMBOLS = ["circle-open", "diamond-open", "square-open", "triangle-up-open", "triangle-down-open"];
// Error bars reach this many standard deviations to either side.
export const BAR_STDS = 2;
// A colour scale spans this much at most, so that one deep fade does not wash out the rest.
const COLOUR_RANGE_DB = 40;

// plotly reads its strings as a kind of HTML.
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// Traces of one name, in several panels, share an entry in the legend.
const named = (name) => ({ name: plain(name), legendgroup: plain(name) });

export function line({ name, colour }, rank, count) {
  const above = count - 1 - rank;
  const opacity = above ? clamp(0.95 - 0.25 * above, [0.35, 1]) : 1;
  return { ...named(name), mode: "lines", opacity, line: { color: colour, width: 1.3 + 2.2 * above } };
}

export const truthLine = () => ({
  ...named(TRUTH.name),
  mode: "lines",
  line: { color: INK, width: 1.2, dash: "3px,4px" },
});

export function markers({ name, colour }, rank, count) {
  const marker = {
    color: colour,
    symbol: SYMBOLS[rank % SYMBOLS.length],
    size: 9 + 6 * (count - 1 - rank),
    line: { width: 1.8 },
  };
  return { ...named(name), mode: "markers", marker };
}

const cross = (name, colour, symbol, size, width) => ({
  ...named(name),
  mode: "markers",
  marker: { symbol, size, color: colour, line: { color: colour, width } },
});

export const truthMarkers = () => cross(TRUTH.name, INK, "x-thin", 6, 1.3);
export const setAsideMarkers = () => cross("set aside", ALARM, "x-thin", 8, 2);
export const dots = (name, colour, size) => ({ ...named(name), mode: "markers", marker: { color: colour, size } });

export const errorBars = (colour, above, below = above) => ({
  array: above,
  arrayminus: below,
  color: colour,
  thickness: 1,
  width: 3,
});

export function levelColours(levels_db, title) {
  const [, top_db] = extent(levels_db);
  return {
    colorscale: "Viridis",
    cmin: Math.max(quantile(levels_db, 0.01) ?? 0, top_db - COLOUR_RANGE_DB),
    cmax: top_db,
    colorbar: {
      title: { text: title, side: "right", font: { size: 12 } },
      thickness: 10,
      outlinewidth: 0,
      xpad: 4,
      ypad: 0,
    },
  };
}

// The names of the axes of panel n, as a trace and as a layout spell them.
export const axisSuffix = (n) => (n ? String(n + 1) : "");

// The share of the chart that panel n of `count` takes, counted from the left or the bottom.
export function domain(n, count, gap) {
  const size = (1 - gap * (count - 1)) / count;
  return [n * (size + gap), Math.min(1, n * (size + gap) + size)];
}
