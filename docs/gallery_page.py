"""Write the gallery's page and, given the output of the studyforrest run, its pictures.

lca-fmri run STUDYFORREST out participant
python docs/gallery_page.py out
"""

import os
import sys
from io import BytesIO
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.report.brain.display import make_display
from lca_pipeline.report.brain.thumbnails import colour_limit, overlay
from lca_pipeline.report.gallery import GalleryEntry, read_gallery
from lca_pipeline.report.participant import curves

PAGE = Path(__file__).parent / "guide/gallery.md"
FOLDER = Path(__file__).parents[1] / "lca_pipeline/report/gallery"
WIDTH, MAP_HEIGHT, CURVE_HEIGHT = 720, 170, 120  # pixels
THRESHOLD = 2.5  # standard deviations of the map


def page() -> str:
    introduction, entries = read_gallery()
    parts = ["<!-- Written by docs/gallery_page.py. -->\n# Gallery", introduction]
    for group, examples in groupby(entries, lambda entry: entry.group):
        parts.append(f"## {group}")
        for example in examples:
            features = ", ".join(f"`{name}`" for name in example.features)
            link = Path(os.path.relpath(FOLDER / example.file, PAGE.parent)).as_posix()
            parts += [f"**{example.title}.** {example.text} See {features}.", f"![Map]({link})"]
    return "\n\n".join(parts) + "\n"


def write_pictures(output_dir: Path) -> None:
    (record,) = find_stored(output_dir)
    run = read_run(record)
    volumes = np.array([run.space.unmask(values) for values in run.decomposition.maps])
    for example in read_gallery()[1]:
        index = int(volumes[:, *example.voxel].argmax())
        picture(run, index, example).save(FOLDER / example.file, quality=60, method=6)
        print(example.name, *run.metrics.loc[index, ["component", "label", "reason"]])


def picture(run: StoredRun, index: int, example: GalleryEntry) -> Image.Image:
    """Draw a component's map, time course, spectrum and telling features."""
    sheet = Image.new("RGB", (WIDTH, MAP_HEIGHT + CURVE_HEIGHT))
    panels = _slices(run, run.decomposition.maps[index])
    gap = (WIDTH - sum(panel.width for panel in panels)) // (len(panels) + 1)
    left = gap
    for panel in panels:
        sheet.paste(panel, (left, (MAP_HEIGHT - panel.height) // 2))
        left += panel.width + gap
    sheet.paste(_curves(run, index, example), (0, MAP_HEIGHT))
    return sheet


def _slices(run: StoredRun, values: NDArray) -> list[Image.Image]:
    """Cut the three axial slices and the sagittal one that hold most of the map."""
    display = make_display(run.space, run.mean)
    assert display.slices
    grid, bounds = display.slices.grid, (-THRESHOLD, THRESHOLD)
    volume = grid.unmask(display.show(values))
    colours = overlay(display.slices.background, volume, bounds, colour_limit(values, bounds))
    energy = np.maximum(volume**2 - THRESHOLD**2, 0)
    axial: list[int] = []
    for k in np.argsort(-energy.sum(axis=(0, 1))):
        if len(axial) < 3 and all(abs(k - other) > 1 for other in axial):
            axial.append(k)
    x, y, z = grid.voxel_sizes * grid.mask.shape
    cuts = [(colours[:, ::-1, k], x, y) for k in sorted(axial)]
    cuts.append((colours[energy.sum(axis=(1, 2)).argmax(), :, ::-1], y, z))
    scale = min(MAP_HEIGHT / y, WIDTH / (3 * x + y))
    return [
        Image.fromarray(cut.swapaxes(0, 1)).resize(
            (int(scale * width), int(scale * height)), Image.Resampling.BOX
        )
        for cut, width, height in cuts
    ]


def _curves(run: StoredRun, index: int, example: GalleryEntry) -> Image.Image:
    fit, timing = run.decomposition, run.timing
    data = curves.course_data(fit.mixing[:, index], fit.fitted)
    figure = Figure((WIDTH / 100, CURVE_HEIGHT / 100), dpi=100)
    course, spectrum = figure.subplots(1, 2, width_ratios=(2, 1))
    figure.subplots_adjust(0.015, 0.16, 0.975, 0.7, wspace=0.08)
    title = "Time course (s)"
    if example.shows_task:
        blocks = run.design.all_events
        course.fill_between(timing.times, 4 * blocks / blocks.max() - 2, -2, color="#f5dca6")
        title += ", over the task"
    values = (f"{name} {run.metrics[name][index]:.2f}" for name in example.features)
    figure.text(0.015, 0.88, "    ".join(values), family="monospace", weight="bold", size=9)
    course.plot(timing.times, data["course"], color="#1c2430", linewidth=1)
    hertz = curves.frequencies(timing.n_volumes, timing.repetition_time)
    spectrum.fill_between(hertz, data["spectrum"], color="#0072b2", linewidth=0.5)
    spectrum.set_ylim(bottom=0)
    for axes, name in ((course, title), (spectrum, "Spectrum (Hz)")):
        axes.set_title(name, fontsize=8, loc="left", pad=3)
        axes.set(yticks=[], xlim=(0, axes.dataLim.x1))
        axes.tick_params(labelsize=8, length=2, pad=2)
        axes.spines[["left", "top", "right"]].set_visible(False)
    figure.savefig(stream := BytesIO(), format="png")
    return Image.open(stream)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    if len(sys.argv) > 1:
        write_pictures(Path(sys.argv[1]))
