"""Maps for the viewer: one signed byte for each voxel, and the anatomy that they lie on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.maps.fdr import fdr_threshold
from lca_pipeline.fmri.space import Grayordinates
from lca_pipeline.report.brain import thumbnails
from lca_pipeline.report.brain.display import Display
from lca_pipeline.report.brain.slices import Slices
from lca_pipeline.report.brain.thumbnails import Bounds, Thumbnails
from lca_pipeline.report.page import pack

# Most voxels lie near 0, so the steps there decide the page's size. The slider stops only at
# levels, where the thresholded picture is exact.
LEVELS = np.concatenate(
    [
        [0.5, 1, 1.25, 1.5, 1.75],
        np.arange(20, 60) / 10,
        np.arange(24, 48) / 4,
        np.arange(12, 30),
        np.arange(30, 100, 5),
        np.arange(100, 550, 25),
    ]
)
COARSE_LEVELS = np.array([2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 50, 100, 200])
MOST_FINE_VALUES = 10_000_000  # in all of a run's maps; these take about 5 MB
SLIDER_END = 10.0
_PLANES = ("axial", "coronal", "sagittal")
NOTABLE_TILT = 1.0  # degrees
FEWEST_SHOWN = 6  # voxels in a thumbnail; with fewer it looks blank
LOWERED_SHARE = 0.05  # of the voxels, which such a map shows


@dataclass(frozen=True)
class Opening:
    """The threshold at which a map is first shown: that of the FDR, or else a lower one."""

    bounds: Bounds
    n_passing: int
    lowered: bool


def opening(values: NDArray, drawer: Thumbnails, rate: float) -> Opening:
    found, shown = fdr_threshold(values, rate), drawer.display.show(values)
    n_passing = int(found.passes(values).sum())
    if found.passes(drawer.in_view(shown)).sum() >= min(FEWEST_SHOWN, len(shown) / 100):
        return Opening((found.lower, found.upper), n_passing, False)
    reach = float(np.float32(0.999 * np.quantile(np.abs(shown), 1 - LOWERED_SHARE)))
    return Opening((max(-reach, found.lower), min(reach, found.upper)), n_passing, True)


def levels_for(threshold: float, n_values: int = 0) -> NDArray[np.float64]:
    return np.union1d(LEVELS if n_values <= MOST_FINE_VALUES else COARSE_LEVELS, [threshold])


def encode(values: NDArray, levels: NDArray[np.float64], bounds: Bounds) -> NDArray[np.int8]:
    """The number of levels that each value's size exceeds, with the value's sign.

    On each side, that side's bound counts as one more level.
    """
    codes = np.zeros(len(values), np.int8)
    for sign, bound in zip((-1, 1), bounds, strict=True):
        own, sizes = np.union1d(levels, [abs(bound)]), sign * values
        beyond = np.flatnonzero(sizes > own[0])
        codes[beyond] = sign * np.searchsorted(own, sizes[beyond])
    return codes


def map_data(
    values: NDArray, display: Display, levels: NDArray[np.float64], start: Opening
) -> dict[str, Any]:
    """A map, and where the cursor goes. Positive skew puts the peak on that side."""
    shown = display.show(values)
    if not len(shown):
        return {}
    return {
        "map": pack(encode(shown, levels, start.bounds), np.int8, repetitive=False),
        "bounds": start.bounds,
        "passing": start.n_passing,
        "lowered": start.lowered,
        "limit": thumbnails.colour_limit(shown, start.bounds),
        "peak": display.peak(shown),
        "peakInVolume": shown[: display.slices.grid.size].argmax() if display.slices else None,
    }


def anatomy_data(display: Display, levels: NDArray[np.float64]) -> dict[str, Any]:
    surfaces = [
        {
            "side": surface.view.side,
            "aspect": surface.view.aspect,
            "frontAtLeft": surface.view.front_at_left,
            "height": surface.places.shape[0],
            "width": surface.places.shape[1],
            "firstPlace": surface.first_place,
            "places": pack(surface.places, np.int32),
            "greys": pack(surface.view.shade, np.uint8),
        }
        for surface in display.surfaces
    ]
    return {
        "levels": levels,
        "colours": {"positive": thumbnails.POSITIVE, "negative": thumbnails.NEGATIVE},
        "slices": _slices_data(display.slices) if display.slices else None,
        "surfaces": surfaces,
        "vertices": pack(display.vertices, np.int32),
    }


def _slices_data(slices: Slices) -> dict[str, Any]:
    grid = slices.grid
    return {
        "shape": grid.mask.shape,
        "sizes": grid.voxel_sizes,
        "affine": grid.affine,
        "inverse": np.linalg.inv(grid.affine),
        "bounds": [(axis.min(), axis.max()) for axis in np.nonzero(grid.mask)],
        "mask": pack(grid.mask, np.uint8),
        "greys": pack(slices.background, np.uint8),
    }


def map_controls(
    run: StoredRun, display: Display, of_volume: Display | None, levels: NDArray[np.float64]
) -> dict[str, Any]:
    """What the viewer's toolbar offers. The keys of `views` are those of `panesOf` in viewer.js."""

    def mosaics(source: str, title: str) -> dict[str, str]:
        return {f"{p}{source}": f"{title}{p} mosaic".capitalize() for p in _PLANES}

    views, beside_ica, is_unsmoothed = {}, {}, bool(run.regressed and not of_volume)
    if of_volume:
        views = {"volumeAndCortex": "Volume and cortex"} if display.surfaces else {}
        views |= mosaics("Regressed", "volume, ")
    if display.surfaces:
        views |= {"cortexAndRegressed": "Cortex beside unsmoothed"} if is_unsmoothed else {}
        views["cortex"], beside_ica["icaCortex"] = "Cortex", "Cortex beside ICA"
    if display.slices:
        views |= {"planesAndRegressed": "Slices beside unsmoothed"} if is_unsmoothed else {}
        views |= mosaics("", "subcortex, " if of_volume else "")
        views |= mosaics("Regressed", "unsmoothed, ") if is_unsmoothed else {}
        beside_ica["icaPlanes"] = "Subcortex beside ICA" if display.surfaces else "Beside ICA"
    slices = of_volume.slices if of_volume else display.slices
    return {
        "views": views | beside_ica if run.decomposition.ica else views,
        "ica_view": next(iter(beside_ica), ""),
        "has_volume": slices is not None,
        "only_subcortex": bool(display.surfaces and not of_volume),
        "is_drawn": bool(display.slices or display.surfaces),
        "lacks_mesh": isinstance(run.space, Grayordinates) and not run.space.has_mesh,
        "highest_level": int(np.searchsorted(levels, SLIDER_END)),
        "remark": _remark(slices) if slices else "",
    }


def _remark(slices: Slices) -> str:
    remarks = []
    if slices.tilt >= NOTABLE_TILT:
        remarks.append(f"Oblique slices, tilted {slices.tilt:.0f}°.")
    if slices.coarsened:
        remarks.append(f"Averaged to {format_sizes(slices.grid.voxel_sizes)} for display.")
    return " ".join(remarks)


def format_sizes(voxel_sizes: NDArray[np.float64]) -> str:
    return " \N{MULTIPLICATION SIGN} ".join(f"{size:.3g}" for size in voxel_sizes) + " mm"
