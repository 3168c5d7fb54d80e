"""The files that `lca-fmri table` writes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline import __version__
from lca_pipeline.derivatives.names import component_names
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.derivatives.stored import METHOD_NAMES
from lca_pipeline.errors import Notice
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.table.spreadsheet import Spreadsheet

FORMAT_VERSION = 1
RECORD, REPORT = "decomposition.json", "report.html"
_TABLES = ("components", "mixing", "loadings", "unmixing", "unmixing_se", "densities", "metrics")
FILES = (*(f"{name}.tsv" for name in _TABLES), "rows.tsv", REPORT, RECORD)

METRICS = {
    "negentropy": "Mean log density minus that of a Gaussian. It orders the components.",
    "variance_explained": "Share of the variance of the standardized columns.",
    "skewness": "Third moment. Signs are chosen to make it positive.",
    "kurtosis": "Fourth moment minus 3.",
    "stability": "Mean |r| with the matching component of independent searches.",
    "mismatch": "The mismatch criterion. Below 0, the density can recover such a source.",
    "pca_r": "Largest |r| with one of as many principal components.",
    "ica_r": "Largest |r| with one of as many components of PCA+ICA.",
}
INDEPENDENCE = (
    "Standard errors, the mismatch criterion and the automatic number of components assume "
    "independent rows. They do not hold for voxels, time series or repeated measures. Standard "
    "errors also assume the model: independent components, and Gaussian noise in the rest."
)


@dataclass(frozen=True, eq=False)
class TableResult:
    """Matrices have one column for each component. Rows are the complete rows, or the variables."""

    sheet: Spreadsheet
    options: SearchOptions
    sources: NDArray[np.float64]
    mixing: NDArray[np.float64]  # in the variables' own units, like the unmixing
    unmixing: NDArray[np.float64]
    standard_errors: NDArray[np.float64]
    grid: NDArray[np.float64]  # where each density is evaluated
    densities: NDArray[np.float64]
    metrics: dict[str, NDArray[np.float64]]
    pca: NDArray[np.float64]
    ica: NDArray[np.float64]
    log_likelihood: float
    converged: bool
    warnings: tuple[Notice, ...]

    @property
    def names(self) -> list[str]:
        return component_names(self.sources.shape[1])

    @cached_property
    def loadings(self) -> NDArray[np.float64]:
        """The correlation of each variable with each component."""
        return self.mixing / self.sheet.values.std(0)[:, None]

    @property
    def method(self) -> str:
        return METHOD_NAMES[self.options.density]


def write_tables(folder: Path, result: TableResult) -> None:
    """With no component there is only the table of rows."""
    sheet, names = result.sheet, result.names
    _write_rows(folder / "rows.tsv", sheet)
    if not names:
        return
    sources = np.full((len(sheet.complete), len(names)), np.nan)
    sources[sheet.complete] = result.sources
    write_tsv(folder / "components.tsv", names, sources.T)
    for name, matrix in (
        ("mixing.tsv", result.mixing),
        ("loadings.tsv", result.loadings),
        ("unmixing.tsv", result.unmixing),
        ("unmixing_se.tsv", result.standard_errors),
    ):
        write_tsv(folder / name, ["variable", *names], [sheet.variables, *matrix.T])
    curves = [np.repeat(names, len(result.grid)), result.grid.T.ravel(), result.densities.T.ravel()]
    write_tsv(folder / "densities.tsv", ["component", "value", "density"], curves)
    metrics = result.metrics
    write_tsv(folder / "metrics.tsv", ["component", *metrics], [names, *metrics.values()])


def write_record(folder: Path, result: TableResult) -> None:
    sheet, options = result.sheet, result.options
    write_json(
        folder / RECORD,
        {
            "FormatVersion": FORMAT_VERSION,
            "Method": result.method,
            "NumberOfComponents": len(result.names),
            "Converged": result.converged,
            "LogLikelihood": result.log_likelihood,
            "Source": sheet.table.path.name,
            "NumberOfRows": len(sheet.complete),
            "DroppedLines": sheet.lines[~sheet.complete].tolist(),
            "Means": dict(zip(sheet.variables, sheet.values.mean(0).tolist(), strict=True)),
            "DroppedColumns": {sheet.names[column]: why for column, why in sheet.left_out.items()},
            "Warnings": list(result.warnings),
            "Assumptions": INDEPENDENCE,
            "Metrics": METRICS,
            "Settings": {
                "n_components": options.n_components,
                "density": options.density,
                "search": options.search,
                "n_starts": options.n_starts,
                "random_seed": options.seed,
            },
            "Versions": {"lca-fmri": __version__, "numpy": np.__version__},
        },
    )


def _write_rows(path: Path, sheet: Spreadsheet) -> None:
    """Which row of the input each row of components.tsv is, with the columns not analysed."""
    status = np.where(sheet.complete, "used", "dropped")
    names = ["input_line", "input_status", *(sheet.names[column] for column in sheet.left_out)]
    write_tsv(path, names, [sheet.lines, status, *map(sheet.table.column, sheet.left_out)])
