// What denoising does to a run under any labels, from `cleaning_data` in curves.py.
//
// Each method subtracts R B from the series Y, where R holds one time course for each component
// and B its amplitudes: least squares, or posterior means. Only R follows the labels.

function dot(a, b) {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

function rowsOf(values, length) {
  return range(values.length / length).map((i) => values.subarray(i * length, (i + 1) * length));
}

/** What orthonormal vectors leave unexplained of another. */
function residual(basis, vector) {
  const rest = Float64Array.from(vector);
  for (const unit of basis) {
    const weight = dot(unit, rest);
    for (let i = 0; i < rest.length; i++) rest[i] -= weight * unit[i];
  }
  return rest;
}

function orthonormalize(vectors) {
  const basis = [];
  for (const vector of vectors) {
    const rest = residual(basis, vector);
    const length = Math.sqrt(dot(rest, rest));
    if (length > 1e-6) basis.push(rest.map((value) => value / length));
  }
  return basis;
}

/** R, as volumes x components. */
function removedCourses(courses, noise, method) {
  const span = (wanted) => orthonormalize(courses.filter((_, k) => noise[k] === wanted));
  let removed = courses.map((course, k) => (noise[k] ? course : course.map(() => 0)));
  if (method === "aggr") {
    const basis = span(true);
    removed = courses.map((course) => residual(basis, course).map((rest, t) => course[t] - rest));
  } else if (method === "orthaggr") {
    const basis = span(false);
    removed = removed.map((course) => residual(basis, course));
  }
  return range(courses[0].length).map((t) => Float64Array.from(removed, (course) => course[t]));
}

class Cleaning {
  dvars;
  courses; // components x volumes
  cross; // Y B': volumes x components
  gram; // B B'
  weights; // carpet rows x components

  /** `products` are those of one kind of amplitudes. */
  static async load({ denoising, times, components }, products) {
    const matrix = async (packed, length) => rowsOf(await unpack(packed, Float32Array), length);
    return Object.assign(new Cleaning(), {
      dvars: denoising.dvars,
      courses: await matrix(denoising.courses, times.length),
      cross: await matrix(products.cross, components.length),
      gram: await matrix(products.gram, components.length),
      weights: await matrix(products.weights, components.length),
    });
  }

  /** How much of its mean square a volume y loses, given y B' and its row of R. */
  loss(cross, removed) {
    return (
      2 * dot(cross, removed) -
      dot(
        removed,
        this.gram.map((row) => dot(row, removed)),
      )
    );
  }

  /** What removing R does to volume t. The series' sum of squares is 1, so a loss is a share. */
  volume(removed, t, scale) {
    const step = (rows) => Float64Array.from(rows[t], (value, k) => value - rows[t - 1][k]);
    const after = (before) =>
      Math.sqrt(Math.max(before ** 2 - scale ** 2 * this.loss(step(this.cross), step(removed)), 0));
    return {
      dvars: this.dvars[t] === null ? null : after(this.dvars[t]),
      loss: this.loss(this.cross[t], removed[t]),
      carpetChange: Float32Array.from(this.weights, (row) => dot(row, removed[t])),
    };
  }
}
