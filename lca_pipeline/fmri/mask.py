"""Compute a brain mask for a series that comes without one.

One threshold for the whole image cuts off the dim side of a brain under a bias field. So the
mask starts from the bright voxels and grows, comparing each voxel with the brain near it.
The limits are round values, checked on the simulated heads and real run of tests/fmri/test_mask.py.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lca_pipeline.fmri.screening.damage import DARK

Mask = NDArray[np.bool_]

_BRAIN_SHARE = 0.5  # of the nearby brain's intensity: the edge lies halfway down to the air
_GUESS_SHARE = 0.25  # lower, so that a guess from one volume includes the final mask
_LEVEL_WIDTH = 0.1  # the scale of a bias field, as a share of the grid's size
_COARSE_SIZE = 32  # voxels along the grid on which the brain's level is followed
_STRIPPED_COVER = 0.8  # if this share of the voxels with data is brain, they all are
BRAIN_FILL = 0.6  # a ball fills 0.52 of its box, so a stripped brain fills less than this
_MIN_PART = 0.1  # of the largest connected part, or of the grid
_ABOVE_AIR = 1.3  # in a magnitude image, thermal noise alone is 1.5 times as strong in tissue
# Relative to its mean, air varies over 10 times as much as the brain; a moving edge up to 5 times.
_NOISY_AIR = 5.0
_STABLE_SHARE = 0.4  # of the nearby brain's temporal SNR, which varies more than its intensity


class Moments:
    """Each voxel's mean and standard deviation over the volumes added so far."""

    def __init__(self) -> None:
        self.count = 0
        self._levels: list[float] = []

    def watch(self, level: float) -> bool:
        """Record a volume's brightness, and tell whether it is not dark beside those so far."""
        if not np.isfinite(level):
            return True
        self._levels.append(level)
        return level >= DARK * sorted(self._levels)[(len(self._levels) - 1) // 2]

    def add(self, volume: NDArray[np.float32]) -> None:
        """Add a volume to the sums, unless it is blank. The screening reports those."""
        finite = np.isfinite(volume)
        volume = volume if finite.all() else np.where(finite, volume, np.float32(0))
        if not volume.any():
            return
        if not self.count:
            self._origin = volume.copy(order="K")  # differences from it sum precisely in float32
            self._sum, self._squares = np.zeros_like(volume), np.zeros_like(volume)
        difference = volume - self._origin
        self._sum += difference
        self._squares += np.square(difference, out=difference)
        self.count += 1

    @property
    def mean(self) -> NDArray[np.floating]:
        return self._origin + self._sum / self.count

    @property
    def std(self) -> NDArray[np.float32]:
        variance = self._squares / self.count - np.square(self._sum / self.count)
        return np.sqrt(np.nan_to_num(variance, posinf=0).clip(0))


def compute_mask(moments: Moments) -> Mask:
    """Find the brain by the mean image, or by the variation if the means tell nothing."""
    with np.errstate(all="ignore"):
        mean, std = np.nan_to_num(moments.mean, posinf=0, neginf=0), moments.std
    varying = np.ascontiguousarray(std > 0)
    if not varying.any():
        return varying
    if _is_relative(mean, std, varying):
        snr = np.divide(1, std, out=np.zeros_like(std), where=varying)
        brain = _tidy(_bright(ndimage.median_filter(snr, 3), _STABLE_SHARE)) & varying
    elif not _is_demeaned(mean[varying], std[varying]):
        brain = _tidy(_bright(np.where(varying, mean, 0), _BRAIN_SHARE)) & varying
    elif varying.mean() > BRAIN_FILL:
        brain = _tidy(_bright(std, _BRAIN_SHARE) & _above_noise(std, varying)) & varying
    else:
        return varying
    stripped = brain.sum() >= _STRIPPED_COVER * varying.sum()
    return varying if stripped or not brain.any() else np.ascontiguousarray(brain)


def guess_mask(volume: NDArray[np.float32]) -> Mask:
    """Choose from one volume the voxels that will usually include the computed mask."""
    volume = np.nan_to_num(volume, posinf=0, neginf=0)
    filled = np.ascontiguousarray(volume != 0)
    if not (volume > 0).any():
        return filled
    bright = _bright(volume, _GUESS_SHARE)
    if (filled & bright).sum() >= _STRIPPED_COVER * filled.sum():
        return filled
    return np.ascontiguousarray(ndimage.binary_dilation(_fill_holes(bright), iterations=2))


def _is_relative(mean: NDArray, std: NDArray, varying: Mask) -> bool:
    """Tell whether each voxel was divided by its mean, as for percent change, with the air left in.

    The image's outer voxels then have the same mean as its inner ones, and vary far more.
    """
    places = np.argwhere(varying)
    radius = np.linalg.norm((places - places.mean(axis=0)) / places.std(axis=0).clip(0.5), axis=1)
    inner, outer = radius <= np.quantile(radius, 0.1), radius >= np.quantile(radius, 0.9)
    (inner_mean, outer_mean), (inner_std, outer_std) = (
        [np.median(image[varying][part]) for part in (inner, outer)] for image in (mean, std)
    )
    return bool(outer_std > max(_NOISY_AIR * inner_std, 2 * abs(outer_mean - inner_mean)))


def _is_demeaned(mean: NDArray, std: NDArray) -> bool:
    """Tell whether means are as often negative as positive, or small beside the variation."""
    low, high = np.quantile(mean, [0.005, 0.995])
    return bool(high < 3 * max(-low, np.median(std)))


def _above_noise(std: NDArray, varying: Mask) -> Mask:
    """Mark the voxels that vary more than the air does, or all if those are too few for a head."""
    smooth = ndimage.median_filter(std, 3)
    above = smooth > _ABOVE_AIR * np.quantile(smooth[varying], 0.1)
    return above if above.mean() >= _MIN_PART else varying


def _bright(image: NDArray, share: float) -> Mask:
    """Mark the voxels that reach `share` of the intensity of the brain around them."""
    step = np.maximum(np.array(image.shape) // _COARSE_SIZE, 1)
    coarse = image[:: step[0], :: step[1], :: step[2]].astype(np.float64)
    if not (coarse > 0).any():
        return image > 0
    inside = coarse >= _BRAIN_SHARE * np.quantile(coarse[coarse > 0], 0.98)
    for _ in range(12):  # it usually stops sooner
        level = _local_level(coarse, inside)
        grown = coarse > _BRAIN_SHARE * level
        settled = np.count_nonzero(grown != inside) <= inside.sum() // 500
        inside = grown
        if settled:
            break
    for axis, size in enumerate(image.shape):
        level = level.repeat(step[axis], axis).take(np.arange(size), axis)
    return image > share * ndimage.uniform_filter(level.astype(np.float32), step)


def _local_level(image: NDArray[np.float64], inside: Mask) -> NDArray[np.float64]:
    """Return at every voxel the Gaussian-weighted geometric mean of the voxels `inside`."""
    sums = np.stack([np.log(image, where=inside, out=np.zeros_like(image)), inside])
    width = _LEVEL_WIDTH * max(image.shape)
    for size in image.shape:
        distances = np.subtract.outer(np.arange(size), np.arange(size)) / width
        sums = np.tensordot(sums, np.exp(-(distances**2) / 2), axes=(1, 0))
    return np.exp(sums[0] / sums[1])


def _tidy(mask: Mask) -> Mask:
    """Cut thin bridges to the eyes and scalp, drop small parts, and fill holes."""
    # Padding keeps the slices at the edge of the field of view from being eroded.
    padded = np.pad(_fill_holes(mask), 1, mode="edge")
    core = ndimage.binary_erosion(padded, border_value=1)
    if core.sum() < _MIN_PART * padded.sum():
        core = padded  # too thin to have a core
    parts, _ = ndimage.label(core)
    sizes = np.bincount(parts.ravel(), minlength=2)
    sizes[0] = 0
    core = (sizes >= max(1, _MIN_PART * sizes.max()))[parts]
    grown = ndimage.binary_dilation(core, iterations=2, mask=padded)
    return _fill_holes(grown[1:-1, 1:-1, 1:-1])


def _fill_holes(mask: Mask) -> Mask:
    """Fill enclosed holes, by labelling, which is quicker than `binary_fill_holes`."""
    parts, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return (parts != parts[0, 0, 0])[1:-1, 1:-1, 1:-1]
