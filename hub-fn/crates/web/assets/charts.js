// A host's charts: the range, the data, and the one cursor that they share.

import { call, items, messageOf } from "./api.js";
import { bytes, escaped, figure, instant, localInput, now } from "./format.js";
import { Plot } from "./plot.js";

/** @typedef {import("./plot.js").Mark} Mark */

const HOUR = 3600000;
/** @type {Record<string, number>} */
const RANGE_HOURS = { "1h": 1, "6h": 6, "24h": 24, "7d": 168, "30d": 720, "1y": 8760 };
const MARKS_MILLIS = 300000;
const MAX_LINES = 8;

/**
 * A chart as the hub declares it. Each of `lines` is a metric and its word in the legend.
 * @typedef {{title: string, suffix: string, isBinary: boolean, ceiling?: number, lines: [string, string][]}} Declared
 */

/** The range in the page's address. Only one that ends now `isLive`. */
function chosenRange() {
  const query = new URLSearchParams(location.search);
  const [from, to] = [Date.parse(query.get("from") ?? ""), Date.parse(query.get("to") ?? "")];
  if (from < to) return { name: "", from, to, isLive: false };
  const name = Object.keys(RANGE_HOURS).find((known) => known === query.get("range")) ?? "1h";
  return { name, from: now() - RANGE_HOURS[name] * HOUR, to: now(), isLive: true };
}

/** @param {HTMLElement} root */
export function startCharts(root) {
  const charts = new Charts(root);
  root.addEventListener("click", (event) => {
    const range = /** @type {HTMLElement} */ (event.target).dataset.range;
    if (range) charts.choose({ range });
  });
  charts.form.addEventListener("submit", (event) => {
    event.preventDefault();
    const [from, to] = [...new FormData(charts.form).values()].map((value) => new Date(String(value)).getTime());
    charts.zoom(from, to);
  });
  addEventListener("popstate", () => charts.loadAfresh());
  document.addEventListener("cairn:refreshed", () => charts.follow());
  new ResizeObserver(() => charts.plots.forEach((plot) => plot.draw())).observe(root);
  charts.load();
}

class Charts {
  /** @type {number[]} */ times = [];
  /** @type {Mark[]} */ marks = [];
  /** @type {number | undefined} */ cursor;
  step = 0;
  loadedAt = 0;
  marksAt = 0;
  requests = 0;
  caption = "";

  /** @param {HTMLElement} root */
  constructor(root) {
    this.root = root;
    this.form = /** @type {HTMLFormElement} */ (root.querySelector("form"));
    this.readout = /** @type {HTMLElement} */ (root.querySelector(".readout"));
    /** @type {Declared[]} */
    this.declared = JSON.parse(root.dataset.charts ?? "[]");
    this.metrics = this.declared.flatMap((chart) => chart.lines.map(([metric]) => metric)).join(",");
    this.plots = this.declared.map((chart) => {
      const format = (/** @type {number} */ value) => (chart.isBinary ? bytes(value) : figure(value)) + chart.suffix;
      return new Plot({ ...chart, format }, this);
    });
    root.querySelector(".plots")?.append(...this.plots.map((plot) => plot.element));
  }

  /** @param {Record<string, string>} query */
  choose(query) {
    history.pushState(null, "", `?${new URLSearchParams(query)}`);
    this.loadAfresh();
  }

  loadAfresh() {
    this.marksAt = 0;
    this.load();
  }

  /**
   * @param {number} from
   * @param {number} to
   */
  zoom(from, to) {
    if (from < to) this.choose({ from: new Date(from).toISOString(), to: new Date(to).toISOString() });
    else this.readout.textContent = "The start must be before the end.";
  }

  /** A chart can cost 40 reads, so it is fetched again only when it would gain a step and nobody is reading it. */
  follow() {
    if (chosenRange().isLive && this.cursor === undefined && now() - this.loadedAt >= this.step) this.load();
  }

