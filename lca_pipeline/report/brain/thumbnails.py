"""Small pictures of maps, for overviews."""

from io import BytesIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lca_pipeline.fmri.maps.fdr import fdr_threshold
from lca_pipeline.fmri.space import Space
from lca_pipeline.report.brain.display import Surface, make_display

POSITIVE = ((213, 62, 0), (245, 150, 0), (255, 240, 110))
NEGATIVE = ((20, 80, 220), (30, 160, 245), (170, 240, 255))

WIDTH, HEIGHT = 192, 104
HEMISPHERE = 70  # its width, which leaves the middle to the subcortex

Bounds = tuple[float, float]  # values between the lower and the upper one are not drawn
Box = tuple[float, float, float, float]  # left, top, width, height
Panel = tuple[NDArray, NDArray, Box]  # a grey picture, the places of its pixels, and where it goes


def colour_limit(values: NDArray, bounds: Bounds) -> float:
    """Where the colours saturate: a whole number that few of the voxels shown exceed."""
    magnitudes, threshold = np.abs(values), max(-bounds[0], bounds[1])
    shown = magnitudes[magnitudes > max(threshold, 2)]
    high = np.percentile(shown, 97) if len(shown) else 0.0
    return float(np.ceil(max(high, threshold + 2)))


def overlay(grey: NDArray, values: NDArray, bounds: Bounds, limit: float) -> NDArray[np.uint8]:
    """An RGB picture of the values beyond the bounds, over a grey one."""
    picture = np.repeat(grey[..., None], 3, axis=-1).astype(np.uint8)
    for signed, start, stops in ((values, bounds[1], POSITIVE), (-values, -bounds[0], NEGATIVE)):
        shown = signed > start
        knots = np.linspace(start, limit, len(stops))
        channels = [np.interp(signed[shown], knots, channel) for channel in np.transpose(stops)]
        picture[shown] = np.column_stack(channels)
    return picture


class Thumbnails:
    """Draws maps of one space, with the left of the head at the left of the picture.

    A grid gives the axial and the sagittal slice that hold most of the map. Grayordinates give
    the cortex from the side and from the middle, around such slices of the subcortex.
    """

    def __init__(self, space: Space, mean: NDArray | None, zoom: int = 1) -> None:
        self.display, self._zoom = make_display(space, mean), zoom
        if slices := self.display.slices:
            self._voxels = np.nonzero(slices.grid.mask)
            self._places = slices.grid.unmask(np.arange(1, slices.grid.size + 1)) - 1

    def png(
        self,
        values: NDArray,
        threshold: float | Bounds,
        like: NDArray | None = None,
        limit: float = 0,
    ) -> bytes:
        """Draws one value for each column, on the slices that suit the map `like` if given."""
        bounds = threshold if isinstance(threshold, tuple) else (-threshold, threshold)
        shown = self.display.show(values)
        guide = shown if like is None else self.display.show(like)
        padded, limit = np.append(shown, 0), limit or colour_limit(shown, bounds)
        sheet = Image.new("RGB", (self._zoom * WIDTH, self._zoom * HEIGHT))
        for grey, places, box in self._panels(guide):
            panel = Image.fromarray(overlay(grey, padded[places], bounds, limit))
            left, top, width, height = (round(self._zoom * length) for length in box)
            resized = panel.resize((max(width, 1), max(height, 1)), Image.Resampling.BOX)
            sheet.paste(resized, (left, top))
        stream = BytesIO()
        sheet.quantize(128, Image.Quantize.FASTOCTREE).save(stream, "PNG", compress_level=3)
        return stream.getvalue()

    def in_view(self, shown: NDArray) -> NDArray:
        """Those of the values on display that their thumbnail holds."""
        held = np.zeros(len(shown) + 1, bool)
        for _, places, _ in self._panels(shown):
            held[places] = True
        return shown[held[:-1]]

    def _panels(self, guide: NDArray) -> list[Panel]:
        slices, surfaces = self.display.slices, self.display.surfaces
        panels = [_surface_panel(surface, self._zoom) for surface in surfaces]
        if slices is None:
            return panels
        voxels = guide[: slices.grid.size]
        strong = _strong(voxels)
        energy = voxels[strong] ** 2
        i, k = (int(np.bincount(self._voxels[axis][strong], energy).argmax()) for axis in (0, 2))
        cuts: tuple[tuple, tuple] = np.s_[:, ::-1, k], np.s_[i, :, ::-1]
        lengths = slices.grid.voxel_sizes * slices.grid.mask.shape
        boxes = _between_hemispheres(lengths) if surfaces else _side_by_side(lengths)
        return panels + [
            (slices.background[cut].T, self._places[cut].T, box)
            for cut, box in zip(cuts, boxes, strict=True)
        ]


def _strong(voxels: NDArray) -> NDArray[np.bool_]:
    """Those that choose the slices. At 2 SD, a large slice's noise outweighs a small source."""
    passing = fdr_threshold(voxels).passes(voxels)
    return passing if passing.any() else np.abs(voxels) >= min(2, 0.8 * np.abs(voxels).max())


def _surface_panel(surface: Surface, zoom: int) -> Panel:
    view = surface.view
    size = np.array(view.shade.shape[::-1])
    width, height = size * min(HEMISPHERE / size[0], (HEIGHT / 2 - 2) / size[1])
    x = HEMISPHERE / 2 if view.side == "left" else WIDTH - HEMISPHERE / 2
    y = HEIGHT * (0.25 if view.aspect == "lateral" else 0.75)
    pixels = np.s_[::2, ::2] if zoom == 1 else np.s_[:, :]
    return view.shade[pixels], surface.places[pixels], _centred(x, y, width, height)


def _side_by_side(lengths: NDArray) -> tuple[Box, Box]:
    """The boxes of the axial and the sagittal slice."""
    x, y, z = lengths * min(WIDTH / (lengths[0] + lengths[1]), HEIGHT / lengths[1:].max())
    return _centred((WIDTH - y) / 2, HEIGHT / 2, x, y), _centred((WIDTH + x) / 2, HEIGHT / 2, y, z)


def _between_hemispheres(lengths: NDArray) -> tuple[Box, Box]:
    x, y, z = lengths * (WIDTH - 2 * HEMISPHERE) / lengths.max()
    return _centred(WIDTH / 2, HEIGHT * 0.25, x, y), _centred(WIDTH / 2, HEIGHT * 0.75, y, z)


def _centred(x: float, y: float, width: float, height: float) -> Box:
    return x - width / 2, y - height / 2, width, height
