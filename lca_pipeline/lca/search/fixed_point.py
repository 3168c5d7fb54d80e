"""Maximizing the likelihood over matrices with orthonormal rows, from a given start.

The paper's fixed-point update (Algorithm 2), mean r(s) z - mean r'(s) w and then the nearest
orthonormal rows, is a Newton step with a diagonal Hessian. Here it preconditions L-BFGS, which
needs far fewer steps on dependent sources. A step is accepted only if the likelihood does not fall.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.likelihood import Evaluation, Likelihood
from lca_pipeline.lca.search.solution import Solution

MEMORY = 7  # steps that L-BFGS remembers, as in Picard
MIN_CURVATURE = 1e-4
MAX_MOVE = 4.0  # the tangent of the widest rotation of a component in one step
SHORTEST_STEP = 2e-3
WELL_CONDITIONED = 1e-9  # then one Newton step makes up for the round-off of the squares
STACKED_VALUES = 2**23  # starts share their products up to this many components x samples


def orthonormalize(unmixing: NDArray) -> NDArray[np.float64]:
    """The nearest matrix with orthonormal rows: the polar factor."""
    if len(unmixing) > 8:  # then this is quicker than an SVD
        squares, axes = np.linalg.eigh(unmixing @ unmixing.T)
        if squares[0] > WELL_CONDITIONED * squares[-1]:
            nearly = (axes / np.sqrt(squares)) @ (axes.T @ unmixing)
            return 1.5 * nearly - 0.5 * (nearly @ nearly.T) @ nearly
    left, _, right = np.linalg.svd(unmixing, full_matrices=False)
    return left @ right


def project_out(unmixing: NDArray, fixed: NDArray | None) -> NDArray[np.float64]:
    """What is left of `unmixing` outside the span of the orthonormal rows `fixed`."""
    return unmixing if fixed is None else unmixing - (unmixing @ fixed.T) @ fixed


class _Ascent:
    """L-BFGS from one start. The caller evaluates `trial` and calls `update`, until `done`."""

    def __init__(
        self, unmixing: NDArray, state: NDArray, fixed: NDArray | None, max_steps: int, tol: float
    ) -> None:
        self.fixed, self.max_steps, self.tol = fixed, max_steps, tol
        self.trial = self.unmixing = orthonormalize(project_out(unmixing, fixed))
        self.state = state
        self.values, self.gains = np.full(len(unmixing), -np.inf), np.full(len(unmixing), np.inf)
        self.gradient = self.raw_gradient = self.direction = np.zeros_like(self.unmixing)
        self.curvature = np.ones((len(unmixing), 1))
        self.length = 1.0
        self.memory: deque[tuple[NDArray, NDArray, float]] = deque(maxlen=MEMORY)
        self.trace: list[float] = []
        self.converged = self.done = False

    def update(self, evaluation: Evaluation) -> None:
        if evaluation.value.sum() >= self.values.sum():
            self._accept(evaluation)
        else:
            self._backtrack()
        if not self.done:
            moved = self.unmixing + self.length * self.direction
            self.trial = orthonormalize(project_out(self.curvature * moved, self.fixed))

    @property
    def share_converged(self) -> float:
        return 1.0 if self.done else float(np.mean(self.gains < self.tol))

    def solution(self) -> Solution:
        along = np.vecdot(self.raw_gradient, self.unmixing)[:, None]
        targets = self.raw_gradient + (self.curvature - along) * self.unmixing
        return Solution(
            self.unmixing, self.values, self.state, targets, self.converged, tuple(self.trace)
        )

    def _accept(self, evaluation: Evaluation) -> None:
        move, previous_gradient = self.trial - self.unmixing, self.gradient
        self.unmixing, self.values, self.state = self.trial, evaluation.value, evaluation.state
        self.curvature = np.maximum(np.abs(evaluation.curvature), MIN_CURVATURE)[:, None]
        self.raw_gradient = evaluation.gradient
        self.gradient = self._tangent(project_out(evaluation.gradient, self.fixed))
        self._remember(move, previous_gradient - self.gradient)
        self.trace.append(float(self.values.sum()))
        # The stopping rule: what each component would gain from a full step or, where the
        # likelihood is sharply curved, half its squared angle. It ignores signs and problem size.
        gains = 0.5 * np.vecdot(self.gradient, self._precondition(self.gradient))
        self.gains = gains / np.maximum(self.curvature[:, 0], 1)
        self.converged = bool(self.gains.max() < self.tol)
        self.done = self.converged or len(self.trace) > self.max_steps
        self._set_lbfgs_direction()

    def _backtrack(self) -> None:
        self.length *= 0.35
        if self.memory and self.length < 0.2:
            self.memory.clear()
            self._set_lbfgs_direction()
        self.done = self.length < SHORTEST_STEP

    def _remember(self, move: NDArray, change: NDArray) -> None:
        product = float(np.vdot(move, change))
        # Curvature seen across a wide rotation says nothing about its end point.
        if product > 0 and np.vecdot(move, move).max() < 0.25:
            self.memory.append((move, change, product))
        else:
            self.memory.clear()

    def _set_lbfgs_direction(self) -> None:
        """Run the two-loop recursion. With an empty memory it gives the paper's update."""
        direction, shares = self.gradient.copy(), []
        for move, change, product in reversed(self.memory):
            shares.append(np.vdot(move, direction) / product)
            direction -= shares[-1] * change
        direction = self._precondition(direction)
        for move, change, product in self.memory:
            direction += (shares.pop() - np.vdot(change, direction) / product) * move
        direction = self._tangent(direction)
        norms = np.linalg.norm(direction, axis=1, keepdims=True)
        self.direction, self.length = direction / np.maximum(norms / MAX_MOVE, 1), 1.0

    def _tangent(self, vectors: NDArray) -> NDArray[np.float64]:
        inside = vectors @ self.unmixing.T
        return vectors - 0.5 * (inside + inside.T) @ self.unmixing

    def _precondition(self, vectors: NDArray) -> NDArray[np.float64]:
        """Divide by the diagonal Hessian: of one component outside the span, of a pair inside."""
        inside = vectors @ self.unmixing.T
        rotation = (inside - inside.T) / (self.curvature + self.curvature.T)
        return vectors / self.curvature + (rotation - inside / self.curvature) @ self.unmixing


