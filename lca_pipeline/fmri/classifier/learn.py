"""Learns the weights, starting from the rules and the temporal score, and tests them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from lca_pipeline.fmri.classifier import features
from lca_pipeline.fmri.classifier.features import FEATURES, STARTING, starting_values, values_of
from lca_pipeline.fmri.classifier.model import Figures, Term, Weights

THRESHOLDS = (0.3, 0.5, 0.6, 0.7, 0.8, 0.9)
ENOUGH_KEPT = 0.95  # of the signal, as is usual for FIX
SIGNAL_COST = 2  # a lost network is worse than a kept artifact
_LEAST_KNOWN = 5  # values of a feature, to learn anything of it
_LEAST_SCALE = 0.05  # so that a feature that hardly varied in training cannot decide later


def learn(table: pd.DataFrame, noise: NDArray[np.bool_]) -> Weights:
    """Fit the weights as the posterior mode, with a normal prior about the starting weights.

    So a few labels correct the rules where they are plainly wrong, and many can replace them.
    """
    terms = _terms(table)
    sides = [term.sides(values_of(table, name)) for name, term in terms.items()]
    design = np.column_stack([np.ones(len(table)), starting_values(table), *sides])
    spreads = [FEATURES[x].spread if x in FEATURES else features.DETAIL_SPREAD for x in terms]
    prior = np.r_[0, list(STARTING.values()), np.zeros(2 * len(terms))]
    spread = np.r_[1, 1, 0.5, 0.5, np.repeat(spreads, 2)]
    change = _ridge_logistic(design * spread, design @ prior, noise)
    intercept, *found = np.round(prior + spread * change, 4).tolist()
    slopes = np.reshape(found[len(STARTING) :], (-1, 2)).tolist()
    return Weights(
        intercept=intercept,
        starting=dict(zip(STARTING, found, strict=False)),
        features={
            name: term.model_copy(update={"below": below, "above": above})
            for (name, term), (below, above) in zip(terms.items(), slopes, strict=True)
        },
    )


def _terms(table: pd.DataFrame) -> dict[str, Term]:
    terms = {}
    for name in table.columns.drop(list(STARTING)):
        values = values_of(table, name)
        if len(known := values[np.isfinite(values)]) >= _LEAST_KNOWN:
            centre, scale = np.median(known), max(known.std(), _LEAST_SCALE)
            terms[name] = Term(centre=round(centre, 3), scale=round(scale, 3), below=0, above=0)
    return terms


def _ridge_logistic(design: NDArray, offset: NDArray, noise: NDArray[np.bool_]) -> NDArray:
    """Fit a ridge logistic regression with an offset, which scikit-learn's does not take."""

    def loss(weights: NDArray) -> tuple[float, NDArray]:
        odds = offset + design @ weights
        value = np.sum(np.logaddexp(0, odds) - noise * odds) + weights @ weights / 2
        return value, design.T @ (expit(odds) - noise) + weights

    def hessian(weights: NDArray) -> NDArray:
        p = expit(offset + design @ weights)
        return (design.T * (p * (1 - p))) @ design + np.eye(len(weights))

    start = np.zeros(design.shape[1])
    return minimize(loss, start, jac=True, hess=hessian, method="trust-exact").x


def left_out(table: pd.DataFrame, noise: NDArray[np.bool_], groups: NDArray) -> NDArray[np.float64]:
    """Each component's probability from a model that saw nothing of its group."""
    probability = np.zeros(len(table))
    for group in np.unique(groups):
        own = groups == group
        probability[own] = learn(table[~own], noise[~own]).probability(table[own])
    return probability


def figures(called: NDArray, noise: NDArray[np.bool_], threshold: float | None) -> Figures:
    kept, caught = float(np.mean(~called[~noise])), float(np.mean(called[noise]))
    return Figures(threshold=threshold, signal_kept=round(kept, 4), noise_caught=round(caught, 4))


def choose_threshold(probability: NDArray, rules: NDArray, noise: NDArray[np.bool_]) -> float:
    """Choose the lowest from 0.5 that keeps 95% of the signal, or as much as the rules do."""
    enough = min(ENOUGH_KEPT, np.mean(~rules[~noise]))
    usable = [x for x in THRESHOLDS if x >= 0.5]
    return next((x for x in usable if np.mean(probability[~noise] <= x) >= enough), usable[-1])


def cost(called: NDArray[np.bool_], noise: NDArray[np.bool_]) -> int:
    return int(SIGNAL_COST * np.sum(called & ~noise) + np.sum(~called & noise))
