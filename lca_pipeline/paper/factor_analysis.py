"""Independent factor analysis (Attias, 1999): two-class Gaussian sources in isotropic noise.

Fitted by exact EM, all starts at once. Given the class of every source (a state), the log
density is a quadratic form in [x, 1], so a step touches the data in two matrix products.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

# The first class's (probability, mean, variance): the supplement's two starts, and a heavy tail.
_SHAPES = ((0.7, -0.5, 0.5), (0.3, -1.0, 0.5), (0.9, 0.0, 0.6))
# EM is slow near its end, so only the most likely starts go on: (starts kept, steps).
_ROUNDS = ((None, 15), (4, 30), (1, 150))
_TOLERANCE = 1e-6
_FLOOR = 1e-6


class Factors(NamedTuple):
    """The parameters, with a leading axis over starts."""

    mixing: np.ndarray  # features x Q
    noise: np.ndarray  # its variance
    weight: np.ndarray  # Q x 2, like the mean and the variance of the classes
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class _Posterior:
    """Of the sources in each state. The leading axes are starts and states."""

    gain: np.ndarray  # the mean is gain @ [x, 1]
    covariance: np.ndarray
    responsibility: np.ndarray  # the probability of the state, for each sample
    log_likelihood: np.ndarray


def factor_analysis(data: np.ndarray, mixings: np.ndarray) -> tuple[np.ndarray, Factors, float]:
    """Fit from every one of `mixings` (starts x features x Q) with each shape of density.

    Return the best fit's conditional means (samples x Q), parameters and mean log-likelihood.
    """
    padded = np.column_stack([data - data.mean(0), np.ones(len(data))])
    products = (padded[:, :, None] * padded[:, None, :]).reshape(len(data), -1)
    states = np.eye(2)[list(product((0, 1), repeat=mixings.shape[2]))]  # states x Q x classes
    factors = _initial(padded[:, :-1], mixings)
    posterior = _expect(factors, products, states)
    for kept, steps in _ROUNDS:
        best = np.argsort(-posterior.log_likelihood)[:kept]
        factors = Factors(*(values[best] for values in factors))
        posterior = _expect(factors, products, states)
        for _ in range(steps):
            before = posterior.log_likelihood
            factors = _maximize(posterior, products, states)
            posterior = _expect(factors, products, states)
            if (posterior.log_likelihood - before).max() < _TOLERANCE:
                break
    means = posterior.gain[0] @ padded.T
    sources = (posterior.responsibility[0][:, None] * means).sum(0).T
    return sources, factors, float(posterior.log_likelihood[0])


def starting_mixings(
    data: np.ndarray, n_components: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Rotations of probabilistic PCA's loadings, by turns with random matrices of their size."""
    variances, axes = np.linalg.eigh(np.cov(data.T))
    excess = variances[-n_components:] - variances[:-n_components].mean()
    rotations = np.linalg.qr(rng.standard_normal((count, n_components, n_components)))[0]
    mixings = axes[:, -n_components:] * np.sqrt(excess) @ rotations
    mixings[1::2] = rng.normal(0, mixings.std(), mixings[1::2].shape)
    return mixings


def _initial(centred: np.ndarray, mixings: np.ndarray) -> Factors:
    """The second class follows from the first, because a source has mean 0 and variance 1."""
    n_components = mixings.shape[2]
    weight, mean, variance = np.tile(_SHAPES, (len(mixings), 1)).T
    other_mean = -weight * mean / (1 - weight)
    other_variance = (1 - weight * (variance + mean**2)) / (1 - weight) - other_mean**2
    classes = [
        np.repeat(np.column_stack(pair)[:, None], n_components, axis=1)
        for pair in ((weight, 1 - weight), (mean, other_mean), (variance, other_variance))
    ]
    noise = np.linalg.eigvalsh(np.cov(centred.T))[:-n_components].mean()
    return Factors(np.repeat(mixings, len(_SHAPES), axis=0), np.full(len(weight), noise), *classes)


def _expect(factors: Factors, products: np.ndarray, states: np.ndarray) -> _Posterior:
    n_starts, n_features, n_components = factors.mixing.shape
    weight, mean, variance = (
        (values[:, None] * states).sum(3)
        for values in (factors.weight, factors.mean, factors.variance)
    )
    noise = factors.noise[:, None, None, None]
    pull = np.empty((n_starts, len(states), n_components, n_features + 1))
    pull[..., :-1] = factors.mixing.mT[:, None] / noise
    pull[..., -1] = mean / variance
    precision = (
        pull[..., :-1] @ factors.mixing[:, None] + np.eye(n_components) / variance[..., None]
    )
    covariance = np.linalg.inv(precision)
    gain = covariance @ pull

    form = pull.mT @ gain
    form[..., :-1, :-1] -= np.eye(n_features) / noise
    form[..., -1, -1] += (
        (np.log(weight**2 / variance) - mean**2 / variance).sum(2)
        - np.linalg.slogdet(precision)[1]
        - n_features * np.log(2 * np.pi * factors.noise[:, None])
    )
    joint = form.reshape(n_starts * len(states), -1) / 2 @ products.T
    joint = joint.reshape(n_starts, len(states), -1)
    peak = joint.max(1, keepdims=True)
    joint = np.exp(np.maximum(joint - peak, -50), dtype=np.float32)
    total = joint.sum(1, keepdims=True)
    return _Posterior(gain, covariance, joint / total, (peak + np.log(total)).mean((1, 2)))


def _maximize(posterior: _Posterior, products: np.ndarray, states: np.ndarray) -> Factors:
    n_starts, n_states, _, width = posterior.gain.shape
    moments = posterior.responsibility.reshape(n_starts * n_states, -1) @ products / len(products)
    moments = moments.reshape(n_starts, n_states, width, width)
    share = moments[..., -1, -1]
    cross = posterior.gain @ moments  # E[s [x, 1]'] within each state
    square = cross @ posterior.gain.mT + share[..., None, None] * posterior.covariance

    with_data = cross[..., :-1].sum(1)
    unmixed = np.linalg.solve(square.sum(1), with_data)
    total_variance = moments.sum(1).diagonal(0, 1, 2)[:, :-1].sum(1)
    noise = (total_variance - (unmixed * with_data).sum((1, 2))) / (width - 1)

    weight = (share[..., None, None] * states).sum(1)
    mean = (cross[..., -1:] * states).sum(1) / weight
    variance = (square.diagonal(0, 2, 3)[..., None] * states).sum(1) / weight - mean**2
    noise = np.maximum(noise, _FLOOR * total_variance)
    return Factors(unmixed.mT, noise, weight, mean, np.maximum(variance, _FLOOR))
