// Carpet plots, DVARS and displacement. "After" follows the labels on the page, edits included.

const CARPET_RANGE = 2; // standard deviations, from the middle grey to black or white
const [FIRST_SLICE_MS, SLICE_MS] = [40, 6]; // most runs are done within the first

async function showDenoising(review) {
  const { run } = review;
  const { carpet: packed, carpetStep, scale, leastSquares, posterior, shrinking } = run.denoising;
  const carpet = rowsOf(await unpack(packed, Int8Array), run.times.length);
  const plain = leastSquares && (await Cleaning.load(run, leastSquares));
  const shrunk = posterior && (await Cleaning.load(run, posterior));
  if (!review.open) return;
  const before = (row, t) => carpet[row][t] * carpetStep;
  let latest = 0;
  const drawAfter = async () => {
    if (!plain) return drawDvars(run, null);
    const noise = run.components.map((component) => review.labelOf(component) === "noise");
    const method = byId("method").value;
    const cleaning = shrinking.includes(method) ? shrunk : plain;
    const [removed, turn] = [removedCourses(cleaning.courses, noise, method), ++latest];
    const isWanted = () => review.open && turn === latest;
    const volumes = await inSlices(run.times.length, (t) => cleaning.volume(removed, t, scale), isWanted);
    if (!isWanted()) return;
    const dvars = volumes.map((volume) => volume.dvars);
    const varianceRemoved = volumes.reduce((sum, volume) => sum + volume.loss, 0);
    drawCarpet(
      byId("carpet-after"),
      run,
      carpet.length,
      (row, t) => before(row, t) - volumes[t].carpetChange[row],
    );
    drawDvars(run, dvars);
    byId("removed").textContent = `${fixed(100 * varianceRemoved, 1)}%`;
    byId("removed-by").textContent = byId("method").selectedOptions[0].text;
    byId("dvars-after").textContent = brief(medianOf(dvars));
  };
  drawCarpet(byId("carpet-before"), run, carpet.length, before);
  byId("dvars-before").textContent = brief(medianOf(run.denoising.dvars));
  if (plain) byId("method").onchange = drawAfter;
  if (run.motion) review.follow(["resize"], () => drawDisplacement(run));
  await review.follow(["labels", "resize"], drawAfter);
}

/** `compute` of each index, with pauses in which keys are answered: a long run takes half a second. */
async function inSlices(count, compute, isWanted) {
  const results = [];
  let pauseAt = performance.now() + FIRST_SLICE_MS;
  while (results.length < count && isWanted()) {
    results.push(compute(results.length));
    if (performance.now() < pauseAt) continue;
    await new Promise((resume) => setTimeout(resume));
    pauseAt = performance.now() + SLICE_MS;
  }
  return results;
}

function medianOf(values) {
  const sorted = values.filter(Number.isFinite).sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function drawCarpet(canvas, { times, dropped }, rows, valueAt) {
  const image = new ImageData(times.length, rows);
  const { data } = image;
  for (let t = 0; t < times.length; t++) {
    if (dropped.includes(t)) continue;
    for (let row = 0; row < rows; row++) {
      const byte = 4 * (row * times.length + t);
      data[byte] = data[byte + 1] = data[byte + 2] = 127.5 * (1 + valueAt(row, t) / CARPET_RANGE);
      data[byte + 3] = 255;
    }
  }
  Object.assign(canvas, { width: times.length, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function drawDvars(run, after) {
  const before = run.denoising.dvars;
  const [low, high] = extent([...before, ...(after ?? [])]);
  const room = (high - low) * 0.1 || 1;
  const axis = { domain: [Math.max(low - room, 0), high + room], label: "Image units" };
  const chart = timeChart(byId("dvars"), run, axis, !run.motion);
  chart.line(run.times, before, "before");
  if (after) chart.line(run.times, after, "after");
}

function drawDisplacement(run) {
  const [displacement] = run.motion.displacement;
  const chart = timeChart(byId("displacement"), run, {
    domain: fromZero(displacement),
    label: "mm",
  });
  chart.line(run.times, displacement, "motion-0");
}
