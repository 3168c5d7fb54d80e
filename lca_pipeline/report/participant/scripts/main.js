// Opens one run at a time. It starts as soon as the first run has arrived, before the others.

const RUNS = JSON.parse(byId("runs-data").textContent).map((run) => ({
  ...run,
  labels: new Labels(run),
}));
let current = null;
let remembering = null;

async function openRun(index, number, atDoubt) {
  current?.close();
  const run = JSON.parse(byId(`run-${index}-data`).textContent);
  run.matchPictures = JSON.parse(byId(`run-${index}-matches`).textContent);
  run.components.forEach((component, i) => {
    const { effect, matches } = RUNS[index].components[i];
    Object.assign(component, { effect, matchR: matches.length ? Math.abs(matches[0].r) : null });
  });
  byId("run").replaceChildren(byId(`run-${index}`).content.cloneNode(true));
  forgetSizes();
  delete byId("run").dataset.ready;
  const review = (current = new Review(run, RUNS[index], number, atDoubt));
  markRun(index);
  if (run.dimension) review.follow(["labels", "resize"], () => drawDimension(review));
  if (run.components.length) {
    new ComponentTable(review);
    showOverview(review);
    showRelabelling(review);
    showPlots(review);
    if (number) byId("review").scrollIntoView();
    review.listen(review, "select", () => remember(index, review.selected.number));
  }
  followSize(review);
  const anatomy = byId("maps") && (await loadAnatomy(run));
  const ofVolume = run.regressed?.anatomy && (await loadAnatomy(run.regressed.anatomy));
  if (!review.open) return;
  if (anatomy) new Viewer(review, anatomy, ofVolume);
  await showDenoising(review);
  if (review.open) byId("run").dataset.ready = index;
}

function markRun(index) {
  if (byId("run-menu")) byId("run-menu").value = index;
  for (const row of matching("[data-run]")) {
    markCurrent(row, Number(row.dataset.run) === index);
  }
  for (const link of matching("[data-section]"))
    link.hidden = !byId(link.dataset.section);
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

/** Opens a run once the browser has read as far as its data. */
async function chooseRun(index, number, atDoubt = false) {
  if (document.readyState === "loading" && index > 0) {
    await new Promise((resolve) => addEventListener("DOMContentLoaded", resolve));
  }
  await openRun(index, number, atDoubt);
}

async function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const index = RUNS.findIndex(({ stem }) => stem === address.get("run"));
  const number = index < 0 ? 0 : Number(address.get("component"));
  await chooseRun(Math.max(index, 0), number);
}

function goTo(index, number, atDoubt = false) {
  remember(index, number);
  chooseRun(index, number, atDoubt);
}

function followRunCounts(entry, index) {
  const { labels } = entry;
  const row = matching(`[data-run="${index}"]`)[0];
  const show = () => {
    const counts = [labels.count("signal"), labels.count("noise"), doubtful(entry).length, labels.pending];
    row.querySelectorAll(".live").forEach((cell, i) => (cell.textContent = counts[i]));
  };
  row.onclick = () => goTo(index);
  for (const other of RUNS) other.labels.addEventListener("change", show);
  show();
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
  review.closer.signal.addEventListener("abort", () => observer.disconnect());
}

function start() {
  if (byId("runs")) RUNS.forEach(followRunCounts);
  byId("run-menu")?.addEventListener("change", (event) => goTo(Number(event.target.value)));
  document.addEventListener("click", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    if (target.dataset.copy) copyText(target);
    if (target.dataset.section) byId(target.dataset.section).scrollIntoView();
    if (target.dataset.opens) byId(target.dataset.opens).showModal();
  });
  followHints();
  // A menu that kept the focus after a click would swallow the review's keys.
  let pointed = false;
  addEventListener("pointerdown", () => (pointed = true));
  addEventListener("keydown", () => (pointed = false));
  addEventListener("change", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    if (pointed && target.matches("select, [type=range]")) target.blur();
  });
  addEventListener("hashchange", followAddress);
  followAddress();
}

if (typeof DecompressionStream === "undefined") byId("old-browser").hidden = false;
else start();
