"""Simulates a run in a schematic brain: graded sources, Gaussian fields, white noise.

The fields outweigh the weaker sources in variance, so PCA drops sources that LCA keeps.
"""

from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from lca_pipeline.fmri.metrics.task import task_design
from lca_pipeline.fmri.series import Condition, Events, Timing
from lca_pipeline.fmri.space import Grid

Values = NDArray[np.float64]  # one for each voxel of the mask

_PROPORTIONS = np.array([0.82, 1.0, 0.78])
Kinds = tuple[str, ...]
Event = tuple[float, float, str]  # onset, duration, trial type
_KINDS = ("network", "edge", "network", "stripes", "network", "pulsation")
_CONDITIONS = ("faces", "tools")
# The norm of a time course, for a map of variance 1 in white noise of variance 1.
_STRONGEST, _WEAKEST, _FIELD = 6.0, 2.8, 4.0
_NOISE_IN_SCANNER_UNITS = 8.0


@dataclass(frozen=True, eq=False)
class Brain:
    grid: Grid
    position: NDArray[np.float64]  # voxels x 3, in mm from the centre
    depth: Values  # mm below the surface, roughly
    grey: Values
    white: Values
    fluid: Values

    @property
    def voxel_mm(self) -> float:
        return float(self.grid.voxel_sizes[0])

    @property
    def intensity(self) -> Values:
        """The mean image, with the contrast of an echo-planar scan."""
        return 1000 * self.grey + 760 * self.white + 1350 * self.fluid


def make_brain(shape: tuple[int, int, int], voxel_mm: float, n_voxels: int) -> Brain:
    """An ellipsoid of exactly `n_voxels`, with a folded cortex and two ventricles."""
    centre = (np.array(shape) - 1) / 2
    position = (np.indices(shape).reshape(3, -1).T - centre) * voxel_mm
    radius = np.linalg.norm(position / _PROPORTIONS, axis=1)
    inside = np.zeros(len(radius), bool)
    inside[np.argsort(radius, kind="stable")[:n_voxels]] = True
    affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1.0])
    affine[:3, 3] = np.array([0, -18, 12]) - centre * voxel_mm
    position, depth = position[inside], 0.86 * (radius[inside].max() - radius[inside])
    folds = np.cos(position / [6.5, 7.5, 7.0]).prod(axis=1)
    ventricle = (np.abs(position) - [11, 0, 0]) / [7, 24, 9]
    fluid = _step(4 * (1 - np.linalg.norm(ventricle, axis=1)))
    white = (1 - fluid) * _step((depth - 34 - 9 * folds) / 3)
    grid = Grid(inside.reshape(shape), affine)
    return Brain(grid, position, depth, 1 - white - fluid, white, fluid)


def network(brain: Brain, rng: Generator, taken: list[NDArray[np.float64]]) -> Values:
    """Two pairs of mirrored cortical regions. Their centres are added to `taken`."""
    cortex = brain.position[(brain.depth > 14) & (brain.depth < 30) & (brain.position[:, 0] > 12)]
    values = np.zeros(brain.grid.size)
    for height in (1.0, 0.7):
        centre = _away_from(taken, cortex[rng.integers(len(cortex), size=12)])
        widths = np.maximum(rng.uniform(5.5, 9, 3), 0.75 * brain.voxel_mm)
        for side in (1, -1):
            distance = (brain.position - centre * [side, 1, 1]) / widths
            values += height * rng.uniform(0.8, 1) * np.exp(-0.5 * (distance**2).sum(axis=1))
    return values


def edge(brain: Brain, rng: Generator) -> Values:
    """What a shift of the head leaves: a bright rim on one side, and a dark one opposite."""
    direction = rng.standard_normal(3)
    lengths = np.maximum(np.linalg.norm(brain.position, axis=1), 1) * np.linalg.norm(direction)
    facing = brain.position @ direction / lengths
    return facing**7 * np.exp(-brain.depth / max(3.0, 0.6 * brain.voxel_mm))


