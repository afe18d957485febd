// One chart, as SVG: means as lines, peaks as shading, gaps as gaps, and alerts as marks along the top.

/** @typedef {{name: string, mean: (number | null)[], max: (number | null)[], min: (number | null)[]}} Line */
/** @typedef {{from: number, to: number, severity: string, text: string}} Mark */
/** @typedef {{from: number, to: number, times: number[], step: number, marks: Mark[]}} Axis */
/** @typedef {{title: string, format: (value: number) => string, ceiling?: number, isBinary?: boolean}} Kind */
/** @typedef {{cursor?: number, point(index: number | undefined): void, zoom(from: number, to: number): void}} Owner */

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [150, 62, 8, 12, 22];
const [MINUTE, HOUR, DAY] = [60000, 3600000, 86400000];
const TICKS = [1, 5, 10, 15, 30, 60, 180, 360, 720, 1440, 2880, 10080].map((minutes) => minutes * MINUTE);
const LEAST_DRAG = 8;

export class Plot {
  /** @type {Axis} */ axis = { from: 0, to: 1, times: [], step: 1, marks: [] };
  /** @type {Line[]} */ lines = [];
  /** @type {number | undefined} */ dragFrom;
  width = 0;
  element = Object.assign(document.createElement("figure"), { className: "panel plot", hidden: true });
  legend = document.createElement("ul");
  cursor = svg("rect", { class: "cursor", y: TOP, height: HEIGHT - TOP - BOTTOM, width: 0 });

  /**
   * @param {Kind} kind
   * @param {Owner} owner
   */
  constructor(kind, owner) {
    this.kind = kind;
    const label = `${kind.title} chart. The arrow keys move through time.`;
    this.canvas = svg("svg", { height: HEIGHT, tabindex: 0, role: "img", "aria-label": label });
    const caption = Object.assign(document.createElement("figcaption"), { textContent: kind.title });
    this.element.append(caption, this.canvas, this.legend);
    this.listen(owner);
  }

  /** @param {Owner} owner */
  listen(owner) {
    const { canvas } = this;
    const xOf = (/** @type {PointerEvent} */ event) => event.clientX - canvas.getBoundingClientRect().left;
    canvas.onpointerdown = (event) => {
      this.dragFrom = event.pointerType === "mouse" ? xOf(event) : undefined;
      owner.point(this.nearest(xOf(event)));
    };
    canvas.onpointermove = (event) => {
      owner.point(this.nearest(xOf(event)));
      if (this.dragFrom !== undefined) this.shade(this.dragFrom, xOf(event));
    };
    canvas.onpointerup = (event) => {
      const [start, end] = [this.dragFrom ?? xOf(event), xOf(event)].sort((a, b) => a - b);
      this.dragFrom = undefined;
      if (end - start >= LEAST_DRAG) owner.zoom(this.timeAt(start), this.timeAt(end));
    };
    canvas.onpointerleave = (event) => {
      this.dragFrom = undefined;
      if (event.pointerType === "mouse") owner.point(undefined);
    };
    canvas.onblur = () => owner.point(undefined);
    canvas.onkeydown = (event) => {
      const last = this.axis.times.length - 1;
      const move = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -last - 1, End: last }[event.key];
      if (move === undefined) return;
      event.preventDefault();
      owner.point(Math.max(0, Math.min(last, (owner.cursor ?? last + 1) + move)));
    };
  }

  /**
   * @param {Axis} axis
   * @param {Line[]} lines
   */
  show(axis, lines) {
    [this.axis, this.lines, this.element.hidden] = [axis, lines, lines.length === 0];
  }

  /** @param {number} time */
  x(time) {
    const share = (time - this.axis.from) / (this.axis.to - this.axis.from);
    return Math.round((LEFT + Math.max(0, Math.min(1, share)) * (this.width - LEFT - RIGHT)) * 10) / 10;
  }

  /** @param {number} x */
  timeAt(x) {
    return Math.round(this.axis.from + (x - LEFT) / (this.width - LEFT - RIGHT) * (this.axis.to - this.axis.from));
  }

  /** @param {number} x */
  nearest(x) {
    const distances = this.axis.times.map((time) => Math.abs(time - this.timeAt(x)));
    return distances.length ? distances.indexOf(Math.min(...distances)) : undefined;
  }

  draw() {
    if (this.element.hidden) return;
    this.width = this.canvas.getBoundingClientRect().width;
    const { axis, kind, lines } = this;
    const floor = -roundUp(Math.max(0, ...lines.map((line) => -Math.min(...known(line.min)))), kind, 0);
    const ceiling = roundUp(Math.max(...lines.map((line) => Math.max(...known(line.max)))), kind, 1);
    const y = (/** @type {number} */ value) =>
      (HEIGHT - BOTTOM - (value - floor) / (ceiling - floor) * (HEIGHT - TOP - BOTTOM)).toFixed(1);

    const parts = [floor, (floor + ceiling) / 2, ceiling].flatMap((value) => [
      svg("path", { class: "grid", d: `M${LEFT} ${y(value)}H${this.width - RIGHT}` }),
      svg("text", { x: LEFT - 6, y: y(value), dy: 4, "text-anchor": "end" }, kind.format(value)),
    ]);
    for (const [time, label] of ticks(axis.from, axis.to, Math.max(2, (this.width - LEFT) / 85))) {
      if (this.x(time) > this.width - 24) continue;
      parts.push(svg("text", { x: this.x(time), y: HEIGHT - 5, "text-anchor": "middle" }, label));
    }
    for (const mark of axis.marks.filter((it) => it.to >= axis.from && it.from <= axis.to)) {
      const [x, width] = [this.x(mark.from), Math.max(3, this.x(mark.to) - this.x(mark.from))];
      const height = mark.severity === "critical" ? 6 : 3;
      parts.push(svg("rect", { class: `mark ${mark.severity}`, x, width, y: 7 - height, height, rx: 1.5 }));
    }
    // The first line is drawn last, so that it is on top.
    for (const [number, line] of [...lines.entries()].reverse()) {
      const trace = (/** @type {number[]} */ run, /** @type {Line["mean"]} */ values) =>
        run.map((index) => `${this.x(axis.times[index])} ${y(values[index] ?? 0)}`).join("L");
      const runs = unbroken(axis, line.mean);
      const peaks = runs.map((run) => `M${trace(run, line.max)}L${trace(run.toReversed(), line.mean)}Z`);
      parts.push(svg("path", { class: `peaks s${number}`, d: peaks.join("") }));
      parts.push(svg("path", { class: `mean s${number}`, d: runs.map((it) => `M${trace(it, line.mean)}h0`).join("") }));
      const lone = runs.filter((run) => run.length === 1).map((run) => `M${trace(run, line.mean)}h0`);
      if (lone.length) parts.push(svg("path", { class: `mean lone s${number}`, d: lone.join("") }));
    }
    this.canvas.replaceChildren(...parts, this.cursor);
  }

  /**
   * The legend gives each line's figures at the cursor, or without one its latest mean and its highest peak.
   * @param {number | undefined} index
   */
  point(index) {
    if (this.element.hidden) return;
    const x = index === undefined ? -9 : this.x(this.axis.times[index]);
    this.shade(x, x);
    const say = (/** @type {number | null | undefined} */ value) => value == null ? "–" : this.kind.format(value);
    this.legend.replaceChildren(...this.lines.map((line, number) => {
      const isWhole = index === undefined;
      const mean = isWhole ? known(line.mean).at(-1) : line.mean[index];
      const peak = isWhole ? Math.max(...known(line.max)) : line.max[index];
      const [item, key] = [document.createElement("li"), svg("svg", { width: 18, height: 8, "aria-hidden": "true" })];
      key.append(svg("path", { class: `mean s${number}`, d: "M1 4H17" }));
      const text = (/** @type {string} */ tag, /** @type {string} */ textContent) =>
        Object.assign(document.createElement(tag), { textContent });
      item.append(key, text("span", line.name), text("strong", say(mean)), text("small", `peak ${say(peak)}`));
      return item;
    }));
  }

  /**
   * @param {number} from
   * @param {number} to
   */
  shade(from, to) {
    this.cursor.setAttribute("x", String(Math.min(from, to) - 0.5));
    this.cursor.setAttribute("width", String(Math.abs(to - from) + 1));
    this.cursor.classList.toggle("dragging", from !== to);
  }
}

