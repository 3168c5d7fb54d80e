"""A participant's report: every run on one page, to review and to relabel."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.record import Failure
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.derivatives.write import build_record
from lca_pipeline.fmri.denoising.quality import known_methods
from lca_pipeline.fmri.metrics.describe import ONLY_LCA_BELOW, UNSTABLE_BELOW
from lca_pipeline.fmri.space import Grid
from lca_pipeline.lca.blocks import SERIAL, Workers, start_workers
from lca_pipeline.report.brain.display import Display
from lca_pipeline.report.brain.thumbnails import Thumbnails
from lca_pipeline.report.gallery import read_gallery
from lca_pipeline.report.page import data_uri, short, write_page
from lca_pipeline.report.participant import comparison, components, curves, maps, matches, methods
from lca_pipeline.report.participant.maps import Opening
from lca_pipeline.report.participant.summary import headline, task_maps
from lca_pipeline.report.study.excerpt import make_excerpt
from lca_pipeline.settings.methods import RECOMMENDED
from lca_pipeline.system.text import counted

_LABELLING = ("labels", "history", "doubts", "files", "review", "relabel", "keys", "runs")
_VIEWER = ("dom", "chart", "plots", "palette", "anatomy", "panes", "figure", "beside", "viewer")
_REPORT = ("table", "overview", "regression", "denoising", "hints", "main")
# A page's scripts share one scope, and only its last one starts anything.
SHARED_SCRIPTS = (
    *(f"participant/scripts/{name}" for name in _VIEWER),
    *(f"labelling/{name}" for name in _LABELLING),
)
SCRIPTS = (*SHARED_SCRIPTS, *(f"participant/scripts/{name}" for name in _REPORT))


@dataclass(frozen=True)
class RunPage:
    """What is kept of a run until the others have been read."""

    shown: dict[str, Any]  # `run` in the templates
    identity: dict[str, Any]  # for main.js, which follows every run's labels
    for_matching: matches.RunMaps


def run_page(run: StoredRun, workers: Workers = SERIAL) -> RunPage:
    fit, rate = run.decomposition, run.settings.fdr
    thumbnails = Thumbnails(run.space, run.mean)
    display = thumbnails.display
    openings = list(workers.map(lambda values: maps.opening(values, thumbnails, rate), fit.maps))
    n_values = sum(each.maps.size for each in (fit, fit.ica, run.regressed) if each)
    levels = maps.levels_for(run.settings.threshold, n_values)
    data = workers.start(partial(_data, run, thumbnails, levels, openings))
    of_volume, regressed, pictures = _regressed(run, thumbnails, levels)
    written, record = run.settings.denoising_method, build_record(run, {})
    shown = {
        "stem": run.stem,
        "summary": headline(run, record),
        "task_maps": task_maps(run, thumbnails),
        "unit": run.space.unit,
        "cards": components.cards(run, thumbnails, openings),
        "volume_pictures": pictures,
        "thumbnail_note": _thumbnail_note(display, of_volume),
        "floor": fit.dimension.floor if fit.dimension else None,
        "maps": maps.map_controls(run, display, of_volume, levels),
        "conditions": curves.conditions(run.design, fit.fitted)[0],
        "has_motion": run.motion is not None,
        "has_dropped": bool(fit.dropped),
        "measures": components.measure_descriptions(run),
        "fdr": rate,
        "mask_computed": run.origin.mask_computed and isinstance(run.space, Grid),
        "label_file": _safe(run.paths.labels_download.name),
        "comparison": comparison.compare(fit.maps, fit.ica, thumbnails, rate) if fit.ica else None,
        "denoised": written,
        "denoising_methods": sorted(
            known_methods(run.quality, fit), key=lambda m: m not in written
        ),
        "carpet_columns": counted(run.quality.carpet.shape[1], run.space.unit),
        "methods": methods.describe_methods(run, record),
        "provenance": methods.provenance(run),
        "search": fit.search,
    }
    identity = {
        "stem": run.stem,
        "fitId": run.fit_id,
        "written": dict(run.metrics[["component", "label"]].to_numpy()),
        "decided": list(run.metrics["component"][run.metrics["label_source"] != "auto"]),
        "components": components.review_data(run),
    }
    bounds = [each.bounds for each in openings]
    for_matching = matches.RunMaps(run.space, fit.maps.astype(np.float16), bounds, thumbnails)
    shown["data"] = data() | {"regressed": regressed}
    return RunPage(shown, identity, for_matching)


def _regressed(
    run: StoredRun, own: Thumbnails, levels: NDArray[np.float64]
) -> tuple[Display | None, dict[str, Any] | None, list[bytes]]:
    """Return a surface run's volume as displayed, the viewer's data, and the thumbnails."""
    if not (regressed := run.regressed):
        return None, None, []
    is_volume = regressed.kind == "volume"
    drawer = Thumbnails(regressed.space, regressed.mean) if is_volume else own
    shown, pictures = [], []
    for values in regressed.maps:
        start = maps.opening(values, drawer, run.settings.fdr)
        shown.append(maps.map_data(values, drawer.display, levels, start))
        pictures += [drawer.png(values, start.bounds)] if is_volume else []
    anatomy = maps.anatomy_data(drawer.display, levels) if is_volume else None
    data = {"title": regressed.kind.capitalize(), "anatomy": anatomy, "maps": shown}
    return drawer.display if is_volume else None, data, pictures


def _data(
    run: StoredRun, thumbnails: Thumbnails, levels: NDArray[np.float64], openings: list[Opening]
) -> dict[str, Any]:
    fit, timing, display = run.decomposition, run.timing, thumbnails.display
    regressors = curves.conditions(run.design, fit.fitted)[1]
    data = {
        "fileStem": _safe(run.stem),
        "fdr": run.settings.fdr,
        "repetitionTime": timing.repetition_time,
        "times": timing.times.round(3),
        "dropped": fit.dropped,
        "frequencies": short(np.fft.rfftfreq(timing.n_volumes, timing.repetition_time)[1:]),
        "task": [curves.course_data(values, fit.fitted) for values in regressors.T],
        "motion": None if run.motion is None else curves.motion_data(run.motion),
        "densityKnee": curves.DENSITY_KNEE,
        "components": components.components_data(run, display, levels, openings),
        "denoising": curves.cleaning_data(fit, run.quality),
    }
    if fit.n_components:
        data |= maps.anatomy_data(display, levels)
    if fit.ica:
        data["icaMaps"] = comparison.nearest_maps(fit.ica, thumbnails, levels, run.settings.fdr)
    if fit.dimension:
        data["dimension"] = {
            "floor": fit.dimension.floor,
            "candidates": fit.dimension.candidate_negentropy,
            "gaussian": fit.dimension.null_negentropy,
        }
    return data


def _safe(name: str) -> str:
    """A name that no browser changes and no shell needs quoted."""
    return re.sub(r"[^\w.+-]", "_", name).lstrip(".-")


def _download(runs: Sequence[dict[str, Any]]) -> dict[str, str]:
    """The one label file of the page, and the command that applies it. Fit ids find the runs."""
    title = _safe(_title([run["stem"] for run in runs]))
    name = runs[0]["label_file"] if len(runs) == 1 else f"{title}_labels.tsv"
    method = "" if any(run["denoised"] for run in runs) else f" --denoising-method {RECOMMENDED}"
    return {"label_file": name, "command": f"lca-fmri denoise . --labels {name}{method}"}


def _thumbnail_note(display: Display, of_volume: Display | None) -> str:
    if of_volume:
        return "Whole slices show the component in the volume series, with left at the left."
    if display.surfaces:
        return "The left hemisphere is at the left, seen from the side and from the middle."
    if display.slices:
        return "Each shows the two slices that hold most of its map, with left at the left."
    return "There is no mesh to draw the maps on."


def write_report(
    path: Path, stored_runs: Iterable[StoredRun], failures: Iterable[Failure] = (), threads: int = 1
) -> None:
    """Write the page. Of a generator, it holds one run at a time and the others' maps."""
    with start_workers(threads) as workers:
        pages = list(map(partial(run_page, workers=workers), stored_runs))
        runs = [page.shown for page in pages]
        names = _short_names([run["stem"] for run in runs])
        identities, pictures = _with_matches(pages, names)
    failed = list(failures)  # only now: a run that cannot be read joins them
    stems = [run["stem"] for run in runs] + [failure.stem for failure in failed]
    write_page(
        path,
        "report/participant/templates/page.html",
        title=_title(stems),
        runs=runs,
        names=names,
        identities=identities,
        match_pictures=[list(map(data_uri, each)) for each in pictures],
        excerpt=make_excerpt(identities, runs, pictures),
        in_study=re.fullmatch(r"sub-[^_]+", path.stem),
        **_download(runs),
        failures=failed,
        n_attempted=len(set(stems)),
        scripts=SCRIPTS,
        gallery=read_gallery(),
        unstable_below=UNSTABLE_BELOW,
        only_lca_below=ONLY_LCA_BELOW,
    )


