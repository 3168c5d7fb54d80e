// The selected component's label, and the reasons for it.

const FLAGS = {
  unstable: "Independent searches disagree on this map",
  "by variance": "Added because it holds much variance. The likelihood did not find it",
  "only LCA": "PCA+ICA has no such map",
  "task and motion": "It follows both the task and head motion",
};
const SPELLED_OUT = { "by variance": "found by variance, not by likelihood" };

function showLabel(review) {
  const { selected: component, labels, entry } = review;
  byId("title").textContent = `Component ${component.number}`;
  for (const id of LABELS) byId(id).setAttribute("aria-pressed", id === review.labelOf(component));
  byId("undo").disabled = !actions.length;
  const withdraw = html("button", { class: "link", id: "withdraw" }, "Withdraw");
  withdraw.onclick = () => review.relabel(null);
  byId("reason").title = reasonOf(labels, component);
  byId("reason").replaceChildren(byId("reason").title, " ", isWaiting(labels, component.name) ? withdraw : "");
  const doubt = review.doubtOf(component);
  const losesTask = component.followsTask && labels.isEdited(component.name) && review.labelOf(component) === "noise";
  const caution = losesTask ? "It follows the task: removing it may take out real effect." : "";
  const alert = doubt ? `In doubt: ${doubt}.` : caution;
  const warning = alert && html("mark", {}, alert);
  const place = component.network && `${component.network} (overlap ${fixed(component.overlap)}). `;
  const flags = component.flags
    .filter((flag) => !(doubt && flag === "task and motion")) // the doubt has said it
    .map((flag) => html("span", { class: "flag", title: FLAGS[flag] }, SPELLED_OUT[flag] ?? flag));
  const stake = describeStake(entry.components[component.number - 1]);
  byId("about").replaceChildren(warning, alert && " ", html("b", {}, place || ""), stake, ...flags);
}

/** Whether the reader has decided something that the output folder does not hold. */
function isWaiting(labels, name) {
  return name in labels.own && !(labels.decided.has(name) && labels.own[name].label === labels.written[name]);
}

function reasonOf(labels, { name, autoLabel, autoReason, editReason }) {
  if (!labels.isDecided(name)) return autoReason;
  const evidence = autoReason.replace(/kept in doubt: /i, "").replace(/; check it: /, "; ");
  const here = `${labels.isEdited(name) ? "Edited" : "Label confirmed"} here, not yet applied`;
  const state = labels.stands(name) && isWaiting(labels, name) ? here : (editReason ?? "Label confirmed");
  return autoLabel ? `${state}. The automatic label is ${autoLabel}: ${evidence}` : `${state}.`;
}
