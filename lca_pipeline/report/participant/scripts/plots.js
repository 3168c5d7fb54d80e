// The selected component's time course, spectrum, density, basins and measures.

function showCourses(review) {
  const { run } = review;
  const [condition, motion] = [byId("condition"), byId("motion")];
  const drawTask = () => {
    const task = run.task[condition?.value];
    drawCourse(run, review.selected, task);
    drawSpectrum(run, review.selected, task);
    if (task)
      byId("condition-r").textContent = `r = ${fixed(review.selected.taskRs[condition.value])}`;
  };
  if (condition) {
    condition.onchange = drawTask;
    review.follow(["select"], () => (condition.value = review.selected.bestCondition));
  }
  if (motion) {
    motion.onchange = () => drawMotion(run, motion.value);
    review.follow(["resize"], motion.onchange);
  }
  review.follow(["select", "resize"], drawTask);
}

function showPlots(review) {
  review.follow(["select", "resize"], () => {
    drawDensity(review.selected.density, review.run.densityKnee);
    drawBasins(review.selected);
  });
  review.follow(["select"], () => showMeasures(review.selected));
}

function drawCourse(run, component, task) {
  const [low, high] = extent([...component.course, ...(task?.course ?? [])]);
  const axis = { domain: [low - 0.3, high + 0.3], label: "Signal (SD)" };
  const chart = timeChart(byId("course"), run, axis, !run.motion);
  if (task) chart.line(run.times, task.course, "task");
  chart.line(run.times, component.course, "component");
}

function drawMotion(run, kind) {
  const traces = run.motion[kind];
  const [low, high] = extent([0, ...traces.flat()]);
  const room = (high - low) * 0.08 || 0.1;
  const axis = {
    domain: [low && low - room, high + room],
    label: kind === "rotation" ? "degrees" : "mm",
  };
  const chart = timeChart(byId("motion-plot"), run, axis);
  traces.forEach((trace, i) => chart.line(run.times, trace, `motion-${i}`));
  byId("motion-axes").hidden = traces.length === 1;
}

function drawSpectrum(run, component, task) {
  const chart = new Chart(
    byId("spectrum"),
    { domain: [0, 0.5 / run.repetitionTime], label: "Frequency (Hz)" },
    { domain: fromZero(component.spectrum), label: "Power (%)" },
  );
  if (task) chart.line(run.frequencies, task.spectrum, "task");
  chart.line(run.frequencies, component.spectrum, "component");
}

/** The tails tell components apart, so the density is logarithmic and far values are drawn closer. */
function drawDensity({ edges, histogram, grid, fitted }, knee) {
  const domain = [edges[0], edges.at(-1)];
  const warp = (value) => Math.asinh(value / knee);
  const room = ((warp(domain[1]) - warp(domain[0])) * 26) / (sizeOf(byId("density"))[0] - 68);
  const ticks = [];
  for (const tick of [0, 2, 5, 10, 20, 50, 100, 200, 500]) {
    if (ticks.every((other) => warp(tick) - warp(other) > room))
      ticks.push(...new Set([tick, -tick || 0]));
  }
  const [low, high] = extent(histogram.filter((height) => height > 0));
  const chart = new Chart(
    byId("density"),
    {
      domain,
      warp,
      ticks: ticks.filter((t) => t >= domain[0] && t <= domain[1]),
      label: "Map value (SD)",
    },
    {
      domain: [Math.min(low / 3, 0.005), Math.max(high, 0.4) * 2.6],
      log: true,
      format: powerOfTen,
      label: "Density (1/SD)",
    },
  );
  chart.bars(edges, histogram, "histogram");
  chart.line(
    edges,
    edges.map((x) => Math.exp((-x * x) / 2) / Math.sqrt(2 * Math.PI)),
    "gaussian",
  );
  chart.line(
    grid,
    fitted.map((logarithm) => Math.exp(logarithm ?? -Infinity)),
    "component",
  );
}

function powerOfTen(value) {
  const power = Math.round(-Math.log10(value));
  if (value > 0.0009) return brief(value);
  return `10⁻${[...String(power)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]).join("")}`;
}

/** Both axes have one scale, the same for every component, so that tight and loose compare. */
function drawBasins({ basins, stability }) {
  const host = byId("basins");
  byId("stability").textContent = fixed(stability);
  if (stability === null || basins.length < 2) {
    host.replaceChildren(html("p", { class: "absent" }, "No independent search measured it."));
    return;
  }
  const spans = [0, 1].map((axis) => extent(basins.map((point) => point[axis])));
  const pixels = [68, 39].map((margins, axis) => Math.max(sizeOf(host)[axis] - margins, 24));
  const unit = Math.max(
    1.6 / Math.min(...pixels),
    ...spans.map(([a, b], i) => (b - a + 0.2) / pixels[i]),
  );
  const [x, y] = spans.map(([low, high], i) => ({
    domain: [-1, 1].map((sign) => (low + high + sign * unit * pixels[i]) / 2),
    label: `Distance ${i + 1} (SD)`,
  }));
  const chart = new Chart(host, x, y);
  chart.point(...basins[0], "answer", svg("path", { d: "M0 -8L7.5 5H-7.5Z" }));
  for (const point of basins.slice(1)) chart.point(...point, "solution", svg("circle", { r: 3.5 }));
}

function showMeasures({ measures }) {
  const cells = byId("measures").querySelectorAll("td.number");
  measures.forEach((value, i) => (cells[i].textContent = brief(value, 4)));
}
