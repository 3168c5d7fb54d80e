"""A run's result in memory, as it is written and as it is read back."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import Benefit, Origin, Summary, WarningKind
from lca_pipeline.derivatives.verdict import losses
from lca_pipeline.errors import Notice
from lca_pipeline.fmri import trust
from lca_pipeline.fmri.benefit.parcels import Parcels
from lca_pipeline.fmri.benefit.sample import Sample
from lca_pipeline.fmri.classifier.model import NamedClassifier
from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.denoising.quality import (
    Quality,
    Removal,
    dvars,
    framewise_displacement,
    known_methods,
    removal,
    variance_removed,
)
from lca_pipeline.fmri.gaps import follows
from lca_pipeline.fmri.labels.assign import is_noise, label_warnings, task_removed
from lca_pipeline.fmri.labels.review import DECIDED_COLUMNS, Review
from lca_pipeline.fmri.maps.atlas import Atlas
from lca_pipeline.fmri.maps.regressed import RegressedMaps
from lca_pipeline.fmri.metrics.describe import UNSTABLE_BELOW
from lca_pipeline.fmri.metrics.task import Design
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Space
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.settings import Settings

METHOD_NAMES = {"spline": "Spline-LCA", "logistic": "Logis-LCA"}


@dataclass(frozen=True, eq=False)
class StoredFit:
    """Results that need the BOLD data. Their warnings are in `decomposition.warnings`."""

    fit_id: str
    decomposition: Decomposition
    space: Space  # the voxels used
    mean: NDArray[np.float32]  # shaped like `space.mask`
    quality: Quality
    flagged: tuple[int, ...]  # the volumes that the confounds flagged at the time
    versions: dict[str, str]


@dataclass(frozen=True, eq=False)
class Regressed(RegressedMaps):
    """The maps from which the spatial features were taken, where those are not the fit's own."""

    kind: str  # one of `REGRESSED_KINDS`
    like: ImageInfo  # an image on their grid


@dataclass(frozen=True, eq=False)
class TaskMaps:
    """The conditions' z maps, which hold for as long as the labels and the method do."""

    before: NDArray[np.float16]  # conditions x columns
    after: NDArray[np.float16]
    cleaned_by: NDArray[np.str_]  # see `StoredRun.cleaned_by`


@dataclass(frozen=True, eq=False)
class StoredRun(StoredFit):
    """A fit with its inputs, settings, metrics and labels."""

    paths: RunPaths
    origin: Origin
    settings: Settings
    timing: Timing
    design: Design  # it has no columns when there is no task
    motion: NDArray[np.float64] | None  # input volumes x 6
    metrics: pd.DataFrame  # a row for each component, with the labels in force
    descriptions: dict[str, str]  # of the columns of `metrics`
    input_warnings: tuple[Notice, ...]  # about the dataset, the timing, events and confounds
    label_warnings: tuple[Notice, ...] = ()  # about the labels and what was done with them
    atlas: Atlas | None = None
    classifier: NamedClassifier | None = None
    review: Review = field(default_factory=Review)
    regressed: Regressed | None = None
    sample: Sample | None = None
    parcels: Parcels | None = None
    task_maps: TaskMaps | None = None
    benefit: Benefit | None = None

    @property
    def cleaned_by(self) -> NDArray[np.str_]:
        """The denoising method, followed by the labels."""
        return np.array([self.settings.method, *self.metrics["label"]])

    @property
    def stem(self) -> str:
        return self.paths.stem

    @property
    def method(self) -> str:
        """How the components were found."""
        given = self.origin.files("mixing")
        return "Given time courses" if given else METHOD_NAMES[self.settings.density]

    @property
    def warnings(self) -> tuple[Notice, ...]:
        every = self.input_warnings + self.decomposition.warnings + self.label_warnings
        return tuple(dict.fromkeys(every))

    @property
    def warning_kinds(self) -> tuple[WarningKind, ...]:
        """The code and the stage of each of `warnings`."""
        stages = dict.fromkeys(self.decomposition.warnings, "fit")
        stages |= dict.fromkeys(self.input_warnings, "inputs")
        kinds = ({"code": each.code, "stage": stages.get(each, "labels")} for each in self.warnings)
        return tuple(map(WarningKind.model_validate, kinds))