  async load() {
    const [request, range, host] = [++this.requests, chosenRange(), this.root.dataset.host];
    const [from, to] = [range.from, range.to].map((time) => new Date(time).toISOString());
    const query = `from=${from}${range.isLive ? "" : `&to=${to}`}`;
    this.showRange(range, query);
    try {
      const needsMarks = now() - this.marksAt >= MARKS_MILLIS;
      const lists = needsMarks ? ["/alerts", "/alert-history"] : [];
      const [chart, ...alerts] = await Promise.all([
        call(`GET /hosts/${host}/metrics?${query}&series=${this.metrics}`),
        ...lists.map((list) => items(`${list}?host=${host}&${query}&limit=500`, 1)),
      ]);
      if (request !== this.requests) return;
      if (needsMarks) [this.marks, this.marksAt] = [alerts.flat().map(markOf), now()];
      this.show(chart, range);
    } catch (error) {
      if (request === this.requests) this.readout.textContent = `The charts could not be loaded. ${messageOf(error)}`;
    }
  }

  /**
   * @param {{name: string, from: number, to: number}} range
   * @param {string} query
   */
  showRange(range, query) {
    for (const button of this.root.querySelectorAll("[data-range]")) {
      button.ariaPressed = String(button.getAttribute("data-range") === range.name);
    }
    if (!this.form.contains(document.activeElement)) {
      this.form.querySelectorAll("input").forEach((it, index) => it.value = localInput(index ? range.to : range.from));
    }
    /** @type {HTMLAnchorElement} */ (this.root.querySelector("[data-csv]")).search = query;
  }

  /**
   * @param {{at: string[], step_seconds: number, complete: boolean, series: Record<string, any>}} chart
   * @param {{from: number, to: number}} range
   */
  show(chart, { from, to }) {
    [this.times, this.step, this.loadedAt] = [chart.at.map(Date.parse), chart.step_seconds * 1000, now()];
    this.declared.forEach((declared, index) => {
      const lines = declared.lines.flatMap(([metric, called]) =>
        Object.keys(chart.series).filter((name) => name.split(":")[0] === metric).map((name) => {
          return { name: `${escaped(name.slice(metric.length + 1))} ${called}`.trim(), ...chart.series[name] };
        })
      );
      this.plots[index].show({ from, to, times: this.times, step: this.step, marks: this.marks }, greatest(lines));
    });
    // An odd number of charts would leave a hole, so the first is then twice as wide.
    const shown = this.plots.filter((plot) => !plot.element.hidden);
    for (const plot of shown) plot.element.classList.toggle("double", plot === shown[0] && shown.length % 2 === 1);
    shown.forEach((plot) => plot.draw());
    const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
    this.caption = this.times.length === 0
      ? "No samples in this range."
      : `Lines are means and shading is peaks. Times are in ${zone}. Point at a chart to read it, or drag to zoom.`;
    if (!chart.complete) this.caption += " Part of this range is not rolled up yet.";
    this.point(undefined);
  }

  /** @param {number | undefined} index Into `times`. */
  point(index) {
    this.cursor = index;
    this.plots.forEach((plot) => plot.point(index));
    const time = index === undefined ? NaN : this.times[index];
    const then = this.marks.filter((mark) => mark.from <= time + this.step && time <= mark.to);
    const text = index === undefined ? this.caption : [instant(time), ...then.map((mark) => mark.text)].join(" · ");
    if (this.readout.textContent !== text) this.readout.textContent = text;
  }
}

/**
 * @param {any} alert
 * @returns {Mark}
 */
function markOf(alert) {
  const to = alert.resolved_at ? Date.parse(alert.resolved_at) : Infinity;
  return { from: Date.parse(alert.since), to, severity: alert.severity, text: `${alert.severity}: ${alert.summary}` };
}

/**
 * Of too many lines to tell apart, those with the highest peaks, in their own order.
 * @param {import("./plot.js").Line[]} lines
 */
function greatest(lines) {
  const peak = (/** @type {import("./plot.js").Line} */ line) => Math.max(...line.max.map((value) => value ?? 0));
  const kept = lines.toSorted((a, b) => peak(b) - peak(a)).slice(0, MAX_LINES);
  return lines.filter((line) => kept.includes(line));
}
