// Axes and marks in SVG. Text only ever enters the page as text nodes.
"use strict";

const WIDTH = 360,
  HEIGHT = 250,
  LEFT = 46,
  RIGHT = WIDTH - 10,
  TOP = 24,
  BOTTOM = HEIGHT - 36;
const DAY = 864e5;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const path = (style, d) => svg("path", { class: style, d });
const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);

const formats = (options) => new Intl.NumberFormat("en", options).format;
const exact = formats({ maximumSignificantDigits: 7 });
const rough = formats({ maximumSignificantDigits: 3 });
const compact = formats({ notation: "compact", maximumSignificantDigits: 4 });
const whole = formats({ maximumFractionDigits: 0 });
const cents = formats({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
const typedPrice = (price) =>
  Math.abs(price - +price.toFixed(2)) < 1e-9 * price ? price.toFixed(2) : exact(price).replaceAll(",", "");
const priceText = (price) => (price === null ? "-" : price < 1 ? typedPrice(+price.toPrecision(4)) : cents(price));
// These three write as `money`, `signed` and `change_text` do in Python.
function money(amount) {
  if (amount === null) return "-";
  const size = Math.abs(amount);
  return size < 1e-9
    ? "0"
    : size < 0.1 || size >= 1e12
      ? String(+amount.toPrecision(2))
      : (size >= 100 ? whole : cents)(amount);
}
const signed = (amount) => (amount >= 1e-9 ? "+" : "") + money(amount);
const changeText = (share) =>
  share === null ? "-" : Math.abs(share) < 5e-4 ? "0.0%" : `${share > 0 ? "+" : ""}${(100 * share).toFixed(1)}%`;
const tickText = (value, largest = value) => (Math.abs(largest) >= 1e4 ? compact : exact)(value || 0);
const dateText = (day, parts) => new Date(day * DAY).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });
const extent = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9),
    count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

function numberTicks([low, high], most = 6, finest = 0) {
  const least = Math.max((high - low) / most, finest),
    power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  return multiples(low, high, step).map((value) => [value, tickText(value, Math.max(-low, high))]);
}

function dateTicks([low, high]) {
  const span = high - low;
  if (span < 100) {
    const step = [1, 2, 7, 14, 28].find((days) => span / days <= 5);
    return multiples(low, high, step).map((day) => [day, dateText(day, { day: "numeric", month: "short" })]);
  }
  const month = (day) => 12 * new Date(day * DAY).getUTCFullYear() + new Date(day * DAY).getUTCMonth();
  const step = [1, 2, 3, 6].find((months) => span / 30 / months <= 4.5) ?? 12 * Math.ceil(span / 365 / 6);
  const parts = step < 12 ? { month: "short", year: "numeric" } : { year: "numeric" };
  return multiples(month(low - 1) + 1, month(high), step)
    .map((months) => Date.UTC(Math.floor(months / 12), months % 12) / DAY)
    .map((day) => [day, dateText(day, parts)]);
}

