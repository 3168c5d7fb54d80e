// The map of the selected component: its panes, the cursor and the threshold.

/** Each choice of the "view" menu, as its panes. Each shows the `own`, `ica` or `regressed` map. */
function panesOf(view, { volume }) {
  const planes = { draw: drawPlanes, title: byId("maps").dataset.planes, of: "own" };
  const cortex = { draw: drawCortex, title: "Cortex, inflated", of: "own" };
  const mosaic = (axis) => ({
    draw: (pane, scene) => drawMosaic(pane, scene, axis),
    title: `Mosaic, with ${"xyz"[axis]} in mm`,
    of: "own",
  });
  const regressed = (pane) => ({ ...pane, of: "regressed" });
  const axis = PLANES.findIndex(({ name }) => view.startsWith(name));
  if (axis >= 0) return [planes, mosaic(axis)].map((pane) => (view.endsWith("Regressed") ? regressed(pane) : pane));
  return {
    cortex: volume ? [planes, cortex] : [cortex],
    volumeAndCortex: [regressed(planes), cortex],
    planesAndRegressed: [planes, regressed(planes)],
    cortexAndRegressed: [cortex, regressed(cortex)],
    icaPlanes: [planes, { ...planes, of: "ica" }],
    icaCortex: [cortex, { ...cortex, of: "ica" }],
  }[view];
}

class Viewer {
  /** A layer is an anatomy with its cursor. The volume beside a surface run has its own. */
  constructor(review, anatomy, ofVolume) {
    this.review = review;
    this.run = review.run;
    const own = { anatomy, cursor: null };
    this.layers = { own, ica: own, regressed: ofVolume ? { anatomy: ofVolume, cursor: null } : own };
    this.unpacked = new Map();
    this.panes = [...byId("maps").children].map(
      (host, i) => new Pane(host, (to) => this.shown && this.move(this.parts()[i].of, to)),
    );
    this.inputs = byId("x") ? ["x", "y", "z"].map(byId) : [];
    for (const input of this.inputs) input.onchange = () => this.moveToTyped();
    for (const id of ["view", "fdr", "outline"]) byId(id)?.addEventListener("change", () => this.draw());
    byId("threshold").oninput = () => {
      byId("fdr").checked = false;
      this.draw();
    };
    byId("save").onclick = () => this.save();
    review.follow(["select", "labels"], () => showMatches(review));
    review.listen(review, "resize", () => this.draw());
    this.loaded = review.follow(["select"], () => this.load(review.selected));
  }

  /** A component's own, nearest ICA and regressed maps, as far as it has them, unpacked once. */
  mapsOf(component) {
    const withCodes = async (each) => each?.map && { ...each, codes: await unpack(each.map, Int8Array) };
    const unpackAll = async ({ number, ica }) => {
      const nearest = await withCodes(ica && this.run.icaMaps[ica.number]);
      return {
        own: await withCodes(component),
        ica: nearest && ica.flipped ? reversed(nearest) : nearest,
        regressed: await withCodes(this.run.regressed?.maps[number - 1]),
      };
    };
    if (!this.unpacked.has(component)) this.unpacked.set(component, unpackAll(component));
    return this.unpacked.get(component);
  }

  async load(component) {
    const { review, layers } = this;
    const maps = await this.mapsOf(component);
    if (!review.open || component !== review.selected) return;
    if (!this.shown || !byId("stay").checked) {
      // A shared layer ends at the peak of the component's own map.
      for (const of of ["regressed", "own"].filter((each) => maps[each])) {
        const { peak, peakInVolume } = maps[of];
        layers[of].cursor = { place: peak, voxel: layers[of].anatomy.volume?.voxelOf(peakInVolume) };
      }
    }
    this.shown = { component, ...maps };
    showClusters(component, (place) => {
      const { volume } = layers.own.anatomy;
      const voxel = place < volume?.size ? volume.voxelOf(place) : null;
      const isInView = this.parts().some(({ of, draw }) => layers[of] === layers.own && !voxel === (draw === drawCortex));
      if (!isInView && layers.regressed !== layers.own) byId("view").value = voxel ? "axial" : "volumeAndCortex";
      this.move("own", { voxel, place });
    });
    this.draw();
    const next = review.listed[review.listed.indexOf(component) + 1];
    if (next) setTimeout(() => this.mapsOf(next), 100);
  }

  move(of, { voxel, place }) {
    if (place < 0) return;
    const layer = this.layers[of];
    layer.cursor = voxel ? { voxel, place: layer.anatomy.volume.placeOf(voxel) } : { ...layer.cursor, place };
    this.pointedAt = of;
    this.draw();
  }

  /** The fields belong to the volume of the first pane. */
  moveToTyped() {
    const typed = this.inputs.map((input) => input.valueAsNumber);
    if (!this.shown || !typed.every(Number.isFinite)) return;
    this.pointedAt = this.parts()[0].of;
    const layer = this.layers[this.pointedAt];
    const voxel = layer.anatomy.volume.toVoxel(typed);
    layer.cursor = { voxel, place: layer.anatomy.volume.placeOf(voxel) };
    // Snapping the fields to the voxel's centre would undo each small step, and move the others.
    this.draw(true);
  }

