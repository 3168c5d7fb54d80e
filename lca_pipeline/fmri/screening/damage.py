"""Find volumes that are dark, censored or incomplete, and voxels with almost no signal."""

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.screening.slices import FAINT, Data, Mask, brain_median, lacks_slices
from lca_pipeline.fmri.space import Space
from lca_pipeline.lca.blocks import row_blocks

DARK = 0.75  # of the usual brightness of a volume: movement and physiology take far less
_UNEXCITED = 0.25  # of the brightest volumes: no dummy volume is four times as bright as the rest
_NO_NOISE = 0.05  # of a usual volume's distance from the mean image: rounding leaves about 0.03


def damaged_volumes(
    data: Data, space: Space, volumes: NDArray[np.intp], motion: NDArray[np.float64] | None
) -> dict[str, list[int]]:
    """Return those of `volumes` that cannot be used, by a description of their fault."""
    with np.errstate(all="ignore"):
        dark = _is_dark(data, volumes)
        rest = volumes[~dark]
        if not rest.size:  # the whole series is blank, which the check of its voxels reports
            return {}
        censored = rest[_equals_mean(data, rest)]
        rest = np.setdiff1d(rest, censored)
        partial = rest[lacks_slices(data, space, rest, motion)]
    found = {"Dark or blank": volumes[dark], "Censored": censored, "Lacking slices": partial}
    return {fault: numbers.tolist() for fault, numbers in found.items() if numbers.size}


def faint_columns(data: Data, kept: NDArray[np.intp]) -> Mask:
    """Mark the voxels with almost no signal, which standardizing would amplify."""

    def moments(columns: slice) -> tuple[NDArray, NDArray]:
        block = data[kept, columns]
        mean = block.mean(axis=0, dtype=np.float64)
        centred = block - mean
        return mean, np.sqrt(np.einsum("tv,tv->v", centred, centred) / len(kept))

    with np.errstate(all="ignore"):
        mean, spread = np.hstack(list(map(moments, row_blocks(data.shape[1], 1024))))
        size = np.hypot(mean, spread)
    return (size < FAINT * brain_median(size)) | (spread < FAINT * brain_median(spread))


def _sample(data: Data, volumes: NDArray[np.intp]) -> Data:
    return np.nan_to_num(data[volumes, :: 1 + data.shape[1] // 5000], posinf=0, neginf=0)


def _varies(volume: Data) -> bool:
    finite = volume[np.isfinite(volume)]
    return bool((finite != finite[:1]).any())


def _is_dark(data: Data, volumes: NDArray[np.intp]) -> Mask:
    """Mark the volumes that are blank or, if the series has a baseline, far below it."""
    blank = np.array([not (_varies(data[v, ::97]) or _varies(data[v])) for v in volumes])
    if blank.all():
        return blank
    sample = _sample(data, volumes)
    # Missing slices hardly lower a volume's upper quartile, so they are not reported as darkness.
    level = np.quantile(sample[:, sample.any(axis=0)], 0.75, axis=1) if sample.any() else 0 * blank
    usual = np.quantile(level[~blank], 0.75, method="lower")
    bright = np.sort(level)[-min(10, len(level))]  # a fit needs ten volumes
    if usual < _UNEXCITED * bright and np.mean(sample < 0) < 0.1:  # mostly dark, and not demeaned
        usual = bright
    whole = sample[level >= DARK * usual]
    has_baseline = whole.size and np.median(whole.mean(axis=1)) > 2 * np.median(whole.std(axis=0))
    return blank | (level < DARK * usual) if has_baseline and usual > 0 else blank


def _equals_mean(data: Data, volumes: NDArray[np.intp]) -> Mask:
    """Mark the volumes that equal the mean image, as a regressor for each one leaves them."""
    sample = _sample(data, volumes).astype(np.float64)
    distance = np.abs(sample - sample.mean(axis=0)).mean(axis=1)
    return distance < _NO_NOISE * np.quantile(distance, 0.75)
