"""A fixed grid of histogram cells for the values of every source.

Densities are fitted to a source's histogram, so their cost does not grow with the number of
samples. The cells are even in s / (SCALE + |s|): 0.006 wide at the centre and ever wider in the
tails. The paper's 100 equal bins would leave few for the centre when one value is far out.
"""

import numpy as np
from numpy.typing import NDArray

SCALE = 6.0
HALF = 1024
COUNT = 2 * HALF + 1

_warped = np.clip(np.arange(-HALF, HALF + 1), 0.5 - HALF, HALF - 0.5) / HALF
CENTRES = SCALE * _warped / (1 - np.abs(_warped))

# Adding this to a float32 in (-1, 1) rounds it to 1/HALF and leaves the cell in the low 16 bits.
_ROUNDER = np.float32(1.5 * 2**23 / HALF + 1)


def nearest_cells(sources: NDArray[np.float32], out: NDArray[np.uint16]) -> None:
    """Write the cell nearest to each value into `out`."""
    warped = np.abs(sources)
    warped += np.float32(SCALE)
    np.divide(sources, warped, out=warped)
    warped += _ROUNDER
    np.copyto(out, warped.view(np.uint32), casting="unsafe")


def bracketing_cells(sources: NDArray) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The cell below each value of sources x samples, and the share of the way to the next.

    Cells are numbered through all the sources, to index a flattened sources x COUNT table.
    """
    position = sources / (SCALE + np.abs(sources))
    position *= HALF
    position += HALF + COUNT * np.arange(len(sources))[:, None]
    below = position.astype(np.intp)
    position -= below
    return below, position


def linear_counts(below: NDArray[np.intp], share: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sources x COUNT counts, with each value split between the two cells around it."""
    size = len(below) * COUNT
    upper = np.bincount(below.ravel(), share.ravel(), size)
    counts = np.bincount(below.ravel(), minlength=size).astype(np.float64) - upper
    counts[1:] += upper[:-1]
    return counts.reshape(-1, COUNT)
