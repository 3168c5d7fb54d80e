// The reader's decisions as a file: downloading them, and merging another person's.

const MOST_BYTES = 2e7;
const MOST_LISTED = 200; // disagreements
let loadReport = { notes: [], errors: [] };

/** Shows the panel of apply.html. `follow` calls its argument now, and whenever labels change. */
function showApplying(follow) {
  byId("download").onclick = downloadLabels;
  byId("load").onclick = () => byId("label-file").click();
  byId("label-file").onchange = (event) => loadLabels(event.target);
  follow(showDecisions);
}

function showDecisions() {
  const active = RUNS.filter(({ labels }) => Object.keys(labels.own).length);
  const total = (count) => active.reduce((sum, { labels }) => sum + count(labels), 0);
  const [edits, confirmations] = [total((own) => own.pending), total((own) => own.newlyConfirmed)];
  const kinds = [edits && counted(edits, "edit"), confirmations && counted(confirmations, "confirmation")];
  const waiting = active.filter(({ labels }) => labels.pending || labels.newlyConfirmed);
  const where = RUNS.length > 1 ? ` in ${counted(waiting.length, "run")}` : "";
  const isDurable = active.every(({ labels }) => labels.durable);
  const keeping = isDurable ? "kept in this browser" : "lost on reload: storage is blocked";
  byId("edits").textContent = waiting.length
    ? `${kinds.filter(Boolean).join(" and ")}${where} not yet applied, ${keeping}.`
    : "No edits.";
  byId("download").disabled = !total((own) => own.standing.length);
  byId("download").classList.toggle("primary", waiting.length > 0);
  for (const [id, lines] of Object.entries({ loaded: loadReport.notes, "load-error": loadReport.errors })) {
    byId(id).textContent = lines.join(" ");
    byId(id).hidden = !lines.length;
  }
  showDisputes(active);
}

function showDisputes(runs) {
  const disputes = runs.flatMap((entry) =>
    Object.keys(entry.labels.own).filter((name) => entry.labels.dispute(name)).map((name) => ({ entry, name })),
  );
  const line = ({ entry, name }) => {
    const { labels } = entry;
    const number = labels.names.indexOf(name) + 1;
    const link = html("button", { class: "link" }, `${RUNS.length > 1 ? `${entry.stem}, ` : ""}#${number}`);
    link.onclick = () => goTo(RUNS.indexOf(entry), number);
    const remark = labels.stands(name) ? "" : " (left out of the download)";
    return html("li", {}, link, `: ${labels.dispute(name)}${remark}`);
  };
  byId("disputes").hidden = !disputes.length;
  byId("dispute-count").textContent = counted(disputes.length, "disagreement");
  byId("dispute-list").replaceChildren(...disputes.slice(0, MOST_LISTED).map(line));
}

/** Only what the reader decided, so that applying it leaves all else as it is. */
function downloadLabels() {
  const rows = RUNS.flatMap(({ labels, stem }) => {
    labels.restore();
    const sent = labels.standing.map((name) => [name, { ...labels.own[name], sent: labels.of(name) }]);
    if (sent.length) labels.update(Object.fromEntries(sent));
    const run = stem.replace(/[^\w.-]/g, "_").replace(/^-/, "_");
    return labels.standing.map((name) => [name, labels.of(name), labels.fitId, run]);
  });
  const lines = [["component", "label", "fit_id", "run"], ...rows].map(
    (row) => `${row.slice(0, RUNS.length > 1 ? 4 : 3).join("\t")}\n`,
  );
  saveBlob(new Blob(lines, { type: "text/tab-separated-values" }), byId("download").dataset.name);
  byId("downloaded").hidden = false;
}

async function loadLabels(input) {
  const report = { notes: [], errors: [] };
  for (const file of [...input.files]) {
    try {
      report.notes.push(merge(readLabelTable(await decodeText(file)), file.name));
    } catch (error) {
      const remedy = "Choose a file that was downloaded from a page of these results.";
      report.errors.push(`${file.name} was not loaded: ${error.message}. ${remedy}`);
    }
  }
  loadReport = report;
  input.value = "";
  showDecisions();
}

/** Spreadsheets save UTF-16 as readily as UTF-8. */
async function decodeText(file) {
  if (file.size > MOST_BYTES) throw new Error("it is too large to be a table of labels");
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** A file's labels by run and name, and the number of its rows that are of other fits. */
function readLabelTable(text) {
  const lines = text.toLowerCase().split(/[\r\n]+/);
  const start = lines.findIndex((line) => /component/.test(line) && /fit_id/.test(line));
  const delimiter = ["\t", ";", ",", "|"].find((mark) => lines[start]?.includes(mark)) ?? /\s+/;
  const cells = (line) => line.split(delimiter).map((cell) => cell.replaceAll('"', "").trim());
  const [header = [], ...rows] = lines.slice(start).map(cells).filter((row) => row.some(Boolean));
  const columns = ["component", "label", "fit_id"].map((name) => header.indexOf(name));
  if (columns.includes(-1) || !rows.length) {
    throw new Error("it is not a table with the columns component, label and fit_id");
  }
  const table = { runs: new Map(), foreign: 0 };
  for (const row of rows) {
    const [name, label, fitId] = columns.map((i) => row[i] ?? "");
    if (!fitId) throw new Error(`the row of ${name} has no fit_id`);
    const labels = RUNS[FITS.get(fitId)]?.labels;
    table.foreign += Number(!labels);
    if (!labels) continue;
    const given = table.runs.get(labels) ?? {};
    if (!Object.hasOwn(labels.written, name)) throw new Error(`its run has no component ${name}`);
    if (!LABELS.includes(label)) throw new Error(`${name} is neither signal nor noise`);
    if (name in given) throw new Error(`${name} is listed twice`);
    table.runs.set(labels, { ...given, [name]: label });
  }
  if (!table.runs.size) throw new Error("it belongs to another fit, with other components");
  return table;
}

/** Takes a file's labels where the reader has none, marks those that differ, and says so. */
function merge({ runs, foreign }, fileName) {
  const pairs = []; // of the components that were decided already: that label, and the file's
  let added = 0;
  const changes = [...runs].map(([labels, given]) => {
    labels.restore();
    const decisions = {};
    for (const [name, label] of Object.entries(given)) {
      const own = labels.own[name];
      if (labels.isDecided(name)) pairs.push([own?.label ?? labels.written[name], label]);
      else added++;
      if (!own) decisions[name] = { label };
      else if (own.label !== label) decisions[name] = { ...own, disputedBy: fileName };
    }
    return { labels, decisions };
  });
  act(`the loading of ${fileName}`, changes);
  const skipped = foreign ? ` Left out: ${counted(foreign, "row")} of fits that are not on this page.` : "";
  return `${fileName} added ${counted(added, "decision")}.${agreement(pairs)}${skipped}`;
}

/** With Cohen's kappa, unless both gave only one label. */
function agreement(pairs) {
  if (!pairs.length) return "";
  const share = (test) => pairs.filter(test).length / pairs.length;
  const same = share(([one, other]) => one === other);
  const [p, q] = [0, 1].map((who) => share((pair) => pair[who] === "noise"));
  const chance = p * q + (1 - p) * (1 - q);
  const kappa = chance < 1 ? `, kappa ${fixed((same - chance) / (1 - chance))}` : "";
  const count = `${Math.round(same * pairs.length)} of the ${counted(pairs.length, "label")}`;
  return ` It agrees with ${count} decided before (${fixed(100 * same, 0)}%${kappa}).`;
}
