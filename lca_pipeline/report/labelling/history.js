// Every change of decisions is one action, which U takes back. The tab remembers them over a reload.

const HISTORY_KEY = `lca-fmri:history:${location.pathname}`;
const MOST_ACTIONS = 200;
let actions = savedValue("sessionStorage", HISTORY_KEY) ?? [];

/** `changes` are {labels, decisions}, as `Labels.update` takes them. `what` follows "Undid". */
function act(what, changes) {
  const steps = changes.map(({ labels, decisions }) => {
    labels.restore();
    const before = Object.keys(decisions).map((name) => [name, labels.own[name] ?? null]);
    labels.update(decisions);
    return { fitId: labels.fitId, before: Object.fromEntries(before), after: decisions };
  });
  const changed = steps.filter(({ before, after }) => JSON.stringify(before) !== JSON.stringify(after));
  if (changed.length) keepActions([...actions, { what, steps: changed }]);
  CHANGES.dispatchEvent(new Event("change"));
}

function keepActions(list) {
  actions = list.slice(-MOST_ACTIONS);
  saveValue("sessionStorage", HISTORY_KEY, actions);
}

/** Takes back the last action, and shows its component if it had only one. */
async function undo() {
  if (!actions.length) return say("There is nothing to undo.");
  const { what, steps } = actions.at(-1);
  keepActions(actions.slice(0, -1));
  const undone = steps.flatMap(({ fitId, before, after }) => {
    const index = FITS.get(fitId);
    if (index === undefined) return [];
    const { labels } = RUNS[index];
    labels.restore();
    // What another tab has decided since is not this tab's to take back.
    const isOurs = (name) => labels.own[name]?.label === after[name]?.label;
    const names = Object.keys(after).filter(isOurs);
    const earlier = (name) => before[name] && { ...before[name], sent: labels.own[name]?.sent };
    labels.update(Object.fromEntries(names.map((name) => [name, earlier(name)])));
    return names.map((name) => ({ index, number: labels.names.indexOf(name) + 1 }));
  });
  CHANGES.dispatchEvent(new Event("change"));
  say(undone.length ? `Undid ${what}.` : `Did not undo ${what}: it has changed since.`);
  if (undone.length === 1) await goTo(undone[0].index, undone[0].number, true);
}

function followOtherTabs() {
  const restore = (runs) => {
    const changed = runs.filter(({ labels }) => {
      const before = JSON.stringify(labels.own);
      labels.restore();
      return JSON.stringify(labels.own) !== before;
    });
    if (changed.length) CHANGES.dispatchEvent(new Event("change"));
  };
  addEventListener("storage", ({ key }) => restore(RUNS.filter(({ labels }) => labels.key === key)));
  addEventListener("focus", () => restore(RUNS)); // not every browser tells of files' storage
}
