// The scatter plots of a table's report. Text from the table only ever goes into text nodes.
"use strict";

const { panels, lines, colours } = JSON.parse(document.getElementById("plots").textContent);
const HUES = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#1c2430"];
const SHAPES = [
  "m-3.2,0a3.2,3.2 0 1,0 6.4,0a3.2,3.2 0 1,0 -6.4,0",
  "m0,-4l4,7h-8z",
  "m-3,-3h6v6h-6z",
  "m0,-4.2l4.2,4.2l-4.2,4.2l-4.2,-4.2z",
  "m-1.2,-4h2.4v2.8h2.8v2.4h-2.8v2.8h-2.4v-2.8h-2.8v-2.4h2.8z",
  "m0,4l4,-7h-8z",
];
const RAMP = ["#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#e5d419"];
const GREY = "#9aa5b1";
const BOX = { left: 48, right: 392, top: 6, bottom: 350 };
const BY_LINE = -1;

const across = /** @type {HTMLSelectElement} */ (document.getElementById("across"));
const up = /** @type {HTMLSelectElement} */ (document.getElementById("up"));
const chosen = new Set();

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function html(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Seven hues and six shapes have no common factor, so 42 groups all differ.
function groupStyle(group) {
  if (group < 0) return { fill: GREY, shape: SHAPES[0] };
  return { fill: HUES[group % HUES.length], shape: SHAPES[group % SHAPES.length] };
}

function rowStyle(row) {
  if (!colours) return groupStyle(0);
  if (colours.groups) return groupStyle(colours.groups.indexOf(colours.cells[row]));
  if (colours.values[row] === null) return groupStyle(-1);
  const [low, high] = colours.range;
  const step = Math.round(((colours.values[row] - low) / (high - low || 1)) * (RAMP.length - 1));
  return { fill: RAMP[step], shape: SHAPES[0] };
}

function axis(panel, index, from, to) {
  const values = index === BY_LINE ? lines : panel.columns[index];
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const [low, high] = [least - 0.04 * (most - least), most + 0.04 * (most - least)];
  const power = 10 ** Math.floor(Math.log10((high - low) / 8));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 8);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(+(n * step).toFixed(6));
  const place = (value) => +(from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
  const label = index === BY_LINE ? "Line in the file" : `${panel.prefix} ${index + 1}`;
  return { values, ticks, place, label };
}

function frame(x, y) {
  const { left, right, top, bottom } = BOX;
  return [
    ...x.ticks.flatMap((tick) => [
      svg("path", { class: "rule", d: `M${x.place(tick)},${top}V${bottom}` }),
      svg("text", { x: x.place(tick), y: bottom + 14 }, tick),
    ]),
    ...y.ticks.flatMap((tick) => [
      svg("path", { class: "rule", d: `M${left},${y.place(tick)}H${right}` }),
      svg("text", { class: "left", x: left - 5, y: y.place(tick) + 4 }, tick),
    ]),
    svg("path", { class: "frame", d: `M${left},${top}H${right}V${bottom}H${left}z` }),
    svg("text", { x: (left + right) / 2, y: bottom + 30 }, x.label),
    svg("text", { transform: `translate(12,${(top + bottom) / 2}) rotate(-90)` }, y.label),
  ];
}

function isFaded(row) {
  return chosen.size > 0 && !chosen.has(colours.cells[row]);
}

function mark(row, x, y) {
  const { fill, shape } = rowStyle(row);
  const d = `M${x.place(x.values[row])},${y.place(y.values[row])}${shape}`;
  const tip = `Line ${lines[row]}${colours ? `, ${colours.name}: ${colours.cells[row]}` : ""}`;
  return svg("path", { class: isFaded(row) ? "mark faded" : "mark", d, fill }, svg("title", {}, tip));
}

function drawPanels() {
  const rows = lines.map((_, row) => row).sort((a, b) => Number(isFaded(b)) - Number(isFaded(a)));
  const figures = panels.map((panel) => {
    const x = axis(panel, +across.value, BOX.left, BOX.right);
    const y = axis(panel, +up.value, BOX.bottom, BOX.top);
    const attributes = { viewBox: "0 0 400 386", role: "img", "aria-label": panel.title };
    const plot = svg("svg", attributes, ...frame(x, y), ...rows.map((row) => mark(row, x, y)));
    return html("figure", {}, html("h3", {}, panel.title), plot);
  });
  document.getElementById("panels").replaceChildren(...figures);
}

function groupButton(name, group) {
  const { fill, shape } = groupStyle(group);
  const symbol = svg("svg", { viewBox: "-5 -5 10 10" }, svg("path", { d: `M0,0${shape}`, fill }));
  const button = html("button", { type: "button", title: name, ariaPressed: "false" }, symbol, name);
  button.addEventListener("click", () => {
    if (!chosen.delete(name)) chosen.add(name);
    button.ariaPressed = String(chosen.has(name));
    drawPanels();
  });
  return button;
}

function legend() {
  if (colours.groups) {
    const rest = colours.cells.some((cell) => !colours.groups.includes(cell));
    const hint = `${rest ? "Smaller groups are grey. " : ""}Click groups to pick them out.`;
    return [...colours.groups.map(groupButton), html("span", { className: "muted" }, hint)];
  }
  const ramp = html("span", { className: "ramp" });
  ramp.style.background = `linear-gradient(to right, ${RAMP.join()})`;
  const [low, high] = colours.range.map((value) => html("span", {}, +value.toPrecision(4)));
  return [low, ramp, high];
}

for (const select of [across, up]) {
  select.append(...panels[0].columns.map((_, i) => new Option(`Component ${i + 1}`, `${i}`)));
  select.append(new Option("Line in the file", `${BY_LINE}`));
  select.addEventListener("change", drawPanels);
}
up.selectedIndex = 1;
if (colours) document.getElementById("legend").append(html("b", {}, colours.name), ...legend());
drawPanels();
// After Back, the browser sets the menus again, and sends no change event.
addEventListener("pageshow", drawPanels);
