"""The density of Spline-LCA: a Gaussian tilted by a smooth function.

For each source, the log density g (the Gaussian's plus the tilt) maximizes the penalized Poisson
likelihood (the paper's equation 11)

    mean g(s) - integral of exp(g) - penalty * roughness(g) / 2,

with the penalty's weight set to give the chosen degrees of freedom. Straight lines are not
penalized, so the density integrates to 1 and has the sample's mean. All sources are fitted at once.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from lca_pipeline.lca.cells import CENTRES
from lca_pipeline.lca.densities import Scores, logistic_log_density

_KNOTS = (0.2, 0.45, 0.75, 1.1, 1.5, 2.0, 2.7, 3.7, 5.2, 8.0, 14.0, 35.0, 150.0, CENTRES[-1])
# Knots alone would leave the integral too few nodes in the far tails.
_MORE_EDGES = (22.0, 70.0, 300.0, 600.0, 1200.0, 3000.0)
STIFF_TAIL = 8.0  # in standard deviations; beyond it the penalty grows
# About the most degrees of freedom that these knots give to a light-tailed source. For more, each
# span out to the stiff tail is cut into pieces.
COARSE_DF = 12

MAX_NEWTON_STEPS = 200
# The lower bound keeps the peak of a point mass wider than the quadrature's nodes are apart.
LOG_PENALTY_RANGE = (np.log(2e-5), np.log(1e4))
INITIAL_LOG_PENALTY = -6.0
NEGLIGIBLE_LOG_MASS = -20.0


@dataclass(frozen=True, eq=False)
class SplineBasis:
    knots: NDArray[np.float64]
    at_cells: NDArray[np.float64]  # cells x splines
    slope_at_cells: NDArray[np.float64]  # splines x cells
    at_nodes: NDArray[np.float64]  # quadrature nodes x splines
    log_node_weights: NDArray[np.float64]
    band: NDArray[np.intp]  # the entries of a flat splines x splines matrix that can be non-zero
    products: NDArray[np.float64]  # nodes x band: products of two splines
    penalty: NDArray[np.float64]  # splines x splines
    initial: NDArray[np.float64]  # the coefficients that a fit starts from
    log_penalty_range: tuple[float, float]

    @property
    def size(self) -> int:
        return len(self.penalty)


def _mirror(positive: tuple[float, ...]) -> NDArray[np.float64]:
    return np.unique([0.0, *positive, *(-value for value in positive)])


def _cut(edges: list[float], pieces: int) -> list[float]:
    """The points that cut each span between `edges` into equal pieces."""
    return [x for span in pairwise(edges) for x in np.linspace(*span, pieces + 1)[1:-1]]


def _quadrature(edges: NDArray) -> tuple[NDArray, NDArray]:
    points, weights = np.polynomial.legendre.leggauss(6)
    half_widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_widths * (1 + points)).ravel(), (half_widths * weights).ravel()


@cache
def spline_basis(pieces: int) -> SplineBasis:
    """The cubic B-splines with each inner span cut into `pieces`, and their roughness penalty.

    As in the last stage of the authors' code, the penalty acts on the whole log density. On the
    tilt alone it would favour Gaussian tails, where one far value outweighs all the others. It
    grows in the tails, so that no narrow bump can form around such a value.
    """
    inner = (*_KNOTS, *_cut([0.0, *(knot for knot in _KNOTS if knot <= STIFF_TAIL)], pieces))
    knots = np.pad(_mirror(inner), 3, mode="edge")
    splines = BSpline(knots, np.eye(len(knots) - 4), 3)
    # Finer knots have a lower penalty, which allows narrower bumps in the tails too.
    tail = sorted(edge for edge in (*_KNOTS, *_MORE_EDGES) if edge >= STIFF_TAIL)
    nodes, node_weights = _quadrature(_mirror((*inner, *tail, *_cut(tail, pieces))))
    at_nodes, second = splines(nodes), splines(nodes, 2)
    stiffness = node_weights * (1 + (np.abs(nodes) / STIFF_TAIL) ** 3)
    products = (at_nodes[:, :, None] * at_nodes[:, None, :]).reshape(len(nodes), -1)
    band = np.flatnonzero(products.any(axis=0))
    return SplineBasis(
        knots=knots,
        at_cells=splines(CENTRES),
        slope_at_cells=np.ascontiguousarray(splines(CENTRES, 1).T),
        at_nodes=at_nodes,
        log_node_weights=np.log(node_weights),
        band=band,
        products=np.ascontiguousarray(products[:, band]),
        penalty=(second.T * stiffness) @ second,
        initial=np.linalg.lstsq(at_nodes, logistic_log_density(nodes))[0],
        # A peak's width goes with the fourth root of the penalty.
        log_penalty_range=(LOG_PENALTY_RANGE[0] - 4 * np.log(pieces), LOG_PENALTY_RANGE[1]),
    )


@dataclass(frozen=True)
class SplineDensity:
    """The spline density. A source's state is its coefficients, then its log penalty weight."""

    df: float = 8.0
    symmetric = True

    @property
    def basis(self) -> SplineBasis:
        return spline_basis(1 if self.df <= COARSE_DF else int(np.ceil(self.df / 10)))

    def initial_state(self, n_sources: int) -> NDArray[np.float64]:
        return np.tile(np.append(self.basis.initial, INITIAL_LOG_PENALTY), (n_sources, 1))

    def fit(self, weights: NDArray, state: NDArray, tolerance: float) -> Scores:
        basis = self.basis
        moments = weights @ basis.at_cells
        state = state.copy()
        value, influence = np.empty(len(state)), np.empty_like(moments)
        active = np.arange(len(state))
        for _ in range(MAX_NEWTON_STEPS):
            step = _newton_step(basis, moments[active], state[active], self.df)
            state[active], value[active], influence[active], error = step
            active = active[error > tolerance]
            if not active.size:
                break
        return Scores(value, influence @ basis.slope_at_cells, state)

    def log_density(self, points: NDArray, state: NDArray) -> NDArray[np.float64]:
        knots = self.basis.knots
        rows = [BSpline(knots, row[:-1], 3)(at) for at, row in zip(points, state, strict=True)]
        return np.reshape(rows, points.shape)


