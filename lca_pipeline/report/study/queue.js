// review.html: the doubts of all runs in one queue, from the label with the most at stake.

const NOT_A_DOUBT = { doubt: "", grey: null, task: null, matches: [] };
const KEPT_PARTS = 16;
const SHARE_KEY = `lca-fmri:share:${location.pathname}`;
const REPORTS = new Map([...new Set(RUNS.map(({ report }) => report))].map((report, i) => [report, i]));

/** Every label that is in doubt, was, or would be if its match changed: {index, number, stake, parts}. */
const CANDIDATES = RUNS.flatMap((entry, index) => {
  entry.components = entry.labels.names.map((_, i) => entry.candidates[i + 1] ?? NOT_A_DOUBT);
  return Object.entries(entry.candidates).map(([number, each]) => {
    const parts = each.parts.every((name) => byId(`part-${name}`)) && each.parts;
    return { index, number: Number(number), stake: stakeOf(each), parts };
  });
}).sort((a, b) => b.stake - a.stake);
CANDIDATES.forEach((each, rank) => Object.assign(each, { rank }));

/** Those of the chosen runs that are in doubt or were settled, each with `isOpen`. */
let queue = [];
let shown = null; // the candidate on the screen, or {index, number, rank: -1}
const unpackedParts = new Map();

function isChosen({ index }) {
  const share = byId("share").value;
  if (!share.includes("/")) return share === "" || Number(share) === index;
  const [part, count] = share.split("/").map(Number);
  return REPORTS.get(RUNS[index].report) % count === part - 1; // a person's runs stay together
}

function listQueue() {
  queue = CANDIDATES.filter((each) => {
    if (!isChosen(each)) return false;
    const { labels, components } = RUNS[each.index];
    each.isOpen = !!doubtOf(RUNS[each.index], each.number);
    return each.isOpen || components[each.number - 1].doubt || labels.names[each.number - 1] in labels.own;
  });
  showProgress();
}

function showProgress() {
  const total = (list) => list.reduce((sum, { stake }) => sum + stake, 0);
  const open = queue.filter(({ isOpen }) => isOpen);
  const settled = open.length ? 1 - total(open) / (total(queue) || 1) : 1;
  byId("progress").value = settled;
  byId("settled").textContent = `${Math.floor(100 * settled)}% of what is at stake is settled`;
  byId("left").textContent = open.length ? `${counted(open.length, "doubt")} of ${queue.length} left` : "No doubt left";
  byId("doubts-left").textContent = open.length;
  byId("done").hidden = open.length > 0;
  byId("doubt").disabled = !open.length;
  const absent = open.filter(({ parts }) => !parts);
  byId("absent").hidden = !absent.length;
  byId("absent-count").textContent = `${counted(absent.length, "doubt")}, with ${fixed((100 * total(absent)) / (total(queue) || 1), 0)}%`;
}

/** The next open doubt that the page can show. After the last one, the first again. */
function followingDoubt() {
  const open = queue.filter(({ isOpen, parts }) => isOpen && parts);
  return open.find(({ rank }) => rank > (shown?.rank ?? -1)) ?? open[0];
}

function nextDoubt() {
  const next = followingDoubt();
  if (next) goTo(next.index, next.number);
  else say("No doubt is left on this page.");
}

function step(by) {
  const held = queue.filter(({ parts }) => parts);
  const next = by > 0 ? held.find(({ rank }) => rank > shown.rank) : held.findLast(({ rank }) => rank < shown.rank);
  if (next) goTo(next.index, next.number);
}

/** The latest few are kept, since a run's anatomy takes longer to unpack than all else. */
function once(key, make) {
  const made = unpackedParts.get(key) ?? make();
  unpackedParts.delete(key);
  unpackedParts.set(key, made);
  if (unpackedParts.size > KEPT_PARTS) unpackedParts.delete(unpackedParts.keys().next().value);
  return made;
}

/** Joins the parts of excerpt.py into a run, as the report's scripts know it, with one component. */
async function loadDoubt({ number, parts }) {
  const read = async (name) =>
    JSON.parse(new TextDecoder().decode(await unpack(byId(`part-${name}`).textContent, Uint8Array)));
  const [common, cortex, own] = await Promise.all(parts.map((name) => once(name, () => read(name))));
  const alone = (value) => Object.assign([], { [number - 1]: value });
  const regressed = common.regressed && { ...common.regressed, maps: alone(own.regressed) };
  const run = { ...common, ...cortex, regressed, components: alone(own.component), matchPictures: alone(own.match) };
  const anatomies = [run, regressed?.anatomy].map((each, i) => each && once(`${parts[0]}:${i}`, () => loadAnatomy(each)));
  return { run, anatomies: await Promise.all(anatomies) };
}

/** A label that a loaded file or a link names may have no pictures here. */
function withoutPictures({ index, number }) {
  const component = { number, name: RUNS[index].labels.names[number - 1], autoReason: "", flags: [] };
  const run = { viewer: byId("no-pictures").innerHTML, components: Object.assign([], { [number - 1]: component }) };
  return { run, anatomies: [] };
}

async function openRun({ index, number }) {
  const wanted = CANDIDATES.find((each) => each.index === index && each.number === number) ?? { index, number, rank: -1 };
  shown = wanted;
  const { run, anatomies } = wanted.parts ? await loadDoubt(wanted) : withoutPictures(wanted);
  if (shown !== wanted) return;
  const view = byId("view")?.value;
  byId("viewer").hidden = false;
  byId("run").innerHTML = run.viewer; // our own template, with users' text escaped
  if ([...(byId("view")?.options ?? [])].some(({ value }) => value === view)) byId("view").value = view;
  const review = replaceReview(new Review(run, RUNS[index], number, true));
  const address = new URLSearchParams({ run: RUNS[index].stem, component: number });
  byId("in-report").href = `${encodeURIComponent(RUNS[index].report)}#${address}`;
  byId("in-report").textContent = RUNS[index].stem;
  review.follow(["labels"], () => showLabel(review));
  if (wanted.parts) showCourses(review);
  if (byId("maps")) await new Viewer(review, anatomies[0], anatomies[1]).loaded;
  followSize(review);
  if (!isMapInSight()) scrollTo(0, 0);
  byId("run").dataset.ready = `${index}-${number}`;
  setTimeout(() => followingDoubt() && loadDoubt(followingDoubt()), 50);
}

function openFirst() {
  shown = null;
  listQueue();
  const first = followingDoubt();
  if (first) return openRun(first);
  replaceReview(null);
  byId("viewer").hidden = true;
  byId("run").dataset.ready = "none";
}

function setUpQueue() {
  CHANGES.addEventListener("change", listQueue);
  showApplying((draw) => {
    CHANGES.addEventListener("change", draw);
    draw();
  });
  byId("share").value = savedValue("sessionStorage", SHARE_KEY) ?? "";
  byId("share").onchange = () => {
    saveValue("sessionStorage", SHARE_KEY, byId("share").value.includes("/") ? byId("share").value : "");
    opening = openFirst();
  };
}

/** An address with only a run, as the group page links to it, narrows the queue to that run. */
startPage(setUpQueue, async () => {
  const { index, number } = readAddress();
  if (index >= 0 && !number && location.hash) {
    Object.assign(byId("one-run"), { value: index, textContent: RUNS[index].stem, hidden: false, selected: true });
  }
  listQueue();
  await (number ? openRun({ index, number }) : openFirst());
});
