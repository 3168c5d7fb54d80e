"""A run's series, timing, events and confounds, independent of their file formats."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.space import Space


@dataclass(frozen=True)
class Timing:
    """Volume i is sampled at `start_time + i * repetition_time` seconds."""

    n_volumes: int
    repetition_time: float
    start_time: float = 0.0

    @property
    def times(self) -> NDArray[np.float64]:
        return self.start_time + np.arange(self.n_volumes) * self.repetition_time


@dataclass(frozen=True, eq=False)
class Series:
    """Every input volume within the mask, in the input's units."""

    data: NDArray[np.float32]  # volumes x columns, C-contiguous
    space: Space
    timing: Timing
    mean: NDArray[np.float32]  # the temporal mean, shaped like `space.mask` and not masked
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Condition:
    """The events of one trial type, in seconds. A duration of 0 is an impulse."""

    name: str
    onsets: NDArray[np.float64]
    durations: NDArray[np.float64]
    weights: NDArray[np.float64]


@dataclass(frozen=True)
class Events:
    """A run's task. No conditions means no task."""

    conditions: tuple[Condition, ...] = ()
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Confounds:
    """What preprocessing recorded about each input volume."""

    motion: NDArray[np.float64] | None = None  # volumes x 6: translations (mm), rotations (rad)
    non_steady: tuple[int, ...] = ()  # flagged volumes, from 0
    warnings: tuple[Notice, ...] = ()
