"""Runs a simulation study. Each replicate is stored as it ends, so a study can be resumed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from lca_pipeline import __version__
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import UsageError
from lca_pipeline.io.arrays import read_arrays, write_arrays
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.lca.matching import match, prmse
from lca_pipeline.paper import figures
from lca_pipeline.paper.comparators import METHODS, Comparison
from lca_pipeline.paper.designs import DIGIT_GRID, MODELS, Cell, StudyDesign
from lca_pipeline.system.atomic import explain_write_errors, remove
from lca_pipeline.system.console import log, progress_display
from lca_pipeline.system.locks import locked
from lca_pipeline.system.text import read_json

Result = TypeVar("Result")
_FACTORS = ("model", "source", "snr", "n_components")


@dataclass(frozen=True, eq=False)
class Replicate:
    errors: np.ndarray  # the PRMSE of the sources, for each cell of the study
    sources: np.ndarray  # samples x the components of all cells side by side, or empty


@dataclass(frozen=True)
class ReplicateStore:
    folder: Path

    def claim(self, settings: dict[str, Any], overwrite: bool) -> None:
        """Refuses a folder that was computed with other `settings`. Another release's is used."""
        record, versions = self.folder / "settings.json", {__version__}
        if overwrite:
            with explain_write_errors(self.folder):
                remove(self.folder)
        elif record.exists():
            stored = read_json(record)
            versions |= set(str(stored.get("version", __version__)).split(", "))
            changes = [f"{k} {stored.get(k)}" for k in settings if stored.get(k) != settings[k]]
            if changes:
                raise UsageError(
                    f"The replicates in this folder were computed with {', '.join(changes)}",
                    "Choose another output folder, or add --overwrite to discard them",
                    self.folder,
                )
        if len(versions) > 1:
            log.warning("%s holds replicates of another release. They are kept.", self.folder)
        write_json(record, settings | {"version": ", ".join(sorted(versions))})

    def write(self, method: str, number: int, replicate: Replicate) -> None:
        write_arrays(self._path(method, number), vars(replicate))

    def read(self, method: str, number: int) -> Replicate | None:
        """None if the file is absent or damaged, so that it is computed again."""
        try:
            arrays = read_arrays(self._path(method, number))
            return Replicate(arrays["errors"], arrays["sources"])
        except (OSError, ValueError, EOFError, KeyError, BadZipFile):
            return None

    def read_all(self, method: str) -> dict[int, Replicate]:
        names = (path.stem for path in (self.folder / method).glob("*.npz"))
        numbers = sorted(int(name) for name in names if name.isdecimal())
        return {number: found for number in numbers if (found := self.read(method, number))}

    def _path(self, method: str, number: int) -> Path:
        return self.folder / method / f"{number:04d}.npz"


