// Opens one run at a time. It starts as soon as the first run has arrived, before the others.

async function openRun({ index, number, atDoubt = false }) {
  if (number && current?.entry === RUNS[index]) return current.reveal(current.run.components[number - 1], atDoubt);
  if (document.readyState === "loading" && index > 0) {
    await new Promise((resolve) => addEventListener("DOMContentLoaded", resolve));
  }
  const run = JSON.parse(byId(`run-${index}-data`).textContent);
  run.matchPictures = JSON.parse(byId(`run-${index}-matches`).textContent);
  run.components.forEach((component, i) => {
    const { matches } = RUNS[index].components[i];
    component.stake = stakeOf(RUNS[index].components[i]);
    component.matchR = matches.length ? Math.abs(matches[0].r) : null;
  });
  byId("run").replaceChildren(byId(`run-${index}`).content.cloneNode(true));
  delete byId("run").dataset.ready;
  const review = replaceReview(new Review(run, RUNS[index], number, atDoubt));
  markRun(index);
  if (run.dimension) review.follow(["labels", "resize"], () => drawDimension(review));
  if (run.components.length) {
    new ComponentTable(review);
    showOverview(review);
    showRelabelling(review);
    showCourses(review);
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

function showRelabelling(review) {
  const { labels, entry } = review;
  const undecided = () => labels.names.filter((name) => !labels.isDecided(name));
  const decideAll = (what, names, decide) =>
    act(`${what} of ${entry.name}`, [{ labels, decisions: Object.fromEntries(names.map((name) => [name, decide(name)])) }]);
  byId("confirm-rest").onclick = () =>
    decideAll("confirming the other labels", undecided(), (name) => ({ label: labels.of(name) }));
  byId("discard").onclick = () => {
    const names = Object.keys(labels.own);
    if (confirm(`Discard your ${counted(names.length, "decision")} on this run from this browser?`))
      decideAll("discarding the decisions", names, () => null);
  };
  showApplying((draw) => review.follow(["labels"], draw));
  review.follow(["select", "labels"], () => showLabel(review));
  review.follow(["labels"], () => {
    const [own, all] = [[entry], RUNS].map((runs) => runs.flatMap(doubtful).length);
    byId("doubt-count").textContent = own;
    byId("doubts-left").textContent = all;
    byId("doubt").disabled = byId("first-doubt").disabled = !all;
    byId("confirm-rest").disabled = !undecided().length;
    byId("discard").disabled = !Object.keys(labels.own).length;
    for (const note of matching(".if-edited")) note.hidden = !labels.pending;
    for (const label of LABELS) byId(`${label}-count`).textContent = labels.count(label);
    byId("all-noise").hidden = labels.count("signal") > 0;
  });
}

function step(by) {
  const place = current.listed.indexOf(current.selected);
  const next = current.listed[place < 0 ? 0 : place + by];
  if (next) current.select(next);
}

/** Goes to the doubt after the selected one, or to the first; then on to the next run's. */
function nextDoubt() {
  const { entry, selected, atDoubt } = current;
  const [open, order, own] = [doubtful(entry), byStake(entry), RUNS.indexOf(entry)];
  const passed = atDoubt ? order.indexOf(selected.number) : -1;
  const later = open.find((number) => order.indexOf(number) > passed);
  const others = range(RUNS.length - 1).map((step) => (own + 1 + step) % RUNS.length);
  const run = others.find((index) => doubtful(RUNS[index]).length);
  if (!later && run !== undefined) goTo(run, doubtful(RUNS[run])[0], true);
  else if (open.length) goTo(own, later ?? open[0], true);
  else say("No label is in doubt.");
}

function markRun(index) {
  if (byId("run-menu")) byId("run-menu").value = index;
  for (const row of matching("[data-run]")) {
    markCurrent(row, Number(row.dataset.run) === index);
  }
  for (const link of matching("[data-section]"))
    link.hidden = !byId(link.dataset.section);
}

function followRunCounts(entry, index) {
  const { labels } = entry;
  const row = matching(`[data-run="${index}"]`)[0];
  const show = () => {
    const counts = [labels.count("signal"), labels.count("noise"), doubtful(entry).length, labels.pending];
    row.querySelectorAll(".live").forEach((cell, i) => (cell.textContent = counts[i]));
  };
  row.onclick = () => goTo(index);
  CHANGES.addEventListener("change", show);
  show();
}

function setUpReport() {
  if (byId("runs")) RUNS.forEach(followRunCounts);
  byId("run-menu")?.addEventListener("change", (event) => goTo(Number(event.target.value)));
  document.addEventListener("click", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    if (target.dataset.section) byId(target.dataset.section).scrollIntoView();
    if (target.dataset.opens) byId(target.dataset.opens).showModal();
  });
  followHints();
}

startPage(setUpReport, () => {
  const { index, number } = readAddress();
  return openRun({ index: Math.max(index, 0), number });
});
