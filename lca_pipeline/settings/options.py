"""The one declaration of every setting: its flag, YAML key, help and effect on a stored run."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

from lca_pipeline.settings import parsing
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.settings.parsing import MOST, count_or_auto, file_or_off, lower, off_or_number


class Stage(IntEnum):
    """What a setting affects. A run is redone from the first stage whose settings changed."""

    SELECT = 0  # which runs
    FIT = 1  # maps and time courses
    DESCRIBE = 2  # metrics, from the fit and the side files
    LABEL = 3  # signal or noise
    WRITE = 4  # thresholded maps, regressors and denoised series
    GROUP = 5
    RESOURCES = 6


@dataclass(frozen=True)
class Option:
    default: Any
    stage: Stage
    text: str
    value: str | None  # the flag's placeholder; "" for a switch; None where only YAML sets it
    parse: parsing.Parser | None
    limits: dict[str, float]
    aliases: tuple[str, ...] = ()
    unset: str = "off"  # what an empty default means
    # It asks for further files. Those that were once asked for are kept up to date.
    adds_output: bool = False
    applies: Callable[["Options"], bool] = lambda _: True  # whether it has any effect

    @property
    def is_stored(self) -> bool:
        """Whether a run's result depends on it, so that its record holds it."""
        return Stage.FIT <= self.stage <= Stage.WRITE


def option(
    default: Any,
    stage: Stage,
    value: str | None,
    text: str,
    parse: parsing.Parser | None = None,
    **more: Any,
) -> Any:
    """Declare a setting. `more` holds limits (gt, ge, lt, le) and further fields of `Option`."""
    limits = {name: more.pop(name) for name in list(more) if name in ("gt", "ge", "lt", "le")}
    return Option(default, stage, text, value, parse, limits, **more)


SELECT, FIT, DESCRIBE, LABEL, WRITE, GROUP, RESOURCES = Stage


