// A chart by plotly.js, with its buttons. A figure is {traces, axes, layout, height, rows}: the first three as plotly
// takes them, and `rows` a function that gives the numbers to export.
import { button, byId } from "../dom.js";
import { saveCsv, saveUrl } from "../download.js";
import { plain } from "./traces.js";

// plotly's own toolbar is off: it is too small for a finger, and offers to upload the chart.
const CONFIG = {
  displayModeBar: false,
  showSendToCloud: false,
  showTips: false,
  doubleClick: false,
  showAxisRangeEntryBoxes: false,
};
const AXIS = {
  gridcolor: "#e8ecf1",
  linecolor: "#a9b4c2",
  zeroline: false,
  automargin: true,
  exponentformat: "none",
  spikethickness: 1,
};
const LAYOUT = {
  font: { family: "system-ui, sans-serif", size: 12, color: "#44536a" },
  margin: { l: 52, r: 8, t: 8, b: 40 },
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  hoverlabel: { bgcolor: "rgba(255, 255, 255, 0.92)", bordercolor: "#a9b4c2", font: { color: "#14243b" } },
};
const PICTURE = { format: "png", width: 1100, scale: 2 };
const TITLE_HEIGHT_PX = 64;
// On a touch screen, a chart that took every drag would keep the page from scrolling.
const IS_TOUCH = matchMedia("(pointer: coarse)").matches;
const charts = [];

export const forgetZooms = () => charts.forEach((chart) => (chart.zoom = {}));

export class Chart {
  // Ranges by axis. They outlast a change of frame or antenna, so that one detail can be followed.
  zoom = {};
  #isDraggable = !IS_TOUCH;
  #figure = null;
  #host;

  constructor(id, { buttons = [], onClick } = {}) {
    this.#host = byId(id);
    this.onClick = onClick;
    this.#host
      .closest("section")
      .querySelector(".tools")
      .append(
        ...(IS_TOUCH ? [button("Zoom", (event) => this.#toggleDragging(event.target), { ariaPressed: "false" })] : []),
        ...buttons,
        button("Reset", () => this.zoomTo({}), { title: "Undo all zooming" }),
        button("PNG", () => this.#savePicture(), { title: "Save the picture" }),
        button("CSV", () => saveCsv(`chanest-${id}.csv`, this.#figure.rows()), { title: "Save the numbers" }),
      );
    new ResizeObserver(() => this.#host.clientWidth !== this.#host.layout?.width && this.#render()).observe(this.#host);
    charts.push(this);
  }

  draw(figure) {
    this.#figure = figure;
    this.#render();
  }

  zoomTo(ranges) {
    this.zoom = ranges;
    this.#render();
  }

  #render() {
    if (!this.#figure || !this.#host.clientWidth) return;
    const { traces, axes, layout, height } = this.#figure;
    const styled = Object.entries(axes).map(([name, { title, range, ...rest }]) => [
      name,
      { ...AXIS, ...rest, title: { text: title, standoff: 6, font: { size: 12 } }, range: this.zoom[name] ?? range },
    ]);
    const size = { width: this.#host.clientWidth, height, dragmode: this.#isDraggable && "zoom" };
    // What a click on the legend has hidden stays so, for as long as the chart has the same traces.
    const uirevision = traces.map(({ name }) => name).join();
    const isFirst = !this.#host.layout;
    // plotly writes into the layout that it is given.
    Plotly.react(
      this.#host,
      traces,
      structuredClone({ ...LAYOUT, ...layout, ...size, uirevision, ...Object.fromEntries(styled) }),
      CONFIG,
    );
    if (isFirst) this.#listen();
  }

  #listen() {
    this.#host.on("plotly_doubleclick", () => this.zoomTo({}));
    this.#host.on("plotly_click", ({ points }) => this.onClick?.(points[0]));
    this.#host.on("plotly_relayout", (changes) => {
      for (const [axis, property] of Object.keys(changes).map((key) => key.split("."))) {
        if (property?.startsWith("range")) this.zoom[axis] = [...this.#host.layout[axis].range];
      }
    });
  }

  #toggleDragging(toggle) {
    this.#isDraggable = !this.#isDraggable;
    toggle.ariaPressed = String(this.#isDraggable);
    this.#render();
  }

  // A picture travels without the page, so it gets a title.
  async #savePicture() {
    const { data, layout } = this.#host;
    const place = [...byId("place").querySelectorAll("label:not([hidden]) select")].map(
      ({ id, value }) => `${id} ${value}`,
    );
    const text = plain(`${this.#host.ariaLabel}: ${[byId("subject").textContent, ...place].join(", ")}`);
    const title = { text, x: 0.01, y: 1, yanchor: "top", pad: { t: 10 }, font: { size: 14 } };
    const titled = { ...layout, title, margin: { ...layout.margin, t: TITLE_HEIGHT_PX } };
    const url = await Plotly.toImage({ data, layout: titled }, { ...PICTURE, height: layout.height + TITLE_HEIGHT_PX });
    saveUrl(`chanest-${this.#host.id}.png`, url);
  }
}