  /** The panes of the view, each with its scene. At the FDR, each map has its own threshold. */
  parts() {
    const { component, own, regressed } = this.shown;
    const level = this.run.levels[byId("threshold").valueAsNumber];
    const hidden = byId("fdr").checked ? undefined : [-level, level];
    const panes = panesOf(byId("view").value, this.layers.own.anatomy);
    const { limit } = panes.some(({ of }) => of === "own") ? own : regressed;
    return panes.map(({ draw, title, of }) => {
      const { codes, bounds, lowered } = this.shown[of];
      const palette = new Palette(this.run, { bounds, limit }, hidden);
      const scene = { ...this.layers[of], codes, palette, outline: byId("outline")?.checked };
      if (of === "own") return { draw, title, of, scene };
      const source = `${this.run.regressed?.title} series`;
      const name = of === "ica" ? icaTitle(component) : draw === drawPlanes || draw === drawCortex ? source : title;
      return { draw, title: name + (lowered && !hidden ? ", below FDR" : ""), of, scene };
    });
  }

  draw(keepTyped = false) {
    if (!this.shown) return;
    const parts = this.parts();
    this.panes.forEach((pane, i) => (pane.host.hidden = i >= parts.length));
    parts.forEach(({ draw, scene, title }, i) => {
      const pane = this.panes[i];
      pane.clear();
      draw(pane, scene);
      pane.note(title, 10, 13, "heading");
    });
    this.showScale(parts[0].scene.palette, this.shown[parts[0].of]);
    if (!keepTyped) this.showPosition(parts[0].scene);
    const pointed = parts.find(({ of }) => of === this.pointedAt && of !== "ica");
    showValue((pointed ?? parts[0]).scene);
    byId("maps").dataset.shown = this.shown.component.number;
  }

  save() {
    if (!this.shown) return;
    const { number, network } = this.shown.component;
    const parts = this.parts();
    const { anatomy, cursor, palette } = parts[0].scene;
    const at = cursor.voxel && anatomy.volume.toMillimetres(cursor.voxel).map((mm) => fixed(mm, 0));
    const tested = byId("fdr").checked && !this.shown[parts[0].of].lowered;
    const caption = [
      `Component ${number}${network ? `, ${network}` : ""}${at ? `, at (${at.join(", ")}) mm` : ""}`,
      `${tested ? `FDR q = ${this.run.fdr}` : "No statistical test"}: ${palette.threshold}`,
    ];
    drawFigure(parts, caption).toBlob((blob) => saveBlob(blob, `${this.run.fileStem}_component-${number}.png`));
  }

  showScale(palette, { lowered, passing, bounds }) {
    const [width, height] = sizeOf(byId("colour-bar"));
    palette.drawBar(sharpContext(byId("colour-bar")), { x: 0, y: 0, width, height });
    byId("lowest").textContent = brief(-palette.limit);
    byId("highest").textContent = `${brief(palette.limit)} SD`;
    byId("threshold-value").textContent = palette.threshold;
    byId("threshold").setAttribute("aria-valuetext", palette.threshold);
    const atFdr = byId("fdr").checked;
    if (atFdr) byId("threshold").value = this.run.levels.findIndex((level) => level >= bounds[1]);
    byId("lowered").hidden = !(atFdr && lowered);
    const little = passing ? `Only ${counted(passing, "value")} pass${passing > 1 ? "" : "es"}` : "Nothing passes";
    byId("lowered").textContent = `${little} the FDR: shown at a lower threshold`;
  }

  showPosition({ anatomy: { volume }, cursor }) {
    // Halves go away from 0, as in the clusters and the mosaic: some templates have only halves.
    const whole = volume?.toMillimetres(cursor.voxel).map((mm) => Number(mm.toFixed()));
    this.inputs.forEach((input, axis) => Object.assign(input, { value: whole?.[axis] ?? "", disabled: !volume }));
  }
}

function showValue({ anatomy: { volume, surfaces, vertices }, cursor: { place }, codes, palette }) {
  const value = place < 0 ? "outside the mask" : palette.describe(codes[place]);
  const onCortex = place - (volume?.size ?? 0);
  const side = () => surfaces.findLast((surface) => place >= surface.firstPlace).side;
  byId("value").textContent = onCortex < 0 ? value : `${side()} ${vertices ? `vertex ${vertices[onCortex]}` : "cortex"}: ${value}`;
}

function reversed({ codes, bounds: [lower, upper], lowered }) {
  return { codes: codes.map((code) => -code), bounds: [-upper, -lower], lowered };
}

function icaTitle({ ica, icaR }) {
  return `ICA map ${ica.number}${ica.flipped ? ", reversed" : ""}, |r| = ${fixed(icaR)}`;
}
