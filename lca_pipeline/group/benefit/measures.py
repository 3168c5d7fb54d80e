"""How alike people's connectomes are, and how much they depend on motion (QC-FC)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_SHUFFLES = 500


class QcFc(NamedTuple):
    """The median over the edges of |r| between an edge's strength and a person's motion."""

    observed: float
    chance: float  # its mean when motion is shuffled among the people
    limit: float  # what 95% of those shuffles stay under


def connectome(parcels: NDArray, confounds: NDArray) -> NDArray[np.float64]:
    """Return Fisher's z of each pair of columns, in `triu_indices` order, beyond the confounds."""
    left = _residual(parcels.astype(np.float64), confounds)
    r = np.corrcoef(left.T)[np.triu_indices(left.shape[1], 1)]
    return np.arctanh(np.clip(r, -0.9999, 0.9999))


def likeness(z: NDArray, distance: NDArray) -> float:
    """Return the mean r of each person's edges with the others' mean, from people x edges.

    Smoothness and motion make near parcels correlate in everyone, so distance is regressed out.
    """
    decay = [np.ones(len(distance)), distance, np.exp(-distance / 20), np.exp(-distance / 50)]
    own = _unit(_residual(z.T, np.column_stack(decay)))
    others = _unit(own.sum(axis=1, keepdims=True) - own)
    return float(np.vecdot(own.T, others.T).mean())


def qc_fc(z: NDArray, motion: NDArray) -> QcFc:
    """Relate people x edges to each person's mean framewise displacement (Ciric et al. 2017).

    Edges are not independent, so chance is found by shuffling the people, and by no formula.
    """
    shuffled = np.random.default_rng(0).permuted(np.tile(motion, (_SHUFFLES, 1)), axis=1)
    orders = np.vstack([motion, shuffled]).T
    r = _unit(orders - motion.mean()).T @ _unit(z - z.mean(axis=0))
    observed, *null = np.median(np.abs(r), axis=1).tolist()
    return QcFc(observed, float(np.mean(null)), float(np.quantile(null, 0.95)))


def _residual(columns: NDArray, regressors: NDArray) -> NDArray:
    return columns - regressors @ (np.linalg.pinv(regressors) @ columns)


def _unit(columns: NDArray) -> NDArray:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-30)
