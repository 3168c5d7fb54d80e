"""LCA of a table: read, standardize, fit, describe, write, show."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice, UsageError
from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.lca.components import named_density, pca_ica
from lca_pipeline.lca.estimator import LCA, fit_quietly
from lca_pipeline.lca.inference import mismatch_criterion, standard_errors
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.lca.whiten import whiten, working_dtype
from lca_pipeline.system.atomic import transaction
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import locked
from lca_pipeline.system.text import counted
from lca_pipeline.table import files
from lca_pipeline.table.files import TableResult
from lca_pipeline.table.page import write_table_report
from lca_pipeline.table.spreadsheet import Spreadsheet, read_spreadsheet

_STARTS = 20
_GRID_POINTS = 400
_ONE_ROW = 0.6  # of a component's variance


def run_table(
    path: Path,
    output_dir: Path,
    options: SearchOptions,
    *,
    ignore: Sequence[str] = (),
    color_by: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Returns the report's path."""
    _protect_files(path, output_dir, overwrite)
    sheet = read_spreadsheet(path, ignore, color_by)
    _check_count(sheet, options.n_components)
    for warning in sheet.warnings:
        log.warning("%s", warning)
    with locked(output_dir, "table"):
        log.info("Fitting %d rows and %d columns", *sheet.values.shape)
        result = _analyse(sheet, options)
        for warning in result.warnings[len(sheet.warnings) :]:
            log.warning("%s", warning)
        with transaction() as pending:
            pending.obsolete += [output_dir / name for name in reversed(files.FILES)]
            files.write_tables(output_dir, result)
            write_table_report(output_dir / files.REPORT, result)
            files.write_record(output_dir, result)
    log.info("%s: %s", result.method, counted(len(result.names), "component"))
    return output_dir / files.REPORT


def _protect_files(path: Path, output_dir: Path, overwrite: bool) -> None:
    """An earlier result is replaced. Other files of the same names are the user's own."""
    present = [output_dir / name for name in files.FILES if (output_dir / name).exists()]
    if path.exists() and any(path.samefile(file) for file in present):
        raise UsageError("The results would replace this table", "Choose another folder", path)
    if present and not overwrite and output_dir / files.RECORD not in present:
        remedy = "Choose another output folder, or add --overwrite"
        raise UsageError("This file is in the way of the results", remedy, present[0])


def _check_count(sheet: Spreadsheet, asked: int | str) -> None:
    if isinstance(asked, int) and asked > len(sheet.columns):
        usable = f"only {len(sheet.columns)} of the {len(sheet.names)} columns can be analysed"
        cause = " ".join([f"{asked} components were asked for, but {usable}.", *sheet.warnings])
        raise InputError(cause, "Ask for fewer", sheet.table.path)


def _analyse(sheet: Spreadsheet, options: SearchOptions) -> TableResult:
    # LCA does not depend on the columns' units, but PCA and the search's first guesses do.
    scale = sheet.values.std(0)[:, None]
    standardized = (sheet.values - sheet.values.mean(0)) / scale.T
    model = LCA(
        options.n_components,
        density=options.density,
        search=options.search,
        n_starts=options.n_starts,
        random_state=options.seed,
        n_jobs=options.threads,
    )
    fit_quietly(model, standardized)
    sources = standardized @ model.components_.T
    pca, ica = _baselines(standardized, model.n_components_ or 2, options)
    grid = np.linspace(sources.min(0) - 0.5, sources.max(0) + 0.5, _GRID_POINTS)
    return TableResult(
        sheet=sheet,
        options=options,
        sources=sources,
        mixing=model.mixing_ * scale,
        unmixing=model.components_.T / scale,
        standard_errors=standard_errors(model, standardized).T / scale,
        grid=grid,
        densities=np.exp(model.log_density(grid)),
        metrics=_metrics(model, sources, pca, ica),
        pca=pca,
        ica=ica,
        log_likelihood=model.log_likelihood_,
        converged=bool(model.converged_),
        warnings=(*sheet.warnings, *_cautions(sheet, model, sources)),
    )


def _baselines(data: NDArray, count: int, options: SearchOptions) -> tuple[NDArray, NDArray]:
    """The first `count` principal components, and their rotation under the same density."""
    leading = whiten(data)[0][:, :count]
    count = leading.shape[1]
    with start_workers(options.threads) as workers:
        working = leading.astype(working_dtype(len(data), SearchOptions.tol))
        likelihood = Likelihood(working, named_density(options), workers)
        rotation = pca_ica(likelihood, count, replace(options, n_starts=_STARTS)).unmixing
    return leading, leading @ rotation.T


def _metrics(model: LCA, sources: NDArray, pca: NDArray, ica: NDArray) -> dict[str, NDArray]:
    return {
        "negentropy": model.negentropy_,
        "variance_explained": (model.mixing_**2).mean(0),
        "skewness": (sources**3).mean(0),
        "kurtosis": (sources**4).mean(0) - 3,
        "stability": model.stability_,
        "mismatch": mismatch_criterion(model, sources),
        "pca_r": np.abs(pca.T @ sources).max(0) / len(sources),
        "ica_r": np.abs(ica.T @ sources).max(0) / len(sources),
    }


def _cautions(sheet: Spreadsheet, model: LCA, sources: NDArray) -> Iterator[Notice]:
    if not model.n_components_:
        cause = "No component is further from Gaussian than chance would give."
        remedy = "To look at the leading directions all the same, give --n-components."
        yield Notice("no_components", f"{cause} {remedy}")
    elif not model.converged_:
        text = "The fit did not converge. Try another --random-seed, or fewer components."
        yield Notice("not_converged", text)
    cap = SearchOptions.max_components
    if model.n_components == "auto" and model.n_components_ == cap < len(sheet.columns):
        text = f"auto stopped at its cap of {cap}. For more components, give --n-components."
        yield Notice("max_components", text)
    lines = sheet.lines[sheet.complete]
    for row, component in np.argwhere(sources**2 > _ONE_ROW * len(sources)):
        remedy = "Check that row for a typing error, or for a code that stands for a missing value."
        text = f"Component {component + 1} comes mostly from line {lines[row]}. {remedy}"
        yield Notice("outlying_row", text)
