// The selected component's label, the keys, and the way from edits to denoised data.

const FLAGS = {
  unstable: "Independent searches disagree on this map",
  "by variance": "Added because it holds much variance. The likelihood did not find it",
  "only LCA": "PCA+ICA has no such map",
  "task and motion": "It follows both the task and head motion",
};
const SPELLED_OUT = { "by variance": "found by variance, not by likelihood" };

function showRelabelling(review) {
  const actions = {
    previous: () => review.step(-1),
    next: () => review.step(1),
    signal: () => review.relabel("signal"),
    noise: () => review.relabel("noise"),
    undo: () => review.relabel(null),
    doubt: () => nextDoubt(review),
  };
  for (const [id, action] of Object.entries(actions)) byId(id).onclick = action;
  byId("first-doubt").onclick = actions.doubt;
  review.listen(document, "keydown", (event) => {
    const action = actions[actionOfKey(event)];
    if (!action) return;
    event.preventDefault();
    action();
  });
  review.follow(["select", "labels"], () => showLabel(review));
  review.follow(["labels"], () => showEdits(review.labels));
  review.follow(["labels"], () => showDoubts(review));
  byId("download").onclick = () => downloadLabels(review);
  byId("load").onclick = () => byId("label-file").click();
  byId("label-file").onchange = (event) => loadLabels(event.target);
  byId("discard").onclick = () => {
    const question = `Discard ${counted(review.labels.pending, "edit")} of this run?`;
    if (confirm(question)) review.labels.discard();
  };
}

/** Keys act only while the viewer is in sight, so that no label changes unseen. D goes there. */
function actionOfKey(event) {
  const { target, key } = event;
  const typing = target.matches("select, input[type=search], input[type=number]");
  const sliding = target.matches("input[type=range]") && key.startsWith("Arrow");
  const { top, bottom } = byId("viewer").getBoundingClientRect();
  const inSight = top < innerHeight - 60 && bottom > 100;
  if (typing || sliding || event.ctrlKey || event.metaKey || event.altKey) return null;
  if (byId("examples")?.open) return null;
  if (key.toLowerCase() === "d") return "doubt";
  if (!inSight) return null;
  const keys = { arrowleft: "previous", k: "previous", arrowright: "next", j: "next" };
  const inTable = target.closest("#components") && { arrowup: "previous", arrowdown: "next" };
  return { ...keys, ...inTable, s: "signal", n: "noise", u: "undo" }[key.toLowerCase()];
}

function showLabel(review) {
  const component = review.selected;
  const label = review.labelOf(component);
  const edited = review.labels.isEdited(component.name);
  byId("title").textContent = `Component ${component.number}`;
  for (const id of LABELS) byId(id).setAttribute("aria-pressed", id === label);
  byId("undo").disabled = !review.labels.isReviewed(component.name);
  const automatic = `The automatic label is ${component.autoLabel}: ${component.autoReason}`;
  const edit = edited ? "Edited here, not yet applied" : component.editReason;
  byId("reason").textContent = edit ? `${edit}. ${automatic}` : component.autoReason;
  byId("reason").title = byId("reason").textContent;
  const doubt = review.doubtOf(component);
  const [scaled, raw] = [component.variance, component.effect].map((share) => brief(share, 2));
  const weight = `Variance: ${scaled}% as fitted, ${raw}% in image units.`;
  const warning = doubt && html("mark", {}, `In doubt: ${doubt}.`);
  const place = component.network && `${component.network} (overlap ${fixed(component.overlap)}). `;
  const flags = component.flags
    .filter((flag) => !(doubt && flag === "task and motion")) // the doubt has said it
    .map((flag) => html("span", { class: "flag", title: FLAGS[flag] }, SPELLED_OUT[flag] ?? flag));
  byId("about").replaceChildren(warning, doubt && " ", html("b", {}, place || ""), weight, ...flags);
}

function showEdits(labels) {
  const edited = RUNS.filter((run) => run.labels.pending);
  const total = edited.reduce((sum, run) => sum + run.labels.pending, 0);
  const where = RUNS.length > 1 ? ` in ${counted(edited.length, "run")}` : "";
  const keeping = labels.durable ? "kept in this browser" : "lost on reload: storage is blocked";
  byId("edits").textContent = total
    ? `${counted(total, "edit")}${where} not yet applied, ${keeping}.`
    : "No edits.";
  byId("discard").disabled = !labels.anyReviewed;
  byId("download").classList.toggle("primary", total > 0);
  byId("load-error").hidden = true;
  for (const note of matching(".if-edited")) note.hidden = !labels.pending;
  for (const label of LABELS) byId(`${label}-count`).textContent = labels.count(label);
  byId("all-noise").hidden = labels.count("signal") > 0;
}

/** Runs that nobody looked at stay out: `denoise` takes those in the file as reviewed. */
function downloadLabels({ entry }) {
  const reviewed = RUNS.filter((run) => run.labels.anyReviewed);
  const table = labelTable(reviewed.length ? reviewed : [entry], RUNS.length > 1);
  const href = `data:text/tab-separated-values,${encodeURIComponent(table)}`;
  html("a", { href, download: byId("download").dataset.name }).click();
  byId("downloaded").hidden = false;
}

async function loadLabels(input) {
  const [file] = input.files;
  if (!file) return;
  try {
    takeLabelTable(await decodeText(file.slice(0, 1e7)), RUNS);
  } catch (error) {
    const remedy = "Choose a file that was downloaded from this report.";
    byId("load-error").textContent = `${file.name} was not loaded: ${error.message}. ${remedy}`;
    byId("load-error").hidden = false;
  }
  input.value = "";
}

/** Spreadsheets save UTF-16 as readily as UTF-8. */
async function decodeText(blob) {
  const bytes = new Uint8Array(await blob.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}
