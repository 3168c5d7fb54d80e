// Which labels need a look. A run's entry is {labels, components}, as runs.js keeps it for all.
// report/study/excerpt.py counts the same doubts for the group's table.

function disagrees(entry, number, match) {
  return match.comesBack && labelIn(RUNS[match.run], match.number) !== labelIn(entry, number);
}

function labelIn({ labels }, number) {
  return labels.of(labels.names[number - 1]);
}

/** Why a label is in doubt, or "". One that a person has decided is not, unless another differs. */
function doubtOf(entry, number) {
  const { labels } = entry;
  const name = labels.names[number - 1];
  if (labels.isDecided(name)) return labels.dispute(name);
  const { doubt, matches } = entry.components[number - 1];
  const [match] = matches;
  if (!match || !disagrees(entry, number, match)) return doubt;
  const other = `its match in ${RUNS[match.run].name} is ${labelIn(RUNS[match.run], match.number)}`;
  return doubt ? `${doubt}; ${other}` : other;
}

/** Its percentage of the grey matter's signal, plus that of the task's effect. */
function stakeOf({ grey, task }) {
  return grey + task;
}

function describeStake({ grey, task }) {
  if (grey === null) return "";
  const share = (percent) => (percent < 0.1 ? "under 0.1%" : `${brief(percent, 2)}%`);
  const ofTask = task ? ` and ${share(task)} of the task's effect` : "";
  return `At stake: ${share(grey)} of the grey matter's signal${ofTask}.`;
}

/** The components' numbers, from the label with the most at stake. */
function byStake({ components }) {
  return range(components.length)
    .sort((a, b) => stakeOf(components[b]) - stakeOf(components[a]))
    .map((index) => index + 1);
}

function doubtful(entry) {
  return byStake(entry).filter((number) => doubtOf(entry, number));
}
