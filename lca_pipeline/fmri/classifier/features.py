"""The classifier's features: what each means, and how far the labels may move its weight.

All come from a stored fit, so a run of any release can be described without its series.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logit

from lca_pipeline.fmri.labels.assign import judgements
from lca_pipeline.fmri.labels.judgement import Judgement
from lca_pipeline.fmri.metrics.spatial import GridGeometry, Peaks, shows_anatomy
from lca_pipeline.fmri.metrics.temporal_score import BANDS, describe
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.settings import LabelSettings

RULES, SCORE, TASK = "rules", "temporal_noise_score", "task_r"
DETAIL = "time_course_"  # the prefix of the temporal score's own features
DETAIL_SPREAD = 0.07  # they are many and alike, and the score has used them already

WIDTH_MM = 8.0  # a vessel has faded at this distance, and a cortical region has not
MIDLINE_MM = 6.0  # half the width of the sagittal sinus and the fluid around it
_EXTREME = 0.1  # the darkest and the brightest tenth of the mean image


@dataclass(frozen=True)
class Feature:
    low: str  # what a reason says of a low value
    high: str
    spread: float = 1.0  # of the prior on its weights, in log odds for each standard deviation
    is_log: bool = False


def _share(place: str, spread: float = 1.0) -> Feature:
    return Feature(f"less of the map lies {place}", f"more of the map lies {place}", spread)


# Before any label is seen, the log odds of noise are these weights times `starting_values`.
STARTING = {RULES: 3.0, SCORE: 1.0, TASK: -1.5}
FEATURES = {
    "motion_r": Feature("the time course is unlike the motion", "the time course follows motion"),
    "fast_power": Feature("the time course is slow", "the time course is fast", 0.3),
    "spikiness": Feature("the time course has no spikes", "the time course has spikes", 0.3),
    "drift_r": Feature("the time course does not drift", "the time course drifts", 0.3),
    "edge_excess": _share("at the edge"),
    "slice_excess": _share("in one slice"),
    "csf_fraction": _share("in cerebrospinal fluid"),
    "wm_fraction": _share("in white matter"),
    "slice_alternation": Feature("the map has no stripes", "the map changes from slice to slice"),
    "smoothness": Feature("the map is rough", "the map is smooth"),
    "cluster_fraction": Feature("the map is scattered", "the map lies in clusters"),
    # The rules know nothing of size, which is what tells a slow vessel from a network.
    "width": Feature("the map's peaks are thin", "the map's peaks are wide", 2),
    "extent": Feature("the map covers few voxels", "the map covers many voxels", 2, is_log=True),
    "negative_fraction": Feature("the map has one sign", "the map has both signs"),
    "dark_fraction": _share("where the image is dark, as in veins"),
    "bright_fraction": _share("where the image is bright, as in fluid"),
    "border_fraction": _share("on sharp borders of the image"),
    "midline_fraction": _share("on the midline", 0.3),
    "height": Feature("the map lies low in the brain", "the map lies high in the brain", 0.3),
    "depth": Feature("the map lies near the surface", "the map lies deep in the brain", 0.3),
}


def feature_table(
    measures: Mapping[str, NDArray] | pd.DataFrame,
    timecourses: NDArray[np.float64],
    tr: float,
    rules: LabelSettings,
) -> pd.DataFrame:
    """A row for each component of a run. What `measures` lacks, as the anatomy does, is NaN."""
    given = pd.DataFrame(dict(measures.items()))
    table = given.reindex(columns=[SCORE, *FEATURES]).astype(float)
    table["drift_r"] = table["drift_r"].abs()
    judged = judgements(given, rules)
    table[TASK] = _task_r(given, judged, rules) if rules.protect_task else np.nan
    table[RULES] = np.array([each.is_noise for each in judged], bool)
    details = describe(timecourses, tr) if table[SCORE].notna().any() else {}
    return table.assign(**{DETAIL + name: values for name, values in details.items()})


def feature_names() -> set[str]:
    """All that a model can weigh, at any repetition time."""
    any_course = np.sin(np.arange(20.0))[:, None]
    return {*FEATURES, *(DETAIL + name for tr in BANDS for name in describe(any_course, tr))}


def _task_r(measures: pd.DataFrame, judged: list[Judgement], rules: LabelSettings) -> pd.Series:
    """Return the |r| with the task, or 0 where chance or motion explains it and the rules agree."""
    known = measures.reindex(columns=["task_partial_r", "task_p", "task_p_beyond_motion"])
    is_kept = np.array([each.task_protected for each in judged], bool)
    return known.pop("task_partial_r").abs().mask((known.max(axis=1) > rules.task_p) & ~is_kept, 0)


def starting_values(table: pd.DataFrame) -> NDArray[np.float64]:
    """Components x `STARTING`: the rules' label as 1 or -1, the score's log odds, and the task."""
    score = logit(np.clip(table[SCORE].to_numpy(float), 0.005, 0.995))
    task = np.clip(table[TASK].to_numpy(float) / 0.3 - 1, 0, 2)  # 0 up to what chance gives
    # With no map and no motion to go by, the rules only repeat the score.
    adds = table[["smoothness", "edge_excess", "motion_r"]].notna().any(axis=1) | np.isnan(score)
    rules = np.where(adds, 2 * table[RULES].to_numpy(float) - 1, 0)
    return np.nan_to_num(np.column_stack([rules, score, task]))


def values_of(table: pd.DataFrame, name: str) -> NDArray[np.float64]:
    """A feature on the scale that the model takes."""
    values = table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
    return np.log10(values) if name in FEATURES and FEATURES[name].is_log else values


def anatomy_features(
    maps: NDArray[np.float32], space: Space, mean: NDArray[np.float32]
) -> dict[str, NDArray[np.float64]]:
    regions = _intensity_regions(mean[space.mask])
    geometry = GridGeometry(space) if isinstance(space, Grid) else None
    regions |= _volume_regions(geometry, mean) if geometry else {}
    rows = []
    for values in maps:
        peaks = Peaks.of(values)
        row = {name: peaks.share(region) for name, region in regions.items()}
        row["extent"] = 1 / float(peaks.weights @ peaks.weights) / space.size
        row["negative_fraction"] = peaks.share(values < 0)  # the metrics' own can be n/a
        rows.append(row | ({"width": _width(peaks, geometry)} if geometry else {}))
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def _intensity_regions(mean: NDArray[np.float32]) -> dict[str, NDArray]:
    """Mark dark voxels (veins) and bright ones (fluid), unless the mean was removed."""
    if not shows_anatomy(mean):
        return {}
    rank = _ranks(mean)
    return {"dark_fraction": rank < _EXTREME, "bright_fraction": rank > 1 - _EXTREME}


def _ranks(values: NDArray) -> NDArray[np.float64]:
    return (pd.Series(values).rank().to_numpy() - 0.5) / len(values)


def _volume_regions(geometry: GridGeometry, mean: NDArray[np.float32]) -> dict[str, NDArray]:
    grid = geometry.grid
    places = geometry.voxels @ grid.affine[:3, :3].T
    places -= places.mean(axis=0)
    regions = {
        "midline_fraction": np.abs(places[:, 0]) < MIDLINE_MM * geometry.scale,
        "height": _ranks(places[:, 2]),
        "depth": 1 - _ranks(np.square(places / np.maximum(places.std(axis=0), 1e-6)).sum(1)),
    }
    if _intensity_regions(own := mean[grid.mask]):
        beside = geometry.neighbours(np.arange(grid.size))
        step = np.where(beside >= 0, np.abs(own[beside] - own[:, None]), 0).max(axis=1)
        regions["border_fraction"] = _ranks(step) > 1 - _EXTREME
    return regions


def _width(peaks: Peaks, geometry: GridGeometry) -> float:
    """The peaks' median correlation at `WIDTH_MM` over the axes, as a vessel is thin along two."""
    others = geometry.at_distance(peaks.columns, WIDTH_MM)
    return float(np.median([peaks.correlation(each) for each in others]))