def _newton_step(
    basis: SplineBasis, moments: NDArray, state: NDArray, df: float
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Move the coefficients and the log penalty towards the optimum at `df` degrees of freedom.

    `moments` is sources x splines. Return the new state, the value, its derivative in the moments
    (a spline, like the log density), and roughly the error left in the value.
    """
    coefficients, log_penalty = state[:, :-1], state[:, -1]
    weight = np.exp(log_penalty)[:, None]
    log_mass = coefficients @ basis.at_nodes.T + basis.log_node_weights
    mass = np.exp(np.maximum(log_mass, -200))
    misfit = moments - mass @ basis.at_nodes
    ridge = weight * (coefficients @ basis.penalty)
    inverse, fitted_df, df_slope = _degrees_of_freedom(basis, mass, weight)
    solved = np.stack([misfit - ridge, ridge, df_slope], axis=1) @ inverse
    plain_step, shrinkage, df_response = solved.transpose(1, 0, 2)

    # The degrees of freedom fall with the log penalty directly, and through the coefficients.
    direct = df_slope.sum(axis=1)
    df_rate = np.maximum(direct + np.vecdot(df_slope, shrinkage), 0.25 * direct)
    wanted = (fitted_df - df + np.vecdot(df_slope, plain_step)) / df_rate
    allowed = np.clip(log_penalty + np.clip(wanted, -1, 1), *basis.log_penalty_range)
    penalty_step = allowed - log_penalty
    step = plain_step - shrinkage * penalty_step[:, None]

    length = _safe_length(log_mass, step @ basis.at_nodes.T)
    step *= length[:, None]
    free = np.abs(penalty_step - wanted) < 1e-9
    cost = np.vecdot(ridge, shrinkage)
    value = np.vecdot(moments, coefficients) - mass.sum(axis=1) + 1 + np.vecdot(misfit, step)
    influence = coefficients + step + shrinkage - (free * cost / df_rate)[:, None] * df_response
    error = np.vecdot(misfit - ridge, plain_step) + (cost + 1e-4) * penalty_step**2 + (length < 1)
    return state + np.column_stack([step, penalty_step * length]), value, influence, error


def _degrees_of_freedom(
    basis: SplineBasis, mass: NDArray, weight: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The inverse Hessian, the smoother's trace, and the trace's slope in the coefficients."""
    n_sources = len(mass)
    information = np.zeros((n_sources, basis.size**2))
    information[:, basis.band] = mass @ basis.products
    matrices = information.reshape(n_sources, basis.size, basis.size)
    inverse = np.linalg.inv(matrices + weight[:, :, None] * basis.penalty)
    trace = np.vecdot(inverse.reshape(n_sources, -1), information)
    sandwich = (inverse - inverse @ matrices @ inverse).reshape(n_sources, -1)
    leverage = sandwich[:, basis.band] @ basis.products.T
    return inverse, trace, (mass * leverage) @ basis.at_nodes


def _safe_length(log_mass: NDArray, change: NDArray) -> NDArray[np.float64]:
    """The share of each step to take. Newton's method overshoots only where the mass grows."""
    allowed = np.maximum(NEGLIGIBLE_LOG_MASS - log_mass, 0) + 2
    return 1 / np.maximum((change / allowed).max(axis=1), 1)