def with_review(run: StoredRun, review: Review) -> StoredRun:
    """Give the run the labels in force: what people decided, over the automatic ones."""
    metrics = run.metrics.drop(columns=list(DECIDED_COLUMNS), errors="ignore")
    columns = review.columns(list(metrics["auto_label"]), list(metrics["auto_reason"]))
    for name, values in columns.items():
        metrics.insert(list(metrics).index("auto_label"), name, np.array(values, str))
    return replace(run, metrics=metrics, review=replace(review, fit_id=run.fit_id))


def warnings_of_labels(run: StoredRun) -> tuple[Notice, ...]:
    """Return the warnings that follow from the run's labels, without its series."""
    return (*concerns(run).values(), *label_warnings(run.metrics))


def identify(decomposition: Decomposition, stem: str) -> str:
    """A name for this very fit, to which labels are tied.

    It starts with a letter, so that no spreadsheet takes it for a number.
    """
    digest = hashlib.sha256(stem.encode(errors="replace"))
    for array in (decomposition.maps, decomposition.mixing):
        digest.update(np.ascontiguousarray(array).ravel().view(np.uint8).data)
    return f"f{digest.hexdigest()[:11]}"


def removals(run: StoredRun) -> dict[str, Removal]:
    """What each method removes with the run's labels, from the most recommended on."""
    fit, noise = run.decomposition, is_noise(run.metrics)
    methods = known_methods(run.quality, fit)
    return {method: removal(run.quality, fit, noise, method) for method in methods}


def _chosen_removals(run: StoredRun) -> dict[str, Removal]:
    """Those of the methods asked for, or else of the most recommended one."""
    every = removals(run)
    methods: tuple[str, ...] = run.settings.denoising_method
    asked = {name: every[name] for name in every if name in methods}
    return asked or dict([next(iter(every.items()))])


def summarize(run: StoredRun) -> Summary:
    """The figures that the record, the report and the group table all show."""
    fit, moved = run.decomposition, _displacement(run)
    method, model = next(iter(_chosen_removals(run).items()))
    task_r = run.metrics["task_r"].to_numpy()
    # Ranked without the trends where that is known, so that no drift passes for the task.
    strength = np.nan_to_num(np.abs(np.asarray(run.metrics.get("task_partial_r", task_r))))
    strength = strength if strength.any() else np.abs(task_r)
    best = int(np.nanargmax(strength)) if np.isfinite(task_r).any() else None
    is_measured = np.isfinite(fit.stability).any() or not fit.n_components
    return Summary(
        mean_framewise_displacement=None if moved is None else _number(moved.mean()),
        max_framewise_displacement=None if moved is None else _number(moved.max()),
        median_dvars=_number(_median_dvars(run)),
        median_dvars_denoised=_number(_median_dvars(run, model)),
        variance_removed=_number(variance_removed(run.quality, model, fit.dropped)),
        best_task_component=None if best is None else run.metrics["component"][best],
        best_task_r=None if best is None else _number(task_r[best]),
        unstable_components=(fit.stability < UNSTABLE_BELOW).sum() if is_measured else None,
        denoising_method=method,
    )


def concerns(run: StoredRun) -> dict[str, Notice]:
    """The warnings that put the run's result in doubt, by their kind."""
    fit, tr, chosen = run.decomposition, run.timing.repetition_time, _chosen_removals(run)
    moved = None if run.motion is None else trust.head_displacement(run.motion, fit.fitted, tr)[0]
    removed = {method: model.degrees_of_freedom for method, model in chosen.items()}
    after = {method: _median_dvars(run, model) for method, model in chosen.items()}
    floor = fit.dimension.floor if fit.dimension else 0
    found = {
        "task_removed": task_removed(run.metrics, run.settings.labels),
        "motion": None if moved is None else trust.too_much_motion(moved),
        "degrees_of_freedom": trust.too_costly(removed, fit.rank),
        "dvars": trust.raises_dvars(_median_dvars(run), after),
        "few_voxels": trust.too_few_voxels(run.space.size, fit.rank, floor, fit.n_components),
    }
    return losses(run.benefit) | {kind: text for kind, text in found.items() if text}


def _displacement(run: StoredRun) -> NDArray[np.float64] | None:
    steps = follows(run.decomposition.fitted)
    if run.motion is None or not steps.any():
        return None
    return framewise_displacement(run.motion)[steps]


def _median_dvars(run: StoredRun, model: Removal | None = None) -> float:
    steps = follows(run.decomposition.fitted)
    return float(np.median(dvars(run.quality, model)[steps])) if steps.any() else np.nan


def _number(value: float) -> float | None:
    return float(f"{value:.6g}") if np.isfinite(value) else None
