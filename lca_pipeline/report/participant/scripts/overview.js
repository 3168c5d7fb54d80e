// Every component at once: thumbnails, likelihood against variance, and the floor of `auto`.

function showOverview(review) {
  const cards = matching("button[data-component]");
  const componentOf = (card) => review.run.components[card.dataset.component - 1];
  for (const card of cards) {
    card.onclick = () => {
      if (card.dataset.view) byId("view").value = card.dataset.view;
      review.reveal(componentOf(card));
    };
  }
  review.follow(["labels"], () => {
    for (const card of cards) {
      const component = componentOf(card);
      card.querySelector(".label")?.replaceWith(review.badgeOf(component));
      if (card.matches(".thumbnail:has(.label)")) card.title = reasonOf(review.labels, component);
      card.dataset.label = review.labelOf(component);
      card.classList.toggle("doubted", !!review.doubtOf(component));
    }
  });
  review.follow(["labels", "resize"], () => drawScatter(review));
  review.follow(["select"], () => {
    for (const part of matching("[data-component]")) {
      markCurrent(part, componentOf(part) === review.selected);
    }
  });
}

/** Signal is a disc and noise a diamond. A ring marks what only LCA found. */
function markComponent(chart, review, component, x, y, radius) {
  const label = review.labelOf(component);
  const r = radius * 1.25;
  const shape =
    label === "noise"
      ? svg("path", { d: `M0 ${-r}L${r} 0L0 ${r}L${-r} 0Z` })
      : svg("circle", { r: radius });
  const margin = component.margin === null ? "" : `, ${brief(component.margin)} above the floor`;
  const about = `Component ${component.number}, ${label}: gain ${brief(component.negentropy)} nats${margin}`;
  const mark = chart.point(x, y, `mark ${label}`, svg("title", {}, about), shape);
  mark.dataset.component = component.number;
  markCurrent(mark, component === review.selected);
  mark.onclick = () => review.reveal(component);
  return mark;
}

function drawScatter(review) {
  const { components } = review.run;
  const y = axisFor(
    components.map((each) => each.negentropy),
    "Negentropy (nats)",
  );
  const x = axisFor(
    components.map((each) => each.variance),
    "Variance explained (%)",
  );
  const chart = new Chart(byId("scatter"), x, y);
  const points = components.map((each) => [each.variance, each.negentropy]);
  const centres = points.map(([a, b]) => [chart.x(a), chart.y(b)]);
  const numbers = [];
  components.forEach((component, i) => {
    const mark = markComponent(chart, review, component, ...points[i], 4);
    if (FILTERS.onlyLca(component)) mark.append(svg("circle", { class: "ring", r: 7.5 }));
    const offset = freeSpot(centres, centres[i], numbers, chart.box);
    if (offset) mark.append(svg("text", { x: offset[0], y: offset[1] + 4 }, component.number));
  });
}

/** Where a number fits beside its point, covering nothing and nearer to it than to any other. */
function freeSpot(centres, own, numbers, box) {
  const isFree = ([dx, dy]) => {
    const [x, y] = [own[0] + dx, own[1] + dy];
    const inside =
      x === clamp(x, box.left + 7, box.right - 7) && y === clamp(y, box.top + 7, box.bottom - 7);
    const distance = ([a, b]) => Math.hypot(a - x, b - y);
    return (
      inside &&
      centres.every((centre) => centre === own || distance(centre) > distance(own) + 1) &&
      numbers.every(([a, b]) => Math.abs(a - x) >= 19 || Math.abs(b - y) >= 12)
    );
  };
  const around = [
    [15, 0],
    [-15, 0],
    [0, -13],
    [0, 13],
    [12, -10],
    [-12, -10],
    [12, 10],
    [-12, 10],
  ];
  const offset = around.find(isFree);
  if (offset) numbers.push([own[0] + offset[0], own[1] + offset[1]]);
  return offset;
}

/** Each stem is a component's margin: from the floor up to its gain. */
function drawDimension(review) {
  const {
    components: all,
    dimension: { floor, candidates, gaussian },
  } = review.run;
  const components = all.filter((each) => !FILTERS.byVariance(each)); // the floor did not choose those
  const gains = components.map((each) => each.negentropy);
  const count = Math.max(candidates.length, gains.length, gaussian.length, 2);
  const y = axisFor([floor, ...gains, ...candidates, ...gaussian], "Negentropy (nats)");
  const x = { domain: [0.3, count + 0.7], whole: true, label: "Rank by likelihood" };
  const chart = new Chart(byId("dimension"), x, y);
  const radius = clamp((chart.x(2) - chart.x(1)) / 2, 2, 3.5);
  chart.line(x.domain, [floor, floor], "floor");
  gaussian.forEach((gain, i) =>
    chart.point(i + 1, gain, "null", svg("path", { d: "M-2.5 0H2.5M0 -2.5V2.5" })),
  );
  candidates.forEach((gain, i) => {
    if (i >= gains.length) chart.point(i + 1, gain, "solution", svg("circle", { r: radius - 0.5 }));
  });
  for (const [i, component] of components.entries()) {
    const [number, { negentropy }] = [i + 1, component];
    chart.line([number, number], [floor, negentropy], "stem");
    markComponent(chart, review, component, number, negentropy, radius);
  }
}