/** @param {(number | null)[]} values */
function known(values) {
  return values.filter((value) => value !== null);
}

/**
 * The stretches of a line with no gap in them, as indexes. A host may sample less often than the chart steps, so a
 * gap is judged by how far apart its samples usually are.
 * @param {Axis} axis
 * @param {(number | null)[]} values
 */
function unbroken({ times, step }, values) {
  const present = [...values.keys()].filter((index) => values[index] !== null);
  const spacings = present.slice(1).map((index, at) => times[index] - times[present[at]]);
  const usual = spacings.toSorted((a, b) => a - b)[Math.floor((spacings.length - 1) / 2)] ?? step;
  const longest = usual * (usual > step || step < 15 * MINUTE ? 2.5 : 1.5);
  /** @type {number[][]} */
  const runs = [];
  present.forEach((index, at) => at > 0 && spacings[at - 1] <= longest ? runs.at(-1)?.push(index) : runs.push([index]));
  return runs;
}

/**
 * A figure at or above `value` whose half is round too.
 * @param {number} value
 * @param {Kind} kind
 * @param {number} least
 */
function roundUp(value, { ceiling, isBinary }, least) {
  if (value <= least) return least;
  const unit = isBinary ? 1024 ** Math.floor(Math.log2(value) / 10) : 1;
  const power = 10 ** Math.floor(Math.log10(value / unit));
  const round = ([1, 2, 3, 4, 6, 8].find((it) => it * power * unit >= value) ?? 10) * power;
  return ceiling && round >= 60 ? Math.max(ceiling, value) : (isBinary && round >= 1000 ? 1024 : round) * unit;
}

/**
 * Round times of the viewer's own clock and calendar.
 * @param {number} from
 * @param {number} to
 * @param {number} room How many labels fit.
 * @returns {[number, string][]}
 */
function ticks(from, to, room) {
  const every = TICKS.find((it) => (to - from) / it <= room);
  const months = Math.ceil((to - from) / (30 * DAY) / room);
  const date = new Date(from);
  date.setHours(0, 0, 0, 0);
  if (!every) date.setDate(1);
  /** @type {[number, string][]} */
  const found = [];
  while (date.getTime() <= to) {
    const isMidnight = date.getHours() + date.getMinutes() === 0;
    /** @type {Intl.DateTimeFormatOptions} */
    const style = !every
      ? { month: "short" }
      : isMidnight
      ? { month: "short", day: "numeric" }
      : { timeStyle: "short" };
    if (date.getTime() >= from) found.push([date.getTime(), date.toLocaleString(undefined, style)]);
    if (!every) date.setMonth(date.getMonth() + months);
    else if (every >= DAY) date.setDate(date.getDate() + every / DAY);
    else if (every > HOUR) date.setHours((Math.floor(date.getHours() * HOUR / every) + 1) * every / HOUR);
    else date.setTime(date.getTime() + every);
  }
  return found;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 */
function svg(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.textContent = text;
  return element;
}
