// The runs of a page, and the address that names the open one. Each page supplies `openRun`.

const RUNS = JSON.parse(byId("runs-data").textContent).map((run) => ({ ...run, labels: new Labels(run) }));
const FITS = new Map(RUNS.map(({ fitId }, index) => [fitId, index]));
let current = null; // the open run's Review
let opening = Promise.resolve();
let remembering = null;

/** Closes the open run's page, and makes `review` the current one. */
function replaceReview(review) {
  current?.close();
  forgetSizes();
  return (current = review);
}

function goTo(index, number, atDoubt = false) {
  byId("bad-link").hidden = true;
  remember(index, number);
  const place = { index, number, atDoubt };
  return (opening = openRun(place));
}

/** The address names the run and the component, for reloads and for links. */
function remember(index, component) {
  const address = new URLSearchParams({ run: RUNS[index].stem, ...(component && { component }) });
  // Not at each step of a key that is held down: browsers ration this.
  clearTimeout(remembering);
  remembering = setTimeout(() => {
    try {
      history.replaceState(null, "", `#${address}`);
    } catch {
      // Sandboxed viewers forbid it, and the page works without.
    }
  }, 200);
}

/** The run's index or -1, and the component's number or 0. The page says which does not exist. */
function readAddress() {
  clearTimeout(remembering);
  const address = new URLSearchParams(location.hash.slice(1));
  const [stem, component] = [address.get("run"), address.get("component")];
  const index = stem === null && RUNS.length === 1 ? 0 : RUNS.findIndex((run) => run.stem === stem);
  const names = RUNS[index]?.labels.names ?? [];
  const number = names.findIndex((name, i) => name === component || i + 1 === Number(component)) + 1;
  let fault = "";
  if (index < 0 && stem !== null) fault = `the run ${stem}, which is not on this page`;
  else if (index < 0 && component !== null) fault = `component ${component}, but no run`;
  else if (!number && component !== null) {
    fault = `component ${component}, which does not exist: ${RUNS[index].stem} has ${counted(names.length, "component")}`;
  }
  Object.assign(byId("bad-link"), { textContent: `The link names ${fault}.`, hidden: !fault });
  if (fault) scrollTo(0, 0);
  return { index, number };
}

/** A scroll bar or the table's filter changes the width too, and the window says nothing of it. */
function followSize(review) {
  const parts = matching("#run, #viewer");
  const measure = () => [...parts.map((part) => part.clientWidth), innerHeight, devicePixelRatio].join();
  let drawnFor = measure();
  const redraw = () => {
    if (drawnFor === measure()) return;
    drawnFor = measure();
    forgetSizes();
    review.announce("resize");
  };
  const observer = new ResizeObserver(redraw);
  for (const part of parts) observer.observe(part);
  review.listen(window, "resize", redraw);
  const unfolded = () => {
    drawnFor = ""; // a chart in a closed fold has no size
    redraw();
  };
  document.addEventListener("toggle", unfolded, { capture: true, signal: review.closer.signal });
  review.closer.signal.addEventListener("abort", () => observer.disconnect());
}

/** Starts a page. `setUp` is its own part, and `followAddress` opens what the address names. */
function startPage(setUp, followAddress) {
  if (typeof DecompressionStream === "undefined") {
    byId("old-browser").hidden = false;
    return;
  }
  setUp();
  followKeys();
  followOtherTabs();
  document.addEventListener("click", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    if (target.dataset.copy) copyText(target);
  });
  // A menu that kept the focus after a click would swallow the review's keys.
  let pointed = false;
  addEventListener("pointerdown", () => (pointed = true));
  addEventListener("keydown", () => (pointed = false));
  addEventListener("change", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    if (pointed && target.matches("select, [type=range]")) target.blur();
  });
  addEventListener("hashchange", () => (opening = followAddress()));
  opening = followAddress();
}
