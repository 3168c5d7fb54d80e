"""What cleaning does for task maps and connectomes. Removing signal lowers both measures.

Task maps: the r between the t maps of one person's repeated runs, and the signal-to-noise ratio
sqrt(r / (1 - r)), as a geometric mean over the contrasts, unsmoothed and smoothed by 6 mm.
Connectomes: the r of each person's with the others' mean, beyond what distance explains.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.glm.contrasts import compute_contrast
from nilearn.glm.first_level import compute_regressor, run_glm
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from benchmarks.cleanings import AROMA, MOTION, NONE, after_aroma, motion_terms
from benchmarks.data import given_folder, real_runs
from benchmarks.measure import print_table, run_lca
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import find_stored, paths_of, read_record
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.benefit.parcels import cubes
from lca_pipeline.fmri.smoothing import smooth
from lca_pipeline.fmri.space import Space
from lca_pipeline.group.benefit.measures import connectome, likeness
from lca_pipeline.group.grids import is_standard
from lca_pipeline.io.bids.layout import RunInputs
from lca_pipeline.io.events import read_events
from lca_pipeline.io.images.loading import open_image, read_space
from lca_pipeline.settings.methods import METHODS

HIGH_PASS_SECONDS, FWHM = 128, 6.0
LEAST_R = 0.01  # so that a contrast which evokes nothing has a signal-to-noise ratio
Results = dict[str, NDArray]  # of one run, by cleaning


@dataclass(frozen=True, eq=False)
class Run:
    inputs: RunInputs
    record: Path
    space: Space

    def responses(self, stored: StoredRun) -> dict[str, NDArray]:
        """Return each condition's SPM response and its derivative, as volumes x 2."""
        return {
            each.name: compute_regressor(
                (each.onsets, each.durations, each.weights),
                "spm + derivative",
                stored.timing.times,
                oversampling=10,
            )[0]
            for each in read_events(list(self.inputs.events)).conditions
        }

    def models(self, stored: StoredRun) -> Iterator[tuple[str, NDArray, NDArray]]:
        """Yield each cleaning's name, series and design. The design begins with the responses."""
        count, steady = stored.timing.n_volumes, np.ones(stored.timing.n_volumes, bool)
        steady[list(stored.flagged)] = False
        n_cosines = int(2 * count * stored.timing.repetition_time / HIGH_PASS_SECONDS)
        drifts = np.cos(np.pi * np.outer(np.arange(count) + 0.5, range(n_cosines + 1)) / count)
        design = np.hstack([*self.responses(stored).values(), drifts])[steady]

        def centred(series: NDArray) -> NDArray:
            return series[steady] - series[steady].mean(axis=0)

        data = open_image(self.inputs.bold).read(self.space.mask)
        yield NONE, centred(data), design
        if stored.motion is not None:
            yield MOTION, centred(data), np.hstack([design, motion_terms(stored.motion)[steady]])
        if (cleaned := after_aroma(data, stored.stem, given_folder("peers"))) is not None:
            yield AROMA, centred(cleaned), design
        for method in METHODS:
            if (path := stored.paths.denoised(method)).is_file():
                yield (
                    f"lca-fmri, `{method}`",
                    centred(open_image(path).read(self.space.mask)),
                    design,
                )


@cache  # `real` shows these tables too
def main(scratch: Path, kind: type[Run] = Run) -> None:
    if not (inputs := real_runs()):
        return
    runs = _fitted(inputs, given_folder("out") or scratch / "outcomes", scratch)
    runs = [kind(run.inputs, run.record, run.space) for run in runs]
    with_events = [run for run in runs if read_events(list(run.inputs.events)).conditions]
    repeated = _sets(with_events, lambda inputs: (inputs.subject, inputs.entities.get("task")))
    for each in repeated:
        if len(each) > 1:
            _task_maps(each)
    in_template = [run for run in runs if is_standard(run.inputs.entities)]
    studies = _sets(in_template, lambda inputs: inputs.entities["space"])
    studies = [each for each in studies if len({run.inputs.subject for run in each}) > 1]
    for each in studies:
        _connectomes(each)
    if not any(len(each) > 1 for each in repeated):
        print("No task maps: nobody has two runs of one task, with events, on one grid.\n")
    if not studies:
        print("No connectomes: no two people have runs on one grid of a template.\n")


def _fitted(inputs: list[RunInputs], out: Path, scratch: Path) -> list[Run]:
    """Pair the runs with their results in `out`. If it has none, they are made there."""
    if not find_stored(out):
        blind = scratch / "blind.yaml"
        blind.write_text("labels:\n  protect_task: false\n")
        run_lca(given_folder("data"), out, "--denoising-method=adaptive", "--config", blind)
    records = {path: read_record(path) for path in find_stored(out)}
    if any(record.task_used_in_labels for record in records.values()):
        print("These labels saw the events, which favours lca-fmri in the task maps.\n")
    stored = {paths.stem: paths for paths in map(paths_of, records, records.values())}
    if missing := [run.stem for run in inputs if run.stem not in stored]:
        print(f"Left out, as {out} has no result of theirs: {', '.join(missing)}\n")
    return [
        Run(run, paths.record, read_space(paths.mask))
        for run in inputs
        if (paths := stored.get(run.stem))
    ]


