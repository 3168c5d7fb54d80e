"""The report of `lca-fmri table`."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.report.page import write_page
from lca_pipeline.table.files import INDEPENDENCE, METRICS, TableResult
from lca_pipeline.table.spreadsheet import Spreadsheet

MAX_POINTS = 4000
MAX_GROUPS = 42  # page.js has seven colours and six shapes
_EXTREMES = 20
_BINS = 40


def write_table_report(path: Path, result: TableResult) -> None:
    sheet, shown = result.sheet, _shown_rows(result.sources)
    rows = np.flatnonzero(sheet.complete)[shown]
    rotation = "ProDenICA" if result.options.density == "spline" else "logistic ICA"
    panels = [
        ("PCA", "PC", result.pca),
        (f"PCA + {rotation}", "IC", result.ica),
        (result.method, "LC", result.sources),
    ]
    plots = {
        "panels": [
            {"title": title, "prefix": prefix, "columns": sources[shown].T.round(3)}
            for title, prefix, sources in panels
            if sources.shape[1]
        ],
        "lines": sheet.lines[rows],
        "colours": _colours(sheet, rows),
    }
    write_page(
        path,
        "table/page.html",
        result=result,
        sheet=sheet,
        plots=plots,
        histograms=list(map(_histogram, result.sources.T, result.grid.T, result.densities.T)),
        descriptions=METRICS,
        independence=INDEPENDENCE,
    )


def _shown_rows(sources: NDArray) -> NDArray[np.intp]:
    """A random sample of a long table, and the extremes, which often make the component."""
    sample = np.random.default_rng(0).permutation(len(sources))[:MAX_POINTS]
    return np.union1d(sample, np.argsort(-np.abs(sources), axis=0)[:_EXTREMES])


def _colours(sheet: Spreadsheet, rows: NDArray[np.intp]) -> dict[str, Any] | None:
    """Groups, or a scale for a column of many numbers."""
    if sheet.color_by is None:
        return None
    cells = np.array([cell or "n/a" for cell in sheet.table.column(sheet.color_by)], object)[rows]
    numbers = np.full(len(rows), np.nan)
    with suppress(InputError):  # it holds text
        numbers = sheet.table.numbers(sheet.color_by)[rows]
    colours = {"name": sheet.names[sheet.color_by], "cells": cells}
    counts = Counter(cells)
    fractional = bool(np.nansum(numbers % 1))
    if np.isfinite(numbers).any() and len(counts) > (12 if fractional else MAX_GROUPS):
        return colours | {"values": numbers, "range": [np.nanmin(numbers), np.nanmax(numbers)]}
    value = dict(zip(cells, np.nan_to_num(numbers, nan=np.inf), strict=True))
    common = [cell for cell, _ in counts.most_common(MAX_GROUPS)]
    return colours | {"groups": sorted(common, key=lambda cell: (value[cell], cell))}


def _histogram(source: NDArray, grid: NDArray, density: NDArray) -> dict[str, Any]:
    """SVG points in a box of 100 x 40. Heights are square roots, so that the tails show."""
    heights, edges = np.histogram(source, _BINS, (grid[0], grid[-1]), density=True)
    gaussian = np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)
    top = max(heights.max(), density.max(), gaussian.max())

    def across(values: NDArray) -> NDArray:
        return 100 * (values - grid[0]) / (grid[-1] - grid[0])

    def points(values: NDArray, levels: NDArray) -> str:
        pairs = zip(across(values), 40 - 39 * np.sqrt(levels / top), strict=True)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in pairs)

    step = np.ceil((grid[-1] - grid[0]) / 8)
    ticks = step * np.arange(np.ceil(grid[0] / step), grid[-1] / step) + 0.0
    return {
        "bars": points(np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1)),
        "curve": points(grid, density),
        "gaussian": points(grid[::4], gaussian[::4]),
        "ticks": [(round(float(across(tick)), 1), f"{tick:g}") for tick in ticks],
    }