def in_parallel(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], nprocs: int, name: str
) -> Iterator[Result]:
    """Yields `function(*task)` for each task, as they end."""
    if not tasks:
        return
    pool = Parallel(n_jobs=min(nprocs, len(tasks)), return_as="generator_unordered")
    with progress_display(1) as display:
        display.update(name, f"0% of {len(tasks)} replicates", 0)
        for done, result in enumerate(pool(delayed(function)(*task) for task in tasks), 1):
            yield result
            shown = 10 * (10 * done // len(tasks))  # a log gets a line whenever the text changes
            display.update(name, f"{shown}% of {len(tasks)} replicates", done / len(tasks))


Results = dict[str, dict[int, Replicate]]  # by method, then by the replicate's number


@dataclass(frozen=True)
class StudyOptions:
    n_starts: int = 20
    seed: int = 0
    nprocs: int = 1
    overwrite: bool = False


def run_study(
    study: StudyDesign, folder: Path, methods: Sequence[str], replicates: int, options: StudyOptions
) -> Path:
    """Computes what `folder` lacks, then sums up all that it holds. Returns the table's path."""
    store = ReplicateStore(folder / "replicates")
    settings = {"random_seed": options.seed, "n_starts": options.n_starts}
    with locked(folder, study.name):
        store.claim(settings, options.overwrite)
        tasks = [
            (study, number, missing, options)
            for number in range(1, replicates + 1)
            if (missing := [method for method in methods if not store.read(method, number)])
        ]
        if len(tasks) < replicates:
            log.info("%d of %d replicates are already done", replicates - len(tasks), replicates)
        for number, by_method in in_parallel(run_replicate, tasks, options.nprocs, study.name):
            for method, replicate in by_method.items():
                store.write(method, number, replicate)
        results = {method: found for method in METHODS if (found := store.read_all(method))}
        _write_tables(study, folder, results)
        _draw(study, folder, results, options.seed)
    return folder / "summary.tsv"


def run_replicate(
    study: StudyDesign, number: int, methods: Sequence[str], options: StudyOptions
) -> tuple[int, dict[str, Replicate]]:
    """Every cell of the study, once, by each method."""
    errors: dict[str, list[float]] = {method: [] for method in methods}
    kept: dict[str, list[np.ndarray]] = {method: [] for method in methods}
    seed = int(np.random.SeedSequence([options.seed, number]).generate_state(1)[0])
    with threadpool_limits(1):
        for cell in study.cells:
            truth = cell.simulate(options.seed, number)
            fits = Comparison(truth.data, cell.n_components, options.n_starts, seed, truth.mixing)
            for method in methods:
                sources = fits.sources(method)
                errors[method].append(prmse(sources, truth.sources))
                kept[method].append(sources if study.keeps_sources else sources[:0])
    return number, {
        method: Replicate(np.array(errors[method]), np.hstack(kept[method]).astype(np.float16))
        for method in methods
    }


def _errors(replicates: dict[int, Replicate]) -> np.ndarray:
    """Replicates x cells."""
    return np.array([replicate.errors for replicate in replicates.values()])


def _write_tables(study: StudyDesign, folder: Path, results: Results) -> None:
    each, summary = [], []
    for index, cell in enumerate(study.cells):
        factors = [getattr(cell, factor) for factor in _FACTORS]
        for method, replicates in results.items():
            errors = _errors(replicates)[:, index]
            each += [(*factors, method, *pair) for pair in zip(replicates, errors, strict=True)]
            quartiles = np.percentile(errors, [50, 25, 75]).round(4)
            summary.append((*factors, method, len(errors), *quartiles))
    header = [*_FACTORS, "method", "replicate", "prmse"]
    write_tsv(folder / "replicates.tsv", header, zip(*each, strict=True))
    header = [*_FACTORS, "method", "replicates", "median", "lower_quartile", "upper_quartile"]
    write_tsv(folder / "summary.tsv", header, zip(*summary, strict=True))


def _draw(study: StudyDesign, folder: Path, results: Results, seed: int) -> None:
    errors = {METHODS[method]: _errors(replicates) for method, replicates in results.items()}
    if not study.keeps_sources:
        rows = [f"{MODELS[cell.model]}\nSNR {cell.snr:g}" for cell in study.cells]
        panels = list(zip(rows, (cell.source for cell in study.cells), strict=True))
        figures.draw_errors(folder / "errors.png", panels, errors)
        return
    panels = [(MODELS[cell.model], f"{cell.n_components} components") for cell in study.cells]
    figures.draw_errors(folder / "errors.png", panels, errors)
    for model in dict.fromkeys(cell.model for cell in study.cells):
        cells = [cell for cell in study.cells if cell.model == model]
        truth = cells[0].simulate(seed, 1)
        maps = truth.sources.T.reshape(-1, *DIGIT_GRID)
        pictures = {
            "Truth": [figures.Recovery(maps[: c.n_components], truth.mixing.T, "") for c in cells]
        }
        for method, replicates in results.items():
            pictures[METHODS[method]] = [_median_fit(study, c, replicates, seed) for c in cells]
        figures.draw_recoveries(folder / f"median_{model}.png", MODELS[model], pictures)


def _median_fit(
    study: StudyDesign, cell: Cell, replicates: dict[int, Replicate], seed: int
) -> figures.Recovery:
    """The replicate with the median error, in the order and with the signs of the truth."""
    index = study.cells.index(cell)
    ranked = sorted(replicates, key=lambda number: replicates[number].errors[index])
    number = ranked[(len(ranked) - 1) // 2]
    first = sum(earlier.n_components for earlier in study.cells[:index])
    sources = replicates[number].sources[:, first : first + cell.n_components].astype(float)
    truth = cell.simulate(seed, number)
    matched = match((truth.sources / truth.sources.std(0)).T @ sources)[1]
    sources = sources[:, list(dict.fromkeys([*matched, *range(cell.n_components)]))]
    sources *= np.where((sources**3).sum(0) < 0, -1, 1)
    timecourses = np.linalg.lstsq(sources, truth.data - truth.data.mean(0))[0]
    caption = f"PRMSE {replicates[number].errors[index]:.3f}"
    return figures.Recovery(sources.T.reshape(-1, *DIGIT_GRID), timecourses, caption)