# fmt: off
class Options:
    """Each attribute is a key of the YAML, and with `-` for `_` a flag."""

    participant_label: tuple[str, ...] = option(
        (), SELECT, "LABEL...", "Participants, with or without sub-.", parsing.labels("sub-"),
        unset="all")
    session_label: tuple[str, ...] = option(
        (), SELECT, "LABEL...", "Sessions.", parsing.labels("ses-"), unset="all")
    task_id: tuple[str, ...] = option(
        (), SELECT, "TASK...", "Tasks.", parsing.labels("task-"), unset="all", aliases=("-t",))
    space: str | None = option(
        None, SELECT, "LABEL", "The space to decompose when a run has several.",
        unset="one for each run")

    tr: float | None = option(
        None, DESCRIBE, "SECONDS|auto", "The repetition time. auto takes the sidecar's or the "
        "header's.", parsing.auto_or_number, gt=0, unset="auto")
    dummy_scans: int | Literal["auto"] = option(
        "auto", FIT, "N|auto", "Leading volumes left out of the fit. auto takes those that the "
        "confounds flag or that are too bright.", count_or_auto(0))
    smoothing_fwhm: float | None = option(
        None, FIT, "MM", "Smooth by a Gaussian of this width in mm before the fit.", off_or_number,
        gt=0, le=50)
    high_pass: float | None = option(
        None, FIT, "HZ", "Remove drifts slower than this many Hz before the fit.", off_or_number,
        gt=0, le=1)
    standardize: Literal["noise", "total"] = option(
        "noise", FIT, "noise|total", "Divide each voxel by its noise, or by its total standard "
        "deviation as the paper does.", lower)
    motion_format: Literal["auto", "fsl", "spm", "afni", "hcp"] = option(
        "auto", DESCRIBE, "fsl|spm|afni|hcp", "Columns and units of the motion file. auto goes by "
        "its header or name.", lower)

    n_components: int | Literal["auto"] = option(
        "auto", FIT, "N|auto", "Components to estimate. auto keeps those that beat Gaussian "
        "noise, in fMRI up to a cap that follows the run's length.", count_or_auto(1))
    max_components: int = option(
        100, FIT, "N", "The most that auto may find. It lowers that cap, and cannot lift it.",
        ge=1, le=MOST, applies=lambda chosen: chosen.n_components == "auto")
    density: Literal["spline", "logistic"] = option(
        "spline", FIT, "spline|logistic", "Density of each source: Spline-LCA or Logis-LCA.", lower)
    df: float = option(8.0, FIT, None, "Degrees of freedom of the spline.", ge=3, le=30)
    search: Literal["pooled", "restarts"] = option(
        "pooled", FIT, "pooled|restarts", "Combine the components of several searches, or keep "
        "the best of several starts as the paper does.", lower)
    n_searches: int = option(
        3, FIT, None, "Independent searches that pooled combines. 1 gives no stability.",
        ge=1, le=100, applies=lambda s: s.search == "pooled" or s.n_components == "auto")
    n_starts: int = option(
        56, FIT, "N", "Number of initializations for restarts.", ge=1, le=MOST,
        applies=lambda chosen: chosen.search == "restarts")
    max_iter: int = option(
        300, FIT, None, "Maximum iterations of one start, or of the final optimization.",
        ge=1, le=MOST)
    tol: float = option(
        1e-5, FIT, None, "Converged when no component can gain more likelihood per voxel.", gt=0)
    random_seed: int = option(0, FIT, "N", "The same seed gives the same files.", ge=0, lt=2**32)
    compare_ica: bool = option(
        False, FIT, "", "Also fit PCA+ProDenICA, and show which components it lacks.",
        adds_output=True)

    threshold: float = option(
        2.0, WRITE, "Z", "Thresholded maps keep values beyond this many standard deviations of "
        "the map. It is no statistical test.", ge=0)
    fdr: float = option(0.05, WRITE, "Q", "False discovery rate of the lcaFdr maps.", gt=0, lt=1)
    atlas: str | None = option(
        None, WRITE, "FILE", "Name components after a dseg, dlabel or label.gii.", file_or_off)
    denoising_method: tuple[str, ...] = option(
        (), WRITE, "METHOD...", f"Denoised series to write: {', '.join(METHODS)} or none. The "
        "first is recommended, and is what `fit` writes unless told otherwise.", parsing.methods,
        adds_output=True)
    denoise_all_spaces: bool = option(
        False, WRITE, "", "Also denoise the run's other spaces, and its CIFTI and GIFTI series.",
        adds_output=True)
    melodic: bool = option(
        False, WRITE, "", "Also write a folder that FSLeyes opens.", adds_output=True)
    classifier: str | None = option(
        None, LABEL, "FILE", "Label with a model that `train` wrote.", file_or_off,
        unset="the rules")

    group_components: int | Literal["auto"] = option(
        "auto", GROUP, "N|auto", "Group components. auto keeps those that participants share.",
        count_or_auto(1))
    dual_regression: bool = option(
        False, GROUP, "", "At the group level, write each run's version of the group maps.")
    group_maps: str | None = option(
        None, GROUP, "FILE", "Maps for dual regression.", file_or_off, unset="the group components")
    group_exclude: tuple[str, ...] = option(
        (), GROUP, "RUN...", "Participants or runs that the group level leaves out, such as "
        "sub-04 or sub-07_run-2.", parsing.labels("sub-"), unset="none")

    nprocs: int | None = option(
        None, RESOURCES, "N", "CPUs in total.", ge=1, le=MOST, aliases=("--n-cpus",),
        unset="all that are allowed")
    omp_nthreads: int | None = option(
        None, RESOURCES, "N", "Threads for one run.", ge=1, le=MOST, unset="an even share")
# fmt: on


OPTIONS = {name: each for name, each in vars(Options).items() if isinstance(each, Option)}


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def shown_default(name: str) -> str:
    """Return a setting's default in the words of the help."""
    default = OPTIONS[name].default
    is_unset = default is None or default is False or default == ()
    return OPTIONS[name].unset if is_unset else str(default).removesuffix(".0")


def stage_of(name: str) -> Stage:
    return Stage.LABEL if name == "labels" else OPTIONS[name].stage
