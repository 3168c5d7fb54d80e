"""The denoising methods. Their arithmetic is in `fmri/denoising/` and in regression.js."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """A way to remove the noise components from a series."""

    title: str  # its name in a methods section
    action: str  # completes "The noise components were removed from the input series ..."
    description: str  # for the sidecar of a denoised series
    # It subtracts posterior means, not least squares, so its cost differs between voxels.
    shrinks: bool = False


# From the most recommended on: where one series stands for a run, it is the first that was written.
METHODS = {
    "adaptive": Method(
        "adaptive",
        "by subtracting their posterior means, under Gaussian priors whose variance was each "
        "component's power around the voxel in excess of chance",
        "The posterior mean of each noise component was subtracted, with a prior that follows the "
        "component's power around each voxel.",
        shrinks=True,
    ),
    "nonaggr": Method(
        "non-aggressive",
        "by fitting all time courses together and subtracting the part of the noise ones",
        "All components were fitted to each voxel, and the noise ones subtracted.",
    ),
    "orthaggr": Method(
        "orthogonalized aggressive",
        "by regressing out their time courses after orthogonalizing these to the signal ones",
        "The noise time courses were made orthogonal to the signal ones, then fitted to each voxel "
        "and subtracted.",
    ),
    "aggr": Method(
        "aggressive",
        "by regressing out their time courses",
        "The noise components alone were fitted to each voxel, and subtracted.",
    ),
}
RECOMMENDED = next(iter(METHODS))
