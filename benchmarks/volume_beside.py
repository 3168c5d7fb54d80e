"""Labels of simulated runs as volumes, and as CIFTI with and without the volume beside it.

The simulated artifacts also show in their time courses. So the brackets count those whose map alone
is extreme by `edge_excess` or `slice_alternation`.
"""

from collections import defaultdict
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis, SeriesAxis
from scipy import ndimage

from benchmarks.measure import run_lca
from lca_pipeline.demo.dataset import SPACE, Truth, write_dataset
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.io.surfaces.standard import standard

PARTICIPANTS = 8
FOUND_ABOVE = 0.7  # |r| of a source's time course with its best component's
OF_MAP = ("edge_excess", "slice_alternation")
CASES = {
    "Volume": [],
    "CIFTI with its volume": ["--space", "fsLR"],
    "CIFTI alone": ["--space", "fsLR"],
}


def main(scratch: Path) -> None:
    data = scratch / "beside-data"
    truths = write_dataset(data, size="demo", n_subjects=PARTICIPANTS, seed=12)
    for truth in truths:
        write_cifti(truth)
    kinds = list(dict.fromkeys(truths[0].kinds))
    print(f"| Labelled noise, of those found | {' | '.join(kinds)} |\n|---{'|---' * len(kinds)}|")
    for name, options in CASES.items():
        output, labels = scratch / f"beside-{name}", defaultdict(list)
        if name == "CIFTI alone":
            for truth in truths:
                truth.bold.unlink()
        run_lca("run", data, output, "--n-components", 10, *options)
        for truth in truths:
            run = read_run(find_stored(output, truth.subject)[0])
            r = np.corrcoef(truth.timecourses.T, run.decomposition.mixing.T)
            for kind, row in zip(truth.kinds, np.abs(r[:, len(truth.kinds) :]), strict=False):
                best = run.metrics.iloc[row.argmax()]
                by_map = any(best[name] > getattr(run.settings.labels, name) for name in OF_MAP)
                labels[kind] += [(best["label"] == "noise", by_map)] * int(row.max() > FOUND_ABOVE)
        counts = [(*np.sum(labels[kind], axis=0), len(labels[kind])) for kind in kinds]
        print(f"| {name} | {' | '.join(f'{n} of {of} ({own})' for n, own, of in counts)} |")


def write_cifti(truth: Truth, step: int = 1) -> Path:
    """Sample a simulated run at every `step`th fsLR vertex, and at its deepest voxels.

    The template's vertices are moved along their rays into the outer third of the ellipsoid.
    """
    image, mask = nib.load(truth.bold), nib.load(truth.mask).get_fdata() > 0
    centre, radii = np.argwhere(mask).mean(axis=0), np.ptp(np.argwhere(mask), axis=0) / 2
    depth = ndimage.distance_transform_edt(mask)
    deep = depth > 0.7 * depth.max()
    axes, places = [], []
    for side in ("left", "right"):
        mesh, cortex = standard("fsLR 32k", side)
        vertices = np.flatnonzero(cortex)[::step]
        rays = (mesh.midthickness[vertices] - [0, -18, 12]) / [70, 88, 66]
        lengths = np.linalg.norm(rays, axis=1, keepdims=True)
        places.append(centre + radii * rays / lengths * np.clip(lengths, 0.65, 0.97))
        axes.append(BrainModelAxis.from_surface(vertices, len(cortex), f"cortex_{side}"))
    points = np.vstack([*places, np.argwhere(deep)]).T
    axis = axes[0] + axes[1] + BrainModelAxis.from_mask(deep, "thalamus_left", image.affine)
    volumes = [mask.astype(np.float32), *np.moveaxis(image.get_fdata(dtype=np.float32), 3, 0)]
    inside, *rows = (ndimage.map_coordinates(volume, points, order=1) for volume in volumes)
    times = SeriesAxis(0, float(image.header["pixdim"][4]), len(rows))
    run = truth.bold.name.partition(f"_space-{SPACE}")[0]
    path = truth.bold.with_name(f"{run}_space-fsLR_den-91k_bold.dtseries.nii")
    nib.Cifti2Image(np.array(rows) / np.maximum(inside, 1e-3), (times, axis)).to_filename(path)
    return path
