// The table of components: sorted by any column, filtered, and linked to the viewer.

const COLUMNS = [
  {
    key: "number",
    title: "#",
    digits: 0,
    ascending: true,
    about: "The component's number: the most likely comes first, unless the time courses were given.",
  },
  {
    key: "label",
    title: "Label",
    ascending: true,
    about: "Signal is kept, and noise is removed. ? marks a label in doubt, * an edit, and ✓ a confirmed label.",
  },
  {
    key: "negentropy",
    title: "Negent.",
    unit: "nats",
    digits: 3,
    about: "Negentropy: how far the map is from Gaussian noise. Artifacts score high too. Yellow: found by its variance.",
  },
  {
    key: "variance",
    title: "Var.",
    unit: "%",
    digits: 2,
    about: "The component's share of the variance of the standardized series.",
  },
  {
    key: "stability",
    title: "Stab.",
    unit: "0–1",
    digits: 2,
    about: "Stability: how well the map comes back in independent searches. Yellow: it may differ with another seed.",
  },
  {
    key: "taskR",
    title: "Task",
    unit: "r",
    digits: 2,
    about: "The time course's strongest correlation with a condition's predicted response.",
  },
  {
    key: "motionR",
    title: "Motion",
    unit: "r",
    digits: 2,
    about: "The time course's strongest correlation with head motion. Near 1, suspect movement.",
  },
  {
    key: "matchR",
    title: "Match",
    unit: "|r|",
    digits: 2,
    about: "The map's best correlation with a map of another run. Networks tend to come back.",
  },
  {
    key: "icaR",
    title: "ICA",
    unit: "|r|",
    digits: 2,
    about: "The map's best correlation with a map of PCA+ICA. Yellow: only LCA found it.",
  },
  {
    key: "network",
    title: "Network",
    ascending: true,
    about: "The atlas's region that the map overlaps most.",
  },
];
const BY_STAKE = { key: "stake" };

const FILTERS = {
  all: () => true,
  doubt: (component, review) => !!review.doubtOf(component),
  signal: (component, review) => review.labelOf(component) === "signal",
  noise: (component, review) => review.labelOf(component) === "noise",
  edited: (component, review) => review.labels.isEdited(component.name) || !!component.editReason,
  confirmed: (component, review) => review.labels.isDecided(component.name) && !FILTERS.edited(component, review),
  unstable: (component) => component.flags.includes("unstable"),
  byVariance: (component) => component.flags.includes("by variance"),
  flagged: (component) => component.flags.includes("task and motion"),
  onlyLca: (component) => component.flags.includes("only LCA"),
};

class ComponentTable {
  constructor(review) {
    this.review = review;
    const { components } = review.run;
    this.columns = COLUMNS.filter(({ key }) => components.some((each) => each[key] !== null));
    const byNumber = { column: this.columns[0], ascending: true };
    /** @type {{column: any, ascending: boolean}} */
    this.sorting = byNumber;
    this.rows = new Map(components.map((component) => [component, this.makeRow(component)]));
    this.headers = this.columns.map((column) => this.makeHeader(column));
    byId("components").tHead.replaceChildren(html("tr", {}, ...this.headers));
    byId("search").oninput = () => this.list();
    byId("filter").onchange = () => {
      if (byId("filter").value === "doubt") this.sorting = { column: BY_STAKE, ascending: false };
      else if (this.sorting.column === BY_STAKE) this.sorting = byNumber;
      this.list();
    };
    this.list();
    // A relabelled row stays until the next filter or sort, so the reader keeps their place.
    review.follow(["labels"], () => this.showLabels());
    review.follow(["select"], () => this.showSelection());
  }

  makeHeader(column) {
    const unit = html("small", {}, column.unit ?? "");
    const button = html("button", { "aria-description": column.about }, column.title, unit);
    button.onclick = () => {
      const again = this.sorting.column === column;
      this.sorting = { column, ascending: again ? !this.sorting.ascending : !!column.ascending };
      this.list();
    };
    return html("th", { scope: "col", class: "digits" in column ? "number" : "" }, button);
  }

  makeRow(component) {
    const marked = {
      stability: FILTERS.unstable(component),
      icaR: FILTERS.onlyLca(component),
      negentropy: FILTERS.byVariance(component),
    };
    const largest = extent(this.review.run.components.map((each) => each.variance))[1];
    const cells = this.columns.map(({ key, digits }) => {
      if (key === "label") return html("td");
      const name = component.network ?? "";
      if (key === "network") return html("td", { class: "name", title: name }, name);
      const text = fixed(component[key], digits);
      const style = `--share: ${(100 * component.variance) / largest}%`;
      if (key === "variance") return html("td", { class: "number bar", style }, text);
      return html("td", { class: "number" }, marked[key] ? html("mark", {}, text) : text);
    });
    const row = html("tr", { "data-number": component.number }, ...cells);
    row.onclick = () => this.review.select(component);
    return row;
  }

  /** Correlations sort by their size, and missing values come last either way. */
  compare(a, b) {
    const { column, ascending } = this.sorting;
    const size = (value) => (value === null ? null : column.unit === "r" ? Math.abs(value) : value);
    const [one, other] = [a, b].map((component) =>
      column.key === "label" ? this.review.labelOf(component) : size(component[column.key]),
    );
    if (one === null || other === null) return Number(one === null) - Number(other === null);
    return (Number(one > other) - Number(one < other)) * (ascending ? 1 : -1);
  }

  list() {
    const { review, sorting } = this;
    const words = byId("search").value.trim().toLowerCase();
    const text = (each) => [each.name, each.autoReason, each.network, ...each.flags].join(" ").toLowerCase();
    review.listed = review.run.components
      .filter((each) => FILTERS[byId("filter").value](each, review) && text(each).includes(words))
      .sort((a, b) => this.compare(a, b));
    byId("components").tBodies[0].replaceChildren(...review.listed.map((c) => this.rows.get(c)));
    byId("listed").textContent = `${review.listed.length} of ${review.run.components.length}`;
    byId("no-rows").hidden = review.listed.length > 0;
    const direction = sorting.ascending ? "ascending" : "descending";
    this.columns.forEach((column, i) =>
      this.headers[i].setAttribute("aria-sort", column === sorting.column ? direction : "none"),
    );
  }

  showLabels() {
    for (const [component, row] of this.rows) {
      row.cells[1].replaceChildren(this.review.badgeOf(component));
      row.classList.toggle("edited", FILTERS.edited(component, this.review));
      row.classList.toggle("confirmed", FILTERS.confirmed(component, this.review));
    }
  }

  showSelection() {
    for (const [component, row] of this.rows) {
      markCurrent(row, component === this.review.selected);
    }
    requestAnimationFrame(() => this.scrollToSelection());
  }

  /** scrollIntoView would move the whole page too. */
  scrollToSelection() {
    const row = this.rows.get(this.review.selected);
    if (!row.isConnected) return;
    const frame = byId("components").parentElement;
    const highest = row.offsetTop - byId("components").tHead.offsetHeight;
    const lowest = row.offsetTop + row.offsetHeight - frame.clientHeight;
    frame.scrollTop = clamp(frame.scrollTop, lowest, highest);
  }
}
