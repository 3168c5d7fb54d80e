// What the parts of a run's page share: the run, its labels and the selected component.

class Review extends EventTarget {
  constructor(run, entry, number, atDoubt) {
    super();
    this.run = run;
    this.entry = entry;
    this.labels = entry.labels;
    this.atDoubt = atDoubt; // whether the selection came from the walk through the doubts
    this.selected = run.components[number - 1] ?? run.components[0];
    this.listed = run.components; // in the table's order, after its filter
    this.closer = new AbortController();
    this.listen(CHANGES, "change", () => this.announce("labels"));
  }

  /** Listens to something that outlives this run's page. */
  listen(target, type, listener) {
    target.addEventListener(type, listener, { signal: this.closer.signal });
  }

  /** Calls `draw` now, and after each of the events: "select", "labels" or "resize". */
  follow(events, draw) {
    for (const type of events) this.listen(this, type, () => draw());
    return draw();
  }

  announce(type) {
    this.dispatchEvent(new Event(type));
  }

  get open() {
    return !this.closer.signal.aborted;
  }

  close() {
    this.closer.abort();
  }

  labelOf(component) {
    return this.labels.of(component.name);
  }

  doubtOf(component) {
    return doubtOf(this.entry, component.number);
  }

  badgeOf(component) {
    return labelBadge(this.labelOf(component), this.doubtOf(component));
  }

  select(component, atDoubt = false) {
    this.atDoubt = atDoubt;
    this.selected = component;
    this.announce("select");
  }

  /** Selects a component from elsewhere on the page. */
  reveal(component, atDoubt = false) {
    this.select(component, atDoubt);
    byId("review").scrollIntoView();
  }

  /** With no label, the reader's decision is withdrawn. */
  relabel(label) {
    const { labels, entry, selected: { name, number } } = this;
    const decisions = { [name]: label && labels.choice(name, label) };
    act(`${label ? `the label ${label}` : "the withdrawal"} for ${entry.stem}, #${number}`, [{ labels, decisions }]);
  }
}
