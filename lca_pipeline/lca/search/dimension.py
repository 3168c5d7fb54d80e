"""Choosing the number of components.

A surrogate is Gaussian data that resemble the real data. The floor is the negentropy that the
search finds in it, with a margin. Only components above the floor are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.densities import GAUSSIAN_LOG_LIKELIHOOD
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import Dimension, Progress, SearchOptions
from lca_pipeline.lca.search import pooled
from lca_pipeline.lca.search.candidates import try_candidates
from lca_pipeline.lca.search.explore import FINE, explore, search_samples
from lca_pipeline.lca.search.fixed_point import resume
from lca_pipeline.lca.search.solution import Search, Solution
from lca_pipeline.lca.search.starts import subsample, whiten_in_place

FIRST_COUNTS = (8, 20)  # the first search looks for an eighth of the rank, within these bounds
MARGIN = 1.6  # floor / surrogate's negentropy; set so that `benchmarks dimension` finds none
NULL_COMPONENTS = 8
NULL_STEPS = 15
NULL_DIRECTIONS = 64  # chance varies more in fewer directions, so draws add up to this many
MAX_DRAWS = 16
DEVIATIONS = 4.0  # the floor is also this many standard deviations above the draws' mean best


class Surrogate(Protocol):
    def __call__(self, unmixing: NDArray, rng: np.random.Generator) -> NDArray:
        """Draw Gaussian samples x directions to stand in for the data outside `unmixing`."""

    def thinned(self) -> "Surrogate":
        """Return a surrogate without the samples that repeat others. Its floor is no lower."""


def complement(unmixing: NDArray) -> NDArray[np.float64]:
    """An orthonormal basis, in rows, of the rest of the space."""
    return np.linalg.qr(unmixing.T, mode="complete")[0].T[len(unmixing) :]


def residual_axes(unmixing: NDArray, variances: NDArray) -> tuple[NDArray, NDArray]:
    """The principal axes (rows) and descending variances of the data outside `unmixing`."""
    outside = complement(unmixing)
    left, axes = np.linalg.eigh(outside * variances @ outside.T)
    return (axes.T @ outside)[::-1], left[::-1]


def independent_chance(directions: int, n_samples: int) -> float:
    """The largest negentropy that the search finds in independent Gaussians: an empirical fit."""
    return 1.5 * directions / n_samples


@dataclass(frozen=True, eq=False)
class Floor:
    value: float  # in the units of the objective
    chance: NDArray[np.float64]  # what the search found in the surrogate, descending
    removed: int  # how many components were taken out of the data that the surrogate imitates

    def count(self, solution: Solution) -> int:
        return int(np.count_nonzero(solution.values > self.value))


@dataclass(frozen=True, eq=False)
class NullModel:
    """Measures the floor by searching surrogates of the data."""

    likelihood: Likelihood
    surrogate: Callable[[NDArray, np.random.Generator], NDArray] | None  # None: independent rows
    options: SearchOptions
    rng: np.random.Generator

    def floor(self, removed: NDArray) -> Floor:
        """The floor for the data outside the orthonormal rows `removed`."""
        rank = self.likelihood.whitened.shape[1]
        draws, directions = [], rank - len(removed)
        count = int(np.clip(directions // 8, 1, NULL_COMPONENTS))
        for _ in range(int(np.clip(round(NULL_DIRECTIONS / directions), 1, MAX_DRAWS))):
            null = replace(self.likelihood, whitened=self._draw(removed))
            whiten_in_place(null.whitened, null.workers)
            sample = subsample(null, search_samples(directions), self.rng)
            found = explore(sample.likelihood, count, self.rng)
            found = try_candidates(sample.likelihood, found, self.rng)
            found = resume(null, sample.to_whole(found), NULL_STEPS, FINE)
            draws.append(found.best(count).values)
            n_samples = len(null.whitened)
            del null, sample  # they are as large as the data
        chance, gaussian = np.array(draws), self.likelihood.gaussian_value()
        # In many dimensions the best few are nearly tied, and their mean is steadier than the best.
        gain = chance[:, : max(1, chance.shape[1] // 2)].mean() - gaussian
        excess = max(gain - independent_chance(directions, n_samples), 0)
        floor = max(
            gaussian + MARGIN * gain + self.options.extra_margin * excess,
            chance[:, 0].mean() + DEVIATIONS * chance[:, 0].std(),
        )
        return Floor(float(floor + MARGIN * self.options.bias), chance.mean(axis=0), len(removed))

    def _draw(self, removed: NDArray) -> NDArray:
        if self.surrogate:
            return self.surrogate(removed, self.rng)
        data = self.likelihood.whitened
        return self.rng.standard_normal((len(data), data.shape[1] - len(removed)), data.dtype)

    def remeasure(self, floor: Floor, solution: Solution) -> Floor:
        """Measure the floor again, with the components above it removed from the data.

        A source left in the data raises the floor, and a chance component taken out lowers it.
        """
        rank = self.likelihood.whitened.shape[1]
        for _ in range(2):
            removed = min(floor.count(solution), rank - 1)
            if abs(removed - floor.removed) <= 0.025 * rank:
                break
            floor = self.floor(solution.best(removed).unmixing)
        return floor


def search_to_floor(
    likelihood: Likelihood, surrogate: Surrogate | None, options: SearchOptions, progress: Progress
) -> Search:
    """Grow the search until it reaches the floor, and keep the components above it."""
    rank = likelihood.whitened.shape[1]
    cap = min(rank, options.max_components)
    null = NullModel(likelihood, surrogate, options, np.random.default_rng([options.seed, 0, 1]))
    # Most real runs reach the cap, so free threads begin the further searches for it at once.
    at_cap = pooled.further_searches(likelihood, cap, options) if options.start_at_cap else None
    first, floor = _grow(null, surrogate, cap, progress)
    kept = floor.count(first[0])
    while True:
        # A few spare components let one search's near miss come out above the floor in the pool.
        count = min(cap, kept + max(2, kept // 8))
        done = first if count <= len(first[0]) else None
        further = at_cap if count == cap else None
        best, found = pooled.pooled_search(likelihood, count, options, progress, done, further)
        kept = floor.count(best)
        if kept < count or count == cap:
            break
    answer, below = _polish_above_floor(likelihood, best, floor, options, progress)
    values = np.sort(np.append(answer.values, below))[::-1]
    dimension = Dimension(
        floor=floor.value - GAUSSIAN_LOG_LIKELIHOOD,
        null_negentropy=tuple((floor.chance - GAUSSIAN_LOG_LIKELIHOOD).tolist()),
        candidate_negentropy=tuple((values - GAUSSIAN_LOG_LIKELIHOOD).tolist()),
        capped=kept == cap < rank,
    )
    return replace(pooled.result(answer, found), dimension=dimension)


def _grow(
    null: NullModel, surrogate: Surrogate | None, cap: int, progress: Progress
) -> tuple[tuple[Solution, bool], Floor]:
    """Repeat the first search with twice as many components, until some fall below the floor."""
    likelihood, options, floor = null.likelihood, null.options, None
    n_samples, rank = likelihood.whitened.shape
    count = cap if options.start_at_cap else min(cap, int(np.clip(rank // 8, *FIRST_COUNTS)))
    while True:
        progress(f"Trying {count} components", 0)
        first, helped = pooled.one_search(
            likelihood, count, np.random.default_rng([options.seed, 0])
        )
        progress(f"Trying {count} components", 0.5)
        # Most real runs reach the cap, and then one surrogate without all the components tells so.
        chance = likelihood.gaussian_value() + MARGIN * independent_chance(rank, n_samples)
        if options.start_at_cap and count < rank and first.values.min() > chance:
            quick = replace(null, surrogate=surrogate.thinned()) if surrogate else null
            at_cap = quick.floor(first.unmixing)
            if at_cap.count(first) == count:
                return (first, helped), at_cap
        floor = floor or null.floor(_clear_components(likelihood, first))
        # If all are above the floor, measuring it again could only lower it, so that waits.
        if floor.count(first) < count or count == cap:
            floor = null.remeasure(floor, first)
        if floor.count(first) < count or count == cap:
            return (first, helped), floor
        count = min(cap, 2 * count)


def _clear_components(likelihood: Likelihood, solution: Solution) -> NDArray[np.float64]:
    """Guess which components lie above the floor, by taking the weakest one for chance."""
    gains = solution.values - likelihood.gaussian_value()
    clear = np.count_nonzero(gains > MARGIN * abs(gains.min()))
    return solution.best(min(int(clear), likelihood.whitened.shape[1] // 2)).unmixing


def _polish_above_floor(
    likelihood: Likelihood,
    solution: Solution,
    floor: Floor,
    options: SearchOptions,
    progress: Progress,
) -> tuple[Solution, list[float]]:
    """Maximize the components above the floor; return those that stay, and the others' values."""
    below: list[float] = []
    while True:
        below += solution.values[solution.values <= floor.value].tolist()
        solution = solution.best(floor.count(solution))
        if not len(solution):
            return replace(solution, converged=True, trace=()), below
        solution = pooled.polish(likelihood, solution, options, progress)
        if floor.count(solution) == len(solution):
            return solution, below
