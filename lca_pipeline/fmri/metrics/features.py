"""Every feature of every component. One that cannot be computed is NaN."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.fitting.scaling import NOISE, Scaling
from lca_pipeline.fmri.gaps import bridged
from lca_pipeline.fmri.metrics import spatial, temporal
from lca_pipeline.fmri.metrics.temporal_score import temporal_noise_score
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.smoothing import neighbours
from lca_pipeline.fmri.space import Grayordinates, Grid, Space
from lca_pipeline.lca.blocks import SERIAL, Workers

CLUSTER_MM3 = 1000.0
CORTEX_MM = 2.5  # gives a vertex a volume, so that clusters mean the same on a surface
# With fewer volumes or slower sampling, the learned score calls too much labelled signal noise.
SCORED_VOLUMES = 40
SCORED_TR = 5.0
# Thickness is relative to the maps at this quantile of the run, which are its networks, so that
# smoothing cancels out. In a run without any, it is relative to an unsmoothed network's.
THICKEST, LEAST_HEIGHTS = 0.9, {"thickness": 0.25, "bulk": 0.15}
_SHORT = f" Under {temporal.USUAL_VOLUMES} volumes it is lowered by what chance adds."
_SCALED = " Sizes are an adult human's, and are scaled to other brains by their length."

FEATURE_DESCRIPTIONS = {
    "motion_r": "The largest |r| of the time course with the six motion parameters, their "
    "differences, shifts and squares, as ICA-AROMA computes it." + _SHORT,
    "high_frequency_content": "The frequency that halves the power above 0.01 Hz, scaled so that "
    "0.01 Hz is 0 and Nyquist is 1, as ICA-AROMA computes it.",
    "fast_power": "The share of the power that lies above 0.1 Hz, relative to that of white "
    "noise at this TR. Drift below 0.01 Hz is left out.",
    "spikiness": "The share of the squared changes between volumes that the two largest hold."
    + _SHORT,
    "temporal_noise_score": "From 0 (like BOLD signal) to 1 (like an artifact). Learned from time "
    "courses labelled by Liu, Zhen, Yang, Bai and Liu (OpenNeuro ds001769). "
    f"n/a under {SCORED_VOLUMES} volumes, and from a TR of {SCORED_TR:g} s.",
    "edge_fraction": f"The share of the map within {spatial.EDGE_MM:g} mm, or one voxel, of the "
    f"mask's surface. Shares weigh a voxel by its squared value less {spatial.PEAK_LEVEL}^2."
    + _SCALED,
    "edge_excess": "edge_fraction rescaled, so that an evenly spread map has 0 in any mask and a "
    "map wholly at the edge 1.",
    "slice_alternation": "The most negative correlation between the map's peaks and voxels up to "
    f"{spatial.STRIPE_REACH_MM:g} mm away along one axis, negated. Stripes are well above 0."
    + _SCALED,
    "slice_fraction": "The share of the map in its fullest slice, along any axis.",
    "slice_excess": "slice_fraction minus the largest such share along another axis: 0 for a "
    "blob, high for a sheet.",
    "smoothness": "The correlation between the map's peaks and their neighbours.",
    "negative_fraction": "The share of the map that is negative: near 0 for a network, and near "
    "0.5 for movement and pulsation. n/a with standardize total, which flattens strong maps.",
    "cluster_fraction": "The share of the map in clusters of at least 1 ml." + _SCALED,
    "csf_fraction": "The share of the map in cerebrospinal fluid, by the run's tissue maps.",
    "wm_fraction": "The share of the map in white matter, by the run's tissue maps.",
    "whiteness": "fast_power without the strongest steady rhythm between 0.1 and 0.15 Hz, which "
    "may be a rapid task. n/a after a low-pass filter.",
    "periodicity": "The share of the detrended variance in one steady rhythm below "
    f"{temporal.FASTEST_BLOCKS_HZ:g} Hz and its second harmonic: high for a task in blocks.",
    "thickness": f"How much of the peaks' height is left {spatial.THICKNESS_MM:g} mm away, along "
    "the axis where least is (on a surface, smoothness), over that of the run's thickest maps."
    + _SCALED,
    "bulk": f"How much of the peaks' height is left {spatial.THICKNESS_MM:g} mm away, on average "
    "over all directions, over that of the run's bulkiest maps: low for vessels and specks."
    + _SCALED,
    "size": "The number of voxels that the peaks effectively cover, over the median of the run.",
    "crescent": f"How much of the peaks' height is left {spatial.ALONG_MM:g} mm along the mask's "
    f"surface, less what is left {spatial.ACROSS_MM:g} mm across it: below 0 for most networks."
    + _SCALED,
    "dim_fraction": "The share of the map in the third of the mask where the mean image is dimmest "
    "for its surroundings: white matter, veins, and what lies outside the brain.",
    "deep_fraction": "The share of the map in the fifth of the mask that lies deepest.",
}

Features = dict[str, NDArray[np.float64]]
MapReader = Callable[[spatial.Peaks], dict[str, float]]


def compute_features(
    decomposition: Decomposition,
    space: Space,
    timing: Timing,
    motion: NDArray[np.float64] | None = None,
    tissue: Mapping[str, NDArray] | None = None,
    scaling: Scaling = NOISE,
    mean: NDArray[np.float32] | None = None,
    workers: Workers = SERIAL,
) -> Features:
    """Compute one value for each component under each name of `FEATURE_DESCRIPTIONS`.

    `motion` is input volumes x 6. `tissue` maps "CSF" and "WM" to a probability for each column.
    `mean` is the series' mean, shaped like `space.mask`.
    """
    count = decomposition.n_components
    features = {name: np.full(count, np.nan) for name in FEATURE_DESCRIPTIONS}
    if not count:
        return features
    features |= _temporal(decomposition, timing.repetition_time, motion)
    return features | _spatial(decomposition.maps, space, mean, tissue or {}, scaling, workers)


def _spatial(
    maps: NDArray[np.float32],
    space: Space,
    mean: NDArray[np.float32] | None,
    tissue: Mapping[str, NDArray],
    scaling: Scaling,
    workers: Workers,
) -> Features:
    read = _grid_reader(space, mean) if isinstance(space, Grid) else _surface_reader(space)
    tissues = {name: tissue[name] for name in ("CSF", "WM") if name in tissue}

    def measure(values: NDArray[np.float32]) -> dict[str, float]:
        peaks = spatial.Peaks.of(values)
        row = {f"{name.lower()}_fraction": peaks.share(each) for name, each in tissues.items()}
        if not scaling.flattens_maps:
            row["negative_fraction"] = peaks.share(values < 0)
        return row | read(peaks)

    rows = list(workers.map(measure, maps))
    features = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    features.setdefault("thickness", features.get("smoothness", np.full(len(maps), np.nan)))
    if "size" in features:
        features["size"] /= np.median(features["size"])
    for name in features.keys() & LEAST_HEIGHTS:
        best = np.quantile(np.nan_to_num(features[name]), THICKEST)
        features[name] = features[name] / max(best, LEAST_HEIGHTS[name])
    return features


def _temporal(fit: Decomposition, tr: float, motion: NDArray[np.float64] | None) -> Features:
    timecourses = bridged(fit.mixing, fit.fitted)
    features = {
        "high_frequency_content": temporal.high_frequency_content(timecourses, tr),
        "fast_power": temporal.fast_power(timecourses, tr),
        "periodicity": temporal.periodicity(timecourses, tr),
        "whiteness": temporal.whiteness(timecourses, tr),
        "spikiness": temporal.spikiness(fit.mixing, fit.fitted),
    }
    if len(timecourses) >= SCORED_VOLUMES and tr < SCORED_TR:
        features["temporal_noise_score"] = temporal_noise_score(timecourses, tr)
    if motion is not None:
        features["motion_r"] = temporal.motion_correlation(fit.mixing, motion, fit.fitted)
    return features


def _grid_reader(grid: Grid, mean: NDArray[np.float32] | None) -> MapReader:
    geometry = spatial.GridGeometry(grid)
    regions = spatial.regions_of(geometry, mean)
    least_size = round(CLUSTER_MM3 / float(np.prod(geometry.sizes / geometry.scale)), 3)
    return lambda peaks: (
        spatial.grid_features(peaks, geometry)
        | spatial.cluster_features(peaks, geometry.neighbours(peaks.columns), least_size)
        | {name: peaks.share(region) for name, region in regions.items()}
    )


def _surface_reader(space: Grayordinates) -> MapReader:
    """Grayordinates have neither an edge nor slices, and without a mesh no neighbours."""
    if not space.has_mesh:
        return lambda peaks: {}
    table = _neighbour_table(neighbours(space), space.size)
    least_size = CLUSTER_MM3 / _grayordinate_volume(space)
    return lambda peaks: spatial.cluster_features(peaks, table[peaks.columns], least_size)


def _neighbour_table(pairs: NDArray[np.intp], size: int) -> NDArray[np.intp]:
    """Columns x their neighbours, filled up with -1."""
    both = np.vstack([pairs, pairs[:, ::-1]])
    column, other = both[np.argsort(both[:, 0], kind="stable")].T
    slot = np.arange(len(column)) - np.searchsorted(column, column)
    table = np.full((size, slot.max(initial=0) + 1), -1)
    table[column, slot] = other
    return table


def _grayordinate_volume(space: Grayordinates) -> float:
    """In mm^3, as it would be in an adult human."""
    mesh = next((half.mesh for half in space.hemispheres if half.mesh), None)
    if mesh is None:
        return float(np.prod(space.subcortex.voxel_sizes)) if space.subcortex else np.nan
    a, b, c = mesh.midthickness[mesh.faces].transpose(1, 0, 2)
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    # Vertices lie on a shell, whose spread overstates its length; its extent does not.
    scale = spatial.scale_of(float(np.ptp(mesh.midthickness, axis=0).max()))
    return float(CORTEX_MM * area / scale**2 / len(mesh.midthickness))