def _with_matches(runs: Sequence[RunPage], names: dict[str, str]) -> tuple[list, list]:
    """Each run's identity with its components' matches, and the pictures of the best ones."""
    every = [run.for_matching for run in runs]
    identities, pictures = [], []
    for run, found in zip(runs, matches.find_matches(every), strict=True):
        listed = [
            own | {"matches": [vars(m) | {"comesBack": abs(m.r) >= matches.LEAST_R} for m in best]}
            for own, best in zip(run.identity["components"], found, strict=True)
        ]
        identities.append(run.identity | {"name": names[run.shown["stem"]], "components": listed})
        pictures.append(list(matches.match_pictures(run.for_matching, found, every)))
    return identities, pictures


def _title(stems: Sequence[str]) -> str:
    """The participant, or the image's name where it is not in BIDS form."""
    stem = stems[0] if stems else "No runs"
    return stem.split("_")[0] if stem.startswith("sub-") else stem


def _short_names(stems: Sequence[str]) -> dict[str, str]:
    """Each stem without the entities that all share, except for the task."""
    parts = [stem.split("_") for stem in stems]
    shared = set.intersection(*map(set, parts)) if parts else set()
    return {
        stem: " ".join(part for part in own if part not in shared or part.startswith("task-"))
        or stem
        for stem, own in zip(stems, parts, strict=True)
    }
