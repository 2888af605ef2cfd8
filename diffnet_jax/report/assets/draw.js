// SVG building blocks. Names only ever become text nodes, and every style is an attribute,
// so that a saved drawing looks the same outside the page.

const data = JSON.parse(document.getElementById("data").textContent);
const colours = data.colours;
const FONT = "Helvetica, Arial, sans-serif";
const byId = (id) => document.getElementById(id);

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function add(parent, tag, attributes = {}, text = null) {
  const element = set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  if (text !== null) element.textContent = text;
  parent.append(element);
  return element;
}

function polyline(svg, xs, ys, attributes) {
  const points = xs.map((x, k) => `${x},${ys[k]}`).join(" ");
  return add(svg, "polyline", { points, fill: "none", ...attributes });
}

/** Replace what `holder` shows with an empty drawing of its width. */
function canvas(holder, height, description) {
  const width = holder.clientWidth;
  holder.replaceChildren();
  const svg = add(holder, "svg", {
    width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description,
    "font-family": FONT, "font-size": 12, fill: colours.ink,
  });
  add(svg, "rect", { width, height, fill: "white" });
  return { svg, width, height };
}

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `12px ${FONT}`;
const textWidth = (text) => ruler.measureText(text).width;

function shortened(text, room) {
  const letters = [...text];
  if (textWidth(text) <= room) return text;
  while (letters.length > 1 && textWidth(letters.join("") + "…") > room) letters.pop();
  return letters.join("") + "…";
}

const minus = (text) => text.replace("-", "−");
const number = (value, digits = 3) => minus(String(Number(value.toPrecision(digits))));
const correlation = (r) => (r === null ? "undefined" : minus(Number(r.toFixed(2)).toFixed(2)));
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const isPositive = (delta) => delta * data.direction > 0;
const colourOf = (delta) => (isPositive(delta) ? colours.positive : colours.negative);

/** The range of `values`, with a margin on each side. */
function extent(values, margin = 0.05) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = (high - low) * margin || Math.abs(high) * 0.1 || 1;
  return [low - pad, high + pad];
}

function ticks([from, to], count) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.8);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

const yTicks = (range, height) => ticks(range, Math.max(3, height / 50));
const tickText = (tick) => number(tick, 6);

/** Draw two axes around `box`, and return the functions from values to pixels. */
function axes(svg, box, { xRange, yRange, xLabel, yLabel, yGap }) {
  const { left, right, top, bottom } = box;
  const x = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (right - left);
  const y = (value) => bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - top);
  const labels = add(svg, "g", { fill: colours.muted, "font-size": 11 });
  let lines = `M${left},${top}V${bottom}H${right}`;
  for (const tick of ticks(xRange, Math.max(3, (right - left) / 70))) {
    lines += `M${x(tick)},${bottom}v4`;
    add(labels, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, tickText(tick));
  }
  for (const tick of yTicks(yRange, bottom - top)) {
    lines += `M${left},${y(tick)}h-4`;
    if (yLabel === null) continue;
    add(labels, "text", { x: left - 7, y: y(tick) + 4, "text-anchor": "end" }, tickText(tick));
  }
  add(svg, "path", { d: lines, fill: "none", stroke: colours.muted });
  const title = (text, room, transform) =>
    add(svg, "text", { transform, "text-anchor": "middle" }, shortened(text, room));
  title(xLabel, right - left + 10, `translate(${(left + right) / 2},${bottom + 33})`);
  if (yLabel !== null) {
    title(yLabel, bottom - top + 40, `translate(${left - yGap},${(top + bottom) / 2}) rotate(-90)`);
  }
  return { x, y };
}

function saveDrawing(id) {
  const text = new XMLSerializer().serializeToString(byId(id).querySelector("svg"));
  const link = document.createElement("a");
  link.href = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(text)}`;
  link.download = `${id}.svg`;
  link.click();
}