def ascend_together(
    likelihood: Likelihood,
    starts: Sequence[NDArray],
    max_steps: int,
    tol: float,
    *,
    state: NDArray | None = None,
    fixed: NDArray | None = None,
    on_step: Callable[[float], None] | None = None,
) -> list[Solution]:
    """Maximize from each start, with every component kept orthogonal to those in `fixed`.

    Each start is components x rank. They are stacked only because wide products are faster.
    `state` starts the densities. `on_step` is told the share of all components that have converged.
    """
    size = len(starts[0])
    state = likelihood.objective.initial_state(size) if state is None else state
    ascents = [_Ascent(unmixing, state, fixed, max_steps, tol) for unmixing in starts]
    width = max(1, STACKED_VALUES // (size * len(likelihood.whitened)))
    while running := [ascent for ascent in ascents if not ascent.done]:
        stack = running[:width]
        evaluation = likelihood.evaluate(
            np.concatenate([ascent.trial for ascent in stack]),
            np.concatenate([ascent.state for ascent in stack]),
            tolerance=tol,
        )
        if not np.isfinite(evaluation.value).all():
            raise FloatingPointError("The likelihood is not finite.")
        for index, ascent in enumerate(stack):
            ascent.update(evaluation[index * size : (index + 1) * size])
        if on_step and (len(ascents) == 1 or any(ascent.done for ascent in stack)):
            on_step(float(np.mean([ascent.share_converged for ascent in ascents])))
    return [ascent.solution() for ascent in ascents]


def ascend(
    likelihood: Likelihood, start: NDArray, max_steps: int, tol: float, **options: Any
) -> Solution:
    """Maximize from one start, with the `options` of `ascend_together`."""
    return ascend_together(likelihood, [start], max_steps, tol, **options)[0]


def resume(likelihood: Likelihood, solution: Solution, max_steps: int, tol: float) -> Solution:
    """Continue to maximize from a solution and its fitted densities."""
    return ascend(likelihood, solution.unmixing, max_steps, tol, state=solution.state)
