// Where a map's values lie: in a volume, on views of the cortex, or both.
// A value's place is its index in the map. Voxels come first, in C order.

const PLANES = [
  { name: "sagittal", across: 1, up: 2, sides: "PA" },
  { name: "coronal", across: 0, up: 2, sides: "LR" },
  { name: "axial", across: 0, up: 1, sides: "LR" },
];

class Volume {
  constructor({ shape, affine, inverse, sizes, bounds }, mask, greys) {
    this.shape = shape;
    this.affine = affine;
    this.inverse = inverse;
    this.sizes = sizes;
    this.bounds = bounds;
    this.greys = greys;
    this.strides = [shape[1] * shape[2], shape[2], 1];
    this.lengths = shape.map((count, axis) => count * sizes[axis]);
    this.places = new Int32Array(mask.length);
    this.slices = PLANES.map(() => []);
    this.size = 0;
    for (let i = 0; i < mask.length; i++) this.places[i] = mask[i] ? this.size++ : -1;
  }

  /** A slice as a picture. It is kept, because gathering it takes longer than colouring it. */
  slice(axis, index) {
    if (this.slices[axis][index]) return this.slices[axis][index];
    const { across, up } = PLANES[axis];
    const { shape, strides } = this;
    const [width, height] = [shape[across], shape[up]];
    const [places, greys] = [new Int32Array(width * height), new Uint8Array(width * height)];
    for (let x = 0; x < width; x++) {
      for (let y = 0; y < height; y++) {
        const entry = index * strides[axis] + x * strides[across] + (height - 1 - y) * strides[up];
        places[y * width + x] = this.places[entry];
        greys[y * width + x] = this.greys[entry];
      }
    }
    return (this.slices[axis][index] = { width, height, places, greys });
  }

  placeOf(voxel) {
    return this.places[voxel.reduce((sum, index, axis) => sum + index * this.strides[axis], 0)];
  }

  voxelOf(place) {
    const entry = this.places.indexOf(place);
    return this.shape.map((count, axis) => Math.floor(entry / this.strides[axis]) % count);
  }

  toMillimetres(voxel) {
    return transform(this.affine, voxel);
  }

  toVoxel(millimetres) {
    return this.nearest(transform(this.inverse, millimetres));
  }

  nearest(voxel) {
    return voxel.map((index, axis) => clamp(Math.round(index), 0, this.shape[axis] - 1));
  }
}

function transform(affine, [x, y, z]) {
  return affine.slice(0, 3).map((row) => row[0] * x + row[1] * y + row[2] * z + row[3]);
}

/** The pixels of a grey picture, row by row. */
async function greysOf(address) {
  const picture = html("img", { src: address });
  await picture.decode();
  const { naturalWidth: width, naturalHeight: height } = picture;
  const context = new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });
  context.drawImage(picture, 0, 0);
  const { data } = context.getImageData(0, 0, width, height);
  const greys = new Uint8Array(width * height);
  for (let i = 0; i < greys.length; i++) greys[i] = data[4 * i];
  return greys;
}

async function loadAnatomy({ slices, surfaces, vertices }) {
  const loadSurface = async (surface) => ({
    ...surface,
    places: await unpack(surface.places, Int32Array),
    greys: await unpack(surface.greys, Uint8Array),
  });
  const loadVolume = async () =>
    new Volume(
      slices,
      await unpack(slices.mask, Uint8Array),
      await (slices.picture ? greysOf(slices.picture) : unpack(slices.greys, Uint8Array)),
    );
  return {
    volume: slices ? await loadVolume() : null,
    surfaces: await Promise.all(surfaces.map(loadSurface)),
    vertices: vertices && await unpack(vertices, Int32Array),
  };
}