const circle = (r) => `m${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
// Each is a path from its own centre.
const SHAPES = {
  earlier: circle(2.4),
  recent: circle(2.6),
  held: circle(2),
  "set-aside": "m-2.5,-2.5l5,5m0,-5l-5,5",
  "sold-out": "m-2.3,-2.3h4.6v4.6h-4.6z",
  above: "m0,-3l3.2,5.5h-6.4z",
  deal: "m0,3.2l3,-5.2h-6z",
  level: "m-8,0h16",
  whisker: "m0,-7v14",
  regular: circle(7.2),
  myopic: "m0,-5.8l5.8,5.8l-5.8,5.8l-5.8,-5.8z",
  chosen: circle(3.4),
  own: "m-4,-4h8v8h-8z",
  tried: "m-8,-6h16v12h-16z",
  band: "m-8,-5h16v10h-16z",
  barred: "m-8,-6h16v12h-16z",
  curve: "m-8,0h16",
  forecast: "m-8,0h16",
  sold: "m-8,0h16",
  charged: "m-8,0h16",
  planned: "m-8,0h16",
};

// One pair of axes. Lines and bands are cut off at its edges; marks may straddle them.
class Panel {
  constructor(canvas, xRange, yRange, title, top = TOP, bottom = BOTTOM) {
    Object.assign(this, { canvas, xRange, yRange, top, bottom });
    const box = [LEFT, top - 1, RIGHT - LEFT, bottom - top + 2];
    this.inside = svg("svg", { x: box[0], y: box[1], width: box[2], height: box[3], viewBox: box.join(" ") });
    canvas.append(label(0, top - 9, "start", title), this.inside);
  }

  x(value) {
    return +(LEFT + ((RIGHT - LEFT) * (value - this.xRange[0])) / (this.xRange[1] - this.xRange[0])).toFixed(1);
  }

  y(value) {
    const share = (value - this.yRange[0]) / (this.yRange[1] - this.yRange[0]);
    return +(this.bottom - (this.bottom - this.top) * Math.max(-50, Math.min(share, 50))).toFixed(1);
  }

  points(xs, ys) {
    return xs.flatMap((x, i) => (x === null || ys[i] === null ? [] : [`${this.x(x)},${this.y(ys[i])}`]));
  }

  yAxis(ticks = numberTicks(this.yRange)) {
    for (const [value, text] of ticks) {
      this.inside.append(path("grid", `M${LEFT},${this.y(value)}H${RIGHT}`));
      this.canvas.append(label(LEFT - 5, this.y(value) + 4, "end", text));
    }
  }

  xAxis(title, ticks = numberTicks(this.xRange)) {
    const marks = ticks.map(([value]) => `M${this.x(value)},${this.bottom}v4`).join("");
    this.canvas.append(
      path("axis", `M${LEFT},${this.bottom}H${RIGHT}${marks}`),
      ...ticks.map(([at, text]) => label(Math.min(this.x(at), WIDTH - 3.4 * text.length), BOTTOM + 16, "middle", text)),
      label((LEFT + RIGHT) / 2, HEIGHT - 5, "middle", title),
    );
  }

  line(style, xs, ys) {
    const points = this.points(xs, ys);
    if (points.length) this.inside.append(path(style, `M${points.join("L")}`));
  }

  area(style, xs, lows, highs) {
    const points = [...this.points(xs, lows), ...this.points(xs, highs).reverse()];
    if (points.length) this.inside.append(path(style, `M${points.join("L")}z`));
  }

  marks(style, xs, ys) {
    this.canvas.append(
      path(
        style,
        this.points(xs, ys)
          .map((point) => `M${point}${SHAPES[style]}`)
          .join(""),
      ),
    );
  }
}

// A titled chart. `draw(canvas)` fills it, and returns its legend as [styles, text] pairs.
function figure(title, draw) {
  const canvas = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  const node = html("figure", {}, html("figcaption", {}, title), canvas);
  const key = (styles) =>
    svg("svg", { viewBox: "-8 -8 16 16" }, ...styles.split(" ").map((style) => path(style, `M0,0${SHAPES[style]}`)));
  const entries = draw(canvas).map(([styles, text]) => html("span", {}, key(styles), text));
  node.append(html("div", { class: "legend" }, ...entries));
  return node;
}

// Shows `describe(i)` for whichever of `xs` is nearest to the pointer.
function readOut(panel, xs, describe) {
  const { canvas } = panel,
    output = html("output", {}),
    cursor = path("cursor", "");
  canvas.append(cursor);
  canvas.after(output);
  canvas.onpointermove = canvas.onpointerdown = (event) => {
    const box = canvas.getBoundingClientRect(),
      at = ((event.clientX - box.left) * WIDTH) / box.width;
    const distance = (i) => Math.abs(panel.x(xs[i]) - at);
    const nearest = xs.reduce((best, _, i) => (distance(i) < distance(best) ? i : best), 0);
    cursor.setAttribute("d", `M${panel.x(xs[nearest])},${TOP}V${BOTTOM}`);
    output.textContent = describe(nearest);
  };
  canvas.onpointerleave = () => {
    cursor.setAttribute("d", "");
    output.textContent = "";
  };
}
