"""Comparing two sets of components, whose order and signs are arbitrary."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment


def match(similarity: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and columns that pair up, one to one, with the largest summed |similarity|."""
    return linear_sum_assignment(np.abs(similarity), maximize=True)


def pmse(A: ArrayLike, B: ArrayLike) -> float:
    """The mean squared error between two matrices, up to the order and signs of their columns.

    Columns are scaled to unit norm. Each column of the narrower matrix is matched to a different
    column of the other. This is equation 3 of the paper that `LCA` cites.

    Parameters
    ----------
    A : array of shape (n_rows, n_columns_a)
        Mixing matrix or sources, with a component in each column.
    B : array of shape (n_rows, n_columns_b)
        The matrix to compare it with.

    Returns
    -------
    error : float
        The mean over the entries of the narrower matrix, from 0 to 2 / n_rows.

    Examples
    --------
    >>> from lca_pipeline import pmse
    >>> pmse([[1, 0], [0, 1]], [[0, -5], [2, 0]])
    0.0
    >>> pmse([[1], [0]], [[0], [1]])
    1.0
    """
    first, second = _unit_columns(A), _unit_columns(B)
    if len(first) != len(second):
        raise ValueError(
            f"The matrices need the same number of rows, but have {len(first)} and {len(second)}."
        )
    cosines = first.T @ second
    ours, theirs = match(cosines)
    signs = np.where(cosines[ours, theirs] < 0, -1, 1)
    return float(np.mean((first[:, ours] - signs * second[:, theirs]) ** 2))


def prmse(sources: ArrayLike, truth: ArrayLike) -> float:
    """The root `pmse` of two arrays of samples x sources, standardized: from 0 to 1.41."""
    first, second = np.asarray(sources, dtype=float), np.asarray(truth, dtype=float)
    return float(np.sqrt(len(first) * pmse(first - first.mean(0), second - second.mean(0))))


def _unit_columns(matrix: ArrayLike) -> NDArray[np.float64]:
    columns = np.asarray(matrix, dtype=np.float64)
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2 or not columns.size:
        raise ValueError(f"Expected a matrix with at least one column, got shape {columns.shape}.")
    norms = np.linalg.norm(columns, axis=0)
    if not (np.isfinite(norms) & (norms > 0)).all():
        raise ValueError("Every column must be finite and not all zero.")
    return columns / norms


def matched_rows(unmixing: NDArray, repeats: Sequence[NDArray]) -> NDArray[np.float64]:
    """Each component, then its match in each repeated search or 0: components x solutions x rank.

    The data are white, so the product of two rows is the correlation of their sources.
    """
    matched = np.zeros((len(unmixing), 1 + len(repeats), unmixing.shape[1]))
    matched[:, 0] = unmixing
    for index, repeat in enumerate(repeats, start=1):
        ours, theirs = match(unmixing @ repeat.T)
        matched[ours, index] = repeat[theirs]
    return matched


def stability(matched: NDArray, is_pooled: bool = False) -> NDArray[np.float64]:
    """Each component's mean |r| with its matches in repeated searches; NaN if there is none.

    A pooled component came from one of the searches, so its closest match does not count.
    """
    agreement = np.sort(np.abs(np.vecdot(matched[:, 1:], matched[:, :1])), axis=1)
    agreement = agreement[:, :-1] if is_pooled else agreement
    if not agreement.shape[1]:
        return np.full(len(matched), np.nan)
    return np.minimum(agreement.mean(axis=1), 1)


def basins(matched: NDArray) -> NDArray[np.float64]:
    """Classical scaling of the matches' distances, sqrt(2 - 2|r|): components x solutions x 2."""
    count = matched.shape[1]
    squared = (2 - 2 * np.abs(matched @ matched.mT)) * (1 - np.eye(count))
    centring = np.eye(count) - 1 / count
    spreads, axes = np.linalg.eigh(-0.5 * centring @ squared @ centring)
    points = (axes * np.sqrt(np.maximum(spreads, 0))[:, None, :])[:, :, :-3:-1]
    return np.pad(points, ((0, 0), (0, 0), (0, 2 - points.shape[2])))
