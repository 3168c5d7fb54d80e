"""The options of a search, and what it records."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal

Progress = Callable[[str, float], None]
"""Called with the name of the current stage and the share of it that is done, from 0 to 1."""


@dataclass(frozen=True)
class SearchOptions:
    n_components: int | Literal["auto"]
    density: Literal["spline", "logistic"] = "spline"
    search: Literal["pooled", "restarts"] = "pooled"
    n_starts: int = 56  # for "restarts"
    n_searches: int = 3  # independent searches that "pooled" combines
    max_components: int = 100  # the cap for "auto"
    df: float = 8.0  # degrees of freedom of the spline density
    max_iter: int = 300  # steps of one start, or of the final optimization
    tol: float = 1e-5  # converged when no component can gain more likelihood per sample
    seed: int = 0
    threads: int = 1
    # What "auto" should know about the way in which the data were prepared.
    start_at_cap: bool = False  # the cap is likely to be reached, so try no fewer components first
    extra_margin: float = 0.0  # added to the floor's margin, on the negentropy due to smoothness
    bias: float = 0.0  # the negentropy that the preparation gives to Gaussian data

    @classmethod
    def of(cls, settings: Any, threads: int) -> "SearchOptions":
        """Read the fields from the attributes of `settings` that have the same names."""
        names = [field.name for field in fields(cls) if hasattr(settings, field.name)]
        values = {name: getattr(settings, name) for name in names}
        return cls(**values, seed=settings.random_seed, threads=threads)


def no_progress(stage: str, done: float) -> None:
    """The callback for callers who show no progress."""


@dataclass(frozen=True)
class StartRecord:
    """How one start, one independent search, or the final optimization ("polish") ended."""

    kind: str
    log_likelihood: float  # mean per sample, summed over the components
    iterations: int
    converged: bool
    trace: tuple[float, ...]  # the likelihood after each accepted step of its last phase


@dataclass(frozen=True)
class Dimension:
    """How the number of components was chosen."""

    floor: float  # the negentropy that a component must exceed
    null_negentropy: tuple[float, ...]  # what the search found in Gaussian data, descending
    candidate_negentropy: tuple[float, ...]  # what it found in these data, kept or not, descending
    capped: bool  # the cap was reached before the floor