def stripes(brain: Brain, rng: Generator) -> Values:
    """Spin history in an interleaved scan: the sign alternates from slice to slice."""
    slices = np.nonzero(brain.grid.mask)[2]
    centre = brain.position[rng.choice(np.flatnonzero(brain.depth > 20))]
    distance = (brain.position - centre) / [35, 35, max(8.0, 1.2 * brain.voxel_mm)]
    return (-1.0) ** slices * np.exp(-0.5 * (distance**2).sum(axis=1))


def pulsation(brain: Brain, rng: Generator) -> Values:
    """A thin, bent vessel that runs from a ventricle outwards."""
    start = brain.position[rng.choice(np.flatnonzero(brain.fluid > 0.5 * brain.fluid.max()))]
    heading, bend = rng.standard_normal((2, 3))
    heading *= 45 / np.linalg.norm(heading)
    nearest = np.full(brain.grid.size, np.inf)
    for along in np.linspace(0, 1, 16):
        point = start + along * heading + 10 * along**2 * bend
        nearest = np.minimum(nearest, ((brain.position - point) ** 2).sum(axis=1))
    return np.exp(-0.5 * nearest / max(3.0, 0.6 * brain.voxel_mm) ** 2)


def gaussian_field(brain: Brain, rng: Generator) -> Values:
    """Smooth noise: it has variance for PCA to find, and nothing for LCA."""
    white = rng.standard_normal(brain.grid.mask.shape, np.float32)
    sigma = min(1.5, 3.0 / brain.voxel_mm)
    return gaussian_filter(white, sigma, mode="wrap")[brain.grid.mask].astype(np.float64)


def _away_from(taken: list[NDArray[np.float64]], candidates: NDArray) -> NDArray[np.float64]:
    room = [min((np.linalg.norm(c - t) for t in taken), default=0.0) for c in candidates]
    taken.append(candidates[np.array(room).argmax()])
    return taken[-1]


def _step(x: Values) -> Values:
    return 0.5 + 0.5 * np.tanh(x)


_ARTIFACTS = {"edge": edge, "stripes": stripes, "pulsation": pulsation}


@dataclass(frozen=True)
class Size:
    shape: tuple[int, int, int]
    voxel_mm: float
    n_voxels: int
    n_volumes: int
    repetition_time: float
    n_sources: int
    n_fields: int
    weakest_field: float = _FIELD  # the fields are graded too, down to this norm


SIZES = {
    "tiny": Size((18, 22, 18), 9.0, 2_400, 60, 2.0, 4, 3),
    "small": Size((28, 34, 27), 6.0, 8_500, 100, 2.0, 6, 8),
    "demo": Size((41, 50, 40), 4.0, 28_800, 150, 2.0, 10, 14, 1.0),
    "paper": Size((91, 109, 91), 2.0, 230_459, 272, 0.72, 30, 50, 1.0),
}


@dataclass(frozen=True, eq=False)
class Scan:
    data: NDArray[np.float32]  # volumes x voxels
    repetition_time: float
    events: tuple[Event, ...]
    motion: NDArray[np.float64]  # volumes x 6
    maps: NDArray[np.float32]
    timecourses: NDArray[np.float64]
    kinds: Kinds


def simulate_scan(
    brain: Brain, size: Size, key: tuple[int, int, int], n_shared: int, noise: float
) -> Scan:
    """`key` is the dataset's seed, the participant and the run."""
    rng = default_rng(key)
    timing = Timing(size.n_volumes, size.repetition_time)
    kinds = _kinds(size.n_sources, n_shared)
    maps = _maps(brain, kinds, n_shared, default_rng(key[0]), rng)
    events, motion = _blocks(timing), _motion(timing, rng)
    timecourses = _timecourses(kinds, timing, motion, rng)
    timecourses *= np.geomspace(_STRONGEST, _WEAKEST, len(kinds)) / np.sqrt(size.n_volumes)

    data = rng.standard_normal((size.n_volumes, brain.grid.size), np.float32)
    data *= noise
    _add(data, timecourses, maps)
    if size.n_fields:
        fields = [_unit(gaussian_field(brain, rng)) for _ in range(size.n_fields)]
        waves = np.column_stack([_fluctuation(timing, 0.5, rng) for _ in fields])
        norms = np.geomspace(_FIELD, size.weakest_field, size.n_fields)
        _add(data, waves * norms / np.sqrt(size.n_volumes), np.array(fields, np.float32))
    data *= _NOISE_IN_SCANNER_UNITS
    data += brain.intensity.astype(np.float32)
    return Scan(data, size.repetition_time, events, motion, maps, timecourses, kinds)


