// A run's labels, with the reader's own decisions, which the browser keeps under the fit's identity.
// Only the reader ends a decision: that one page shows it as applied says nothing of another tab.

const LABELS = ["signal", "noise"];
const CHANGES = new EventTarget(); // tells of any change to any run's labels

class Labels {
  /** `written` maps each component's name to its label in the output folder. People set `decided`. */
  constructor({ fitId, written, decided }) {
    this.fitId = fitId;
    this.written = written;
    this.names = Object.keys(written);
    this.decided = new Set(decided);
    this.key = `lca-fmri:${fitId}:decisions`;
    this.durable = true;
    /**
     * `overrules` says that the reader knew of a decision for the other label.
     * `disputedBy` names a loaded file that has the other label.
     * `sent` is the label of the last download, which a later page may show as applied.
     * @type {Record<string, {label: string, overrules?: boolean, disputedBy?: string, sent?: string}>}
     */
    this.own = {};
    this.restore();
  }

  of(name) {
    return this.stands(name) ? this.own[name].label : this.written[name];
  }

  /** The reader's decision gives way to an applied one that they have not seen. */
  stands(name) {
    const own = this.own[name];
    return !!own && (own.overrules || own.label === this.written[name] || !this.decided.has(name));
  }

  isEdited(name) {
    return this.of(name) !== this.written[name];
  }

  isDecided(name) {
    return name in this.own || this.decided.has(name);
  }

  /** How two decisions on a component differ, or "". */
  dispute(name) {
    if (!(name in this.own)) return "";
    const { label, disputedBy } = this.own[name];
    const theirs = LABELS.find((each) => each !== label);
    if (!this.stands(name)) return `this browser has ${label}, but ${theirs} was decided and applied`;
    return disputedBy ? `this browser has ${label}, and ${disputedBy} has ${theirs}` : "";
  }

  count(label) {
    return this.names.filter((name) => this.of(name) === label).length;
  }

  /** The components of the download. */
  get standing() {
    return Object.keys(this.own).filter((name) => this.stands(name)).sort();
  }

  get pending() {
    return this.standing.filter((name) => this.isEdited(name)).length;
  }

  get newlyConfirmed() {
    return this.standing.filter((name) => !this.isEdited(name) && !this.decided.has(name)).length;
  }

  /** The decision that the reader makes by choosing a label now. */
  choice(name, label) {
    const { label: was, overrules, disputedBy, sent } = this.own[name] ?? {};
    const others = [sent, this.decided.has(name) && this.written[name]].filter(Boolean);
    const knowsOfOther = others.some((each) => each !== label) || (was === label && (overrules || disputedBy));
    return { label, overrules: !!knowsOfOther, sent };
  }

  /** Stores decisions by name, beside those that other tabs have stored. Null ends one. */
  update(decisions) {
    this.restore();
    this.own = Object.fromEntries(Object.entries({ ...this.own, ...decisions }).filter(([, each]) => each));
    this.durable = saveValue("localStorage", this.key, this.own);
  }

  restore() {
    if (!this.durable) return;
    const isValid = ([name, each]) => Object.hasOwn(this.written, name) && LABELS.includes(each?.label);
    const saved = savedValue("localStorage", this.key) ?? this.ofEarlierReleases();
    this.own = Object.fromEntries(Object.entries(saved).filter(isValid));
  }

  /** Pages of releases up to 0.3 kept edits and confirmations apart. */
  ofEarlierReleases() {
    const [edits, confirmed] = ["", ":confirmed"].map((end) =>
      Object.entries(savedValue("localStorage", `lca-fmri:${this.fitId}${end}`) ?? {}),
    );
    const valid = [...confirmed.filter(([name, label]) => this.written[name] === label), ...edits];
    return Object.fromEntries(valid.map(([name, label]) => [name, { label }]));
  }
}

function savedValue(storage, key) {
  try {
    return JSON.parse(/** @type {any} */ (window)[storage].getItem(key));
  } catch {
    return null; // Storage is blocked or damaged; writing finds out which.
  }
}

/** Returns whether the browser allowed it. */
function saveValue(storage, key, value) {
  try {
    /** @type {any} */ (window)[storage].setItem(key, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

function labelBadge(label, doubt = "") {
  const doubted = doubt && { class: `label ${label} doubted`, title: `In doubt: ${doubt}` };
  return html("span", doubted || { class: `label ${label}` }, label);
}