def _sets(runs: list[Run], key: Callable[[RunInputs], object]) -> list[list[Run]]:
    """Group the runs that have one key and one grid."""
    found: list[list[Run]] = []
    for run in runs:
        alike = (own for own in found if key(own[0].inputs) == key(run.inputs))
        if same := next((own for own in alike if own[0].space.same_grid(run.space)), None):
            same.append(run)
        else:
            found.append([run])
    return found


def _shared(runs: list[Run]) -> Space:
    return reduce(lambda a, b: a.select(b.mask[a.mask]), (run.space for run in runs))


def _compare(
    title: str, runs: list[Run], results: list[Results], score: Callable[..., dict | None]
) -> None:
    """Print a row for each cleaning, and again for just the runs that all of them could clean."""
    names = sorted({name for each in results for name in each}, key=_rank)
    everywhere = [index for index, each in enumerate(results) if len(each) == len(names)]
    for chosen in dict.fromkeys([tuple(range(len(runs))), tuple(everywhere)]):
        people = [runs[index].inputs.subject for index in chosen]
        rows = {}
        for name in names:
            values = [results[index].get(name, results[index][NONE]) for index in chosen]
            if row := score(np.array(values), people):
                rows[name] = {"Runs cleaned": sum(name in results[i] for i in chosen), **row}
        if rows:
            print(f"{title}: {len(chosen)} runs of {', '.join(dict.fromkeys(people))}\n")
            print_table(pd.DataFrame.from_dict(rows, "index").rename_axis("Cleaning"), digits=3)


def _rank(name: str) -> tuple[int, str]:
    return {NONE: 0, MOTION: 1, AROMA: 2}.get(name, 3), name


def _task_maps(runs: list[Run]) -> None:
    shared = _shared(runs)
    conditions = [read_events(list(run.inputs.events)).conditions for run in runs]
    common = sorted(set.intersection(*({each.name for each in own} for own in conditions)))
    if not (contrasts := helmert_contrasts(common) if common else {}):
        return
    can_smooth = all(half.mesh for half in shared.hemispheres)
    results = []
    for run, own in zip(runs, conditions, strict=True):
        columns = [2 * [each.name for each in own].index(name) for name in common]
        results.append({})
        for name, series, design in run.models(read_run(run.record)):
            weights = np.zeros((len(contrasts), design.shape[1]))
            weights[:, columns] = list(contrasts.values())
            fit = run_glm(np.float64(series), design, "ar1")
            maps = np.float32([compute_contrast(*fit, each).stat() for each in weights])
            if can_smooth:
                maps = np.vstack([maps, maps])
                smooth(maps[len(contrasts) :], run.space, FWHM)
            results[-1][name] = maps[:, shared.mask[run.space.mask]]
    titles = [*contrasts, *(f"{name}, {FWHM:g} mm" for name in contrasts)]

    def score(maps: NDArray, _: list[str]) -> dict | None:
        if len(maps) < 2:
            return None
        r = map_agreement(maps)
        return {**dict(zip(titles, r, strict=False)), "Signal to noise": signal_to_noise(r)}

    _compare(f"Task maps of {runs[0].inputs.entities.get('task')}", runs, results, score)


def helmert_contrasts(conditions: list[str]) -> dict[str, NDArray]:
    """Return all conditions against rest, and then each against the mean of those after it."""
    contrasts = {"All": np.ones(len(conditions))}
    for index, name in enumerate(conditions[:-1]):
        later = len(conditions) - index - 1
        against = conditions[-1] if later == 1 else f"next {later}"
        contrasts[f"{name} vs {against}"] = np.r_[np.zeros(index), later, -np.ones(later)]
    return contrasts


def map_agreement(maps: NDArray) -> NDArray:
    """Return each contrast's mean r between runs, from runs x contrasts x voxels."""
    pairs = np.triu_indices(len(maps), 1)
    return np.array([np.corrcoef(each)[pairs].mean() for each in maps.swapaxes(0, 1)])


def signal_to_noise(r: NDArray) -> float:
    """Two noisy copies of a map correlate at r = S / (S + N), so sqrt(S / N) follows from r."""
    r = np.maximum(r, LEAST_R)
    return float(np.prod(np.sqrt(r / (1 - r))) ** (1 / len(r)))


def _connectomes(runs: list[Run]) -> None:
    """Score the connectomes as the group page does, but from the series, and for ICA-AROMA too."""
    space = _shared(runs)
    if not (found := cubes(space)):
        print("No connectomes: the surface's mesh is not known.\n")
        return
    centres, members = found
    results = []
    for run in runs:
        results.append({})
        for name, series, design in run.models(read_run(run.record)):
            parcels = series[:, space.mask[run.space.mask]] @ members.T
            designs = (design, np.column_stack([design, series.mean(axis=1)]))
            results[-1][name] = np.array([connectome(parcels, each) for each in designs])

    def score(z: NDArray, people: list[str]) -> dict | None:
        if len(set(people)) < 2:
            return None
        means = np.array([z[np.equal(people, person)].mean(axis=0) for person in set(people)])
        alike = [likeness(each, pdist(centres)) for each in means.swapaxes(0, 1)]
        return dict(zip(("Alike", "After the global signal"), alike, strict=True))

    _compare(f"Connectomes in {runs[0].inputs.entities['space']}", runs, results, score)