def _kinds(n_sources: int, n_shared: int) -> Kinds:
    """Beside shared networks, a participant's own sources are artifacts: two at least."""
    if not n_shared:
        return tuple(islice(cycle(_KINDS), n_sources))
    own = islice(cycle(_ARTIFACTS), max(2, n_sources - n_shared))
    return ("network",) * n_shared + tuple(own)


def _maps(brain: Brain, kinds: Kinds, n_shared: int, common: Generator, own: Generator) -> NDArray:
    taken: list[NDArray[np.float64]] = []
    maps = np.empty((len(kinds), brain.grid.size), np.float32)
    for index, kind in enumerate(kinds):
        if kind == "network":
            maps[index] = _unit(network(brain, common if index < n_shared else own, taken))
        else:
            maps[index] = _unit(_ARTIFACTS[kind](brain, own))
    return maps


def _blocks(timing: Timing) -> tuple[Event, ...]:
    onsets = np.arange(8.0, max(9.0, timing.times[-1] - 16), 26.0)
    return tuple((float(t), 14.0, name) for t, name in zip(onsets, cycle(_CONDITIONS)))


def _motion(timing: Timing, rng: Generator) -> NDArray[np.float64]:
    """A slow wander with a tremor and a few jerks, in mm and radians."""
    shape = (timing.n_volumes, 6)
    jerks = rng.standard_normal(shape) * (rng.random((timing.n_volumes, 1)) < 0.04)
    wander = np.cumsum(0.01 * rng.standard_normal(shape), axis=0)
    return (wander + 0.03 * rng.standard_normal(shape) + 0.2 * jerks) / [1, 1, 1, 60, 60, 60]


def _timecourses(kinds: Kinds, timing: Timing, motion: NDArray, rng: Generator) -> NDArray:
    timecourses = np.empty((timing.n_volumes, len(kinds)))
    parameters = cycle(motion.T)
    for index, kind in enumerate(kinds):
        if index == 0:
            values = _unit(_response(timing)) + 0.35 * _fluctuation(timing, 2.0, rng)
        elif kind == "network":
            values = _fluctuation(timing, 2.5, rng) + 0.25 * rng.standard_normal(timing.n_volumes)
        elif kind == "edge":
            values = _unit(next(parameters)) + 0.4 * rng.standard_normal(timing.n_volumes)
        elif kind == "stripes":
            values = rng.standard_t(3, timing.n_volumes)
        else:  # the heartbeat, aliased to near the Nyquist frequency
            beats = np.cumsum(rng.normal(rng.uniform(2.0, 2.9), 0.4, timing.n_volumes))
            values = np.sin(beats) + 0.3 * rng.standard_normal(timing.n_volumes)
        timecourses[:, index] = _unit(values)
    return timecourses


def _response(timing: Timing) -> NDArray[np.float64]:
    """The expected response to the blocks of the first condition."""
    onsets, durations = np.array([event[:2] for event in _blocks(timing)[::2]]).T
    condition = Condition(_CONDITIONS[0], onsets, durations, np.ones(len(onsets)))
    return task_design(Events((condition,)), timing).regressors[:, 0]


def _fluctuation(timing: Timing, seconds: float, rng: Generator) -> NDArray[np.float64]:
    white = rng.standard_normal(timing.n_volumes)
    return _unit(gaussian_filter1d(white, seconds / timing.repetition_time))


def _add(data: NDArray[np.float32], timecourses: NDArray, maps: NDArray[np.float32]) -> None:
    for start in range(0, len(data), 32):
        data[start : start + 32] += timecourses[start : start + 32].astype(np.float32) @ maps


def _unit(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return (values - values.mean()) / values.std()
