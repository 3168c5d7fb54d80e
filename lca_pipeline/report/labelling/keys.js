// The keys and buttons of a review. Each page supplies `nextDoubt` and `step`.

const COMMANDS = {
  previous: () => step(-1),
  next: () => step(1),
  signal: () => current?.relabel("signal"),
  noise: () => current?.relabel("noise"),
  undo: () => undo(),
  doubt: () => nextDoubt(),
};
const KEYS = {
  ...{ arrowleft: "previous", k: "previous", arrowright: "next", j: "next" },
  ...{ s: "signal", n: "noise", u: "undo", d: "doubt" },
};
const KEYS_IN_TABLE = { ...KEYS, arrowup: "previous", arrowdown: "next" };
let commands = Promise.resolve();
let waitingCommands = 0;

/** In the order given, so that a label goes to the component that an earlier key is opening. */
function inTurn(command) {
  waitingCommands++;
  commands = commands
    .then(() => opening.catch(reportError))
    .then(command)
    .catch(reportError)
    .finally(() => waitingCommands--);
}

function followKeys() {
  document.addEventListener("click", ({ target }) => {
    const name = /** @type {HTMLElement} */ (target).closest("button")?.id.replace("first-", "");
    if (Object.hasOwn(COMMANDS, name)) inTurn(COMMANDS[name]);
  });
  document.addEventListener("keydown", (event) => {
    const name = commandOfKey(event);
    if (!name) return;
    event.preventDefault();
    const decides = LABELS.includes(name);
    if (event.repeat && (waitingCommands || decides || name === "undo")) return;
    const refusal = () => say("No label was changed, as the component is out of sight.");
    inTurn(() => (decides && !isMapInSight() ? refusal() : COMMANDS[name]()));
  });
}

function commandOfKey(event) {
  const { target, key } = event;
  const isField = target.matches("select, input[type=search], input[type=number]");
  if (key === "Escape" && target.matches("select, input")) {
    event.preventDefault(); // which would also empty a search
    target.blur();
  }
  const isSliding = target.matches("input[type=range]") && key.startsWith("Arrow");
  if (isField || isSliding || event.ctrlKey || event.metaKey || event.altKey) return null;
  if (matching("dialog[open]").length) return null;
  const name = (target.closest("#components") ? KEYS_IN_TABLE : KEYS)[key?.toLowerCase()];
  return ["previous", "next"].includes(name) && !shareInSight(byId("viewer")) ? null : name;
}

/** Most of the map, or of the time course where no map can be drawn. */
function isMapInSight() {
  return shareInSight(byId("maps") ?? byId("course")) > 0.5;
}

function shareInSight(element) {
  if (!element?.offsetHeight) return 0;
  const { top, bottom, height } = element.getBoundingClientRect();
  const ceiling = matching(".masthead")[0].getBoundingClientRect().bottom;
  const seen = Math.min(bottom, innerHeight) - Math.max(top, ceiling);
  return Math.max(seen, 0) / Math.min(height, innerHeight - ceiling);
}

let saying = null;

/** A passing remark, wherever the page is scrolled to. */
function say(text) {
  Object.assign(byId("remark"), { textContent: text, hidden: false });
  clearTimeout(saying);
  saying = setTimeout(() => (byId("remark").hidden = true), 4000);
}
