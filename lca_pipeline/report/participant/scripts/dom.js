// Building elements and formatting numbers. Text goes in as text, never as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @returns {any} The template decides which kind of element it is. */
function byId(id) {
  return document.getElementById(id);
}

function matching(selector) {
  return /** @type {HTMLElement[]} */ ([...document.querySelectorAll(selector)]);
}

function fixed(value, digits = 2) {
  if (!Number.isFinite(value)) return "n/a";
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) > 0 ? `−${text}` : text;
}

/** At most `digits` significant digits, with no trailing zeros. */
function brief(value, digits = 3) {
  if (!Number.isFinite(value)) return "n/a";
  return String(Number(value.toPrecision(digits))).replace("-", "−");
}

function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function range(length) {
  return Array.from({ length }, (_, index) => index);
}

const measured = new Map();

/** An element's width and height. Asking the browser anew would make it lay out the page. */
function sizeOf(element) {
  if (!measured.has(element)) measured.set(element, [element.clientWidth, element.clientHeight]);
  return measured.get(element);
}

function forgetSizes() {
  measured.clear();
}

/** The cleared context of a canvas that is sharp on this screen, in the page's own pixels. */
function sharpContext(canvas) {
  const [width, height] = sizeOf(canvas).map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.resetTransform();
  context.clearRect(0, 0, width, height);
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

function markCurrent(element, isCurrent) {
  const value = String(isCurrent);
  if (element.getAttribute("aria-current") !== value) element.setAttribute("aria-current", value);
}

/** Selects the text that a button names, and copies it where the browser allows. */
async function copyText(button) {
  const source = byId(button.dataset.copy);
  getSelection().selectAllChildren(source);
  try {
    await navigator.clipboard.writeText(source.innerText);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Selected: press Ctrl+C";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

function saveBlob(blob, name) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Reverses `pack` in report/page.py. */
async function unpack(text, Type) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}
