"""Finds where a fit's components show best, and regresses that series on their time courses."""

from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.stored import Regressed, StoredFit
from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.denoising.adaptive import adaptive_model
from lca_pipeline.fmri.maps.regressed import regress_maps
from lca_pipeline.fmri.mask import Moments, compute_mask
from lca_pipeline.io.bids.volume import VolumeInputs
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.loading import MASK_VOLUMES, open_image
from lca_pipeline.io.images.masks import done_without, read_mask
from lca_pipeline.pipeline.side_files import Context
from lca_pipeline.settings import Settings


def regressed_maps(
    fit: StoredFit, context: Context, settings: Settings
) -> tuple[Regressed | None, tuple[Notice, ...]]:
    """Return the maps in the volume beside a surface run, or else those before any smoothing.

    A volume that cannot be used costs only a warning.
    """
    found, warnings = fit.decomposition, list[Notice]()
    if not found.n_components:
        return None, ()
    model = adaptive_model(found, context.timing, settings.high_pass)
    if volume := context.volume:
        try:
            image = _open(volume, len(found.mixing))
            mask = read_mask(volume.mask, image)[0] if volume.mask else _mask(image, found.fitted)
            maps = regress_maps(image.volumes(), model, image.space(mask))
            return Regressed(**vars(maps), kind="volume", like=image), ()
        except InputError as error:
            at_fault = volume.mask if volume.mask and error.path == volume.mask else volume.bold
            warnings.append(done_without(at_fault, error))
    if not settings.smoothing_fwhm:
        return None, tuple(warnings)
    maps = regress_maps(context.image.volumes(), model, fit.space)
    return Regressed(maps.maps, maps.space, fit.mean, "unsmoothed", context.image), tuple(warnings)


def _open(volume: VolumeInputs, n_volumes: int) -> ImageInfo:
    image = open_image(volume.bold)
    if image.n_volumes != n_volumes:
        cause = f"It has {image.n_volumes} volumes, but the fitted series has {n_volumes}"
        raise InputError(cause, "Check that both come from the same preprocessing")
    return image


def _mask(image: ImageInfo, fitted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Compute a brain mask from the first volumes of the fit."""
    moments = Moments()
    for values in islice(compress(image.volumes(), fitted), MASK_VOLUMES):
        moments.add(values)
    if moments.count < 2 or not (mask := compute_mask(moments)).any():
        raise InputError("No mask can be computed, as no voxel varies", "Check the image")
    return mask
