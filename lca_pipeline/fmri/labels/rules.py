"""The rules that call a component noise: signs of an artifact earn points, and one point decides.

A sign earns half a point at its suspect threshold, and a whole one at its extreme. Signs of one
kind tend to have one cause, so only the strongest of each kind counts. No single sign removes what
looks like a network: compact in space, and slow in time. A feature that is NaN earns nothing.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from lca_pipeline.settings.labels import LabelSettings

SUSPECT, EXTREME = 0.5, 1.0  # points
CLEAN_MAP, CLEAN_TIME_COURSE = 0.5, 0.45  # the least factors; set on the real runs
UNMEASURED = 0.25  # a time course or map that is not fully measured is not taken for a clean one
DOUBTFUL = (0.3, 1.5)  # points; `benchmarks labels` counts the mistakes that fall in this range
MOST_NAMED = 3  # signs in a reason

Row = Mapping[str, float]  # a component's metrics; NaN where one is unknown
Limits = Mapping[str, float]  # the thresholds of the settings, without those that are turned off

# What each rule says when it fires. Braces name metrics columns.
EVIDENCE = {
    "stripes": "the map has stripes, changing sign from slice to slice",
    "one_slice": "{slice_fraction:.0%} of the map lies in one slice",
    "speckled": "the map is speckled, with both signs side by side",
    "scattered": "the map is scattered, with only {cluster_fraction:.0%} in clusters",
    "thin": "the map is as thin as a rim or a vessel",
    "narrow": "the map's spots are smaller than a network's",
    "crescent": "the map is a crescent that follows the brain's surface",
    "edge": "{edge_fraction:.0%} of the map lies at the edge",
    "csf": "the tissue maps put {csf_fraction:.0%} of the map in cerebrospinal fluid",
    "white_matter": "the tissue maps put {wm_fraction:.0%} of the map in white matter",
    "dim": "{dim_fraction:.0%} of the map lies where the image is dim, as in white matter, "
    "veins or outside the brain",
    "deep": "{deep_fraction:.0%} of the map lies deep in the brain",
    "motion": "the time course follows head motion (r = {motion_r:.2f})",
    "drift": "the time course is a drift",
    "spike": "two jumps hold {spikiness:.0%} of the change in the time course",
    "fast": "the time course is too fast for BOLD",
    "time_course": "the time course resembles those of known artifacts",
}


@dataclass(frozen=True)
class Verdict:
    """What the rules make of one component, before the task is considered."""

    is_noise: bool
    in_doubt: bool
    rules: tuple[str, ...]  # those that speak for noise, the most telling first
    is_like_network: bool
    is_rhythmic: bool  # only the steady rhythm of a task keeps it
    is_clear: bool  # no response has such a map, so it outweighs even the task


@dataclass(frozen=True)
class Sign:
    """A feature that earns points. Its thresholds are the settings `suspect_NAME` and `NAME`."""

    rule: str
    feature: str
    kind: str
    # Points begin this far before the suspect threshold, or the extreme one where there is no
    # other: about where the range of real runs' networks ends. Negative if low values are suspect.
    onset: float
    most: float = SUSPECT  # without an extreme threshold, points go on rising up to this

    def points(self, row: Row, limits: Limits) -> float:
        """Interpolate between the onset and the thresholds, and go on in a line past the last."""
        value = row[self.feature]
        suspect, extreme = limits.get(f"suspect_{self.feature}"), limits.get(self.feature)
        if suspect is None:
            return 0 if extreme is None else EXTREME + (value - extreme) / self.onset
        beyond = (value - suspect) / self.onset
        if extreme is None:
            return min(SUSPECT + SUSPECT * beyond, self.most)
        if (span := (extreme - suspect) / self.onset) <= 0:
            return EXTREME + (value - extreme) / self.onset
        return SUSPECT + SUSPECT * (beyond / span if beyond > 0 else beyond)

    def is_extreme(self, row: Row, limits: Limits) -> bool:
        return (row[self.feature] - limits.get(self.feature, math.nan)) / self.onset > 0


SIGNS = (
    Sign("stripes", "slice_alternation", "shape", 0.3),
    Sign("one_slice", "slice_excess", "shape", 0.15),
    Sign("speckled", "smoothness", "shape", -0.1),
    Sign("scattered", "cluster_fraction", "shape", -0.2),
    Sign("thin", "thickness", "shape", -0.25, most=EXTREME),
    Sign("narrow", "bulk", "shape", -0.1),
    Sign("narrow", "size", "shape", -0.15),
    Sign("edge", "edge_excess", "edge", 0.1),
    Sign("crescent", "crescent", "shape", 0.04),
    Sign("csf", "csf_fraction", "tissue", 0.2),
    Sign("white_matter", "wm_fraction", "tissue", 0.1),
    Sign("dim", "dim_fraction", "tissue", 0.2),
    Sign("deep", "deep_fraction", "tissue", 0.2),
    Sign("motion", "motion_r", "movement", 0.1),
    Sign("drift", "drift_r", "movement", 0.3),
    Sign("spike", "spikiness", "movement", 0.1, most=EXTREME),
    Sign("fast", "whiteness", "spectrum", 0.2),
    Sign("fast", "fast_power", "spectrum", 0.2),
    Sign("time_course", "temporal_noise_score", "score", 0.3),
)
_OF_MAP, _OF_TIME = ("shape", "tissue"), ("movement", "spectrum", "score")
_OF_NETWORK = ("shape", "spectrum")  # a network has no such sign beyond suspect
_OF_TISSUE_MAPS = ("csf", "white_matter")
_DEFAULTS = LabelSettings().active_thresholds()


def apply_rules(row: Row, limits: Limits) -> Verdict:
    """Weigh the signs in one component's row of the metrics table."""
    measured = _as_tested(row, limits)
    earned = {sign: p for sign in SIGNS if (p := sign.points(measured, limits)) > 0}
    extremes = [sign for sign in earned if sign.is_extreme(measured, limits)]
    rules = _most_telling(earned, extremes)
    is_like_network = all(p <= SUSPECT for sign, p in earned.items() if sign.kind in _OF_NETWORK)
    # Segmentations are wrong around lesions and deep nuclei, so the run's own evidence comes first.
    trust = 0 if is_like_network else SUSPECT
    earned |= {sign: min(p, trust) for sign, p in earned.items() if sign.rule in _OF_TISSUE_MAPS}
    by_kind = {sign.kind: earned[sign] for sign in sorted(earned, key=earned.__getitem__)}
    edge = by_kind.pop("edge", 0)
    # The edge and what lies there are one kind of sign, but only the latter makes a map unclean.
    points = sum(by_kind.values()) + max(edge - by_kind.get("tissue", 0), 0)
    total = points * _weight(by_kind, row)
    # Many networks lie near the edge, so that and mere hints are never enough.
    is_enough = total > EXTREME and (edge > EXTREME or max(by_kind.values()) >= SUSPECT)
    decisive = any(_decides_alone(sign, limits) for sign in extremes)
    is_rim = min(edge, by_kind.get("shape", 0)) >= EXTREME
    is_clear = is_rim or any(sign.rule in ("stripes", "one_slice") for sign in extremes)
    # Veins that drain an active area look like artifacts, yet hold the task's response.
    has_rhythm = row["periodicity"] > limits.get("periodicity", 1)
    is_rhythmic = has_rhythm and is_enough and not (decisive or is_clear)
    if is_noise := decisive or (is_enough and not is_rhythmic):
        in_doubt = total < DOUBTFUL[1]
    else:  # many networks lie near the edge, or follow motion a little
        is_usual = is_like_network and rules in (("edge",), ("motion",))
        in_doubt = bool(extremes) or (total > DOUBTFUL[0] and not is_usual)
    return Verdict(is_noise, in_doubt, rules, is_like_network, is_rhythmic, is_clear)


def _decides_alone(sign: Sign, limits: Limits) -> bool:
    """Tell whether an extreme is enough: if no network has it, or the user lowered it."""
    is_lowered = limits[sign.feature] < _DEFAULTS[sign.feature]
    return sign.kind in _OF_NETWORK or (is_lowered and sign.kind in ("movement", "tissue"))


def _most_telling(earned: Mapping[Sign, float], extremes: list[Sign]) -> tuple[str, ...]:
    """Choose the rules that a reason names: the extremes, and then the strongest other signs."""
    strongest = sorted(earned, key=earned.__getitem__, reverse=True)
    others = strongest[:1] + [sign for sign in strongest if earned[sign] >= SUSPECT / 2]
    return tuple(dict.fromkeys(sign.rule for sign in extremes + others))[:MOST_NAMED]


def _as_tested(row: Row, limits: Limits) -> Row:
    """Drift has either sign, speckles have both, and a crescent lies at the edge."""
    has_both = row["negative_fraction"] > limits.get("negative_fraction", math.nan)
    # Resampling and smoothing make speckles smooth, but they stay thin and without bulk.
    smoothness = min(row["smoothness"], max(row["bulk"], row["thickness"]))
    at_edge = row["edge_excess"] > limits.get("suspect_edge_excess", math.nan)
    return {sign.feature: row[sign.feature] for sign in SIGNS} | {
        "drift_r": abs(row["drift_r"]),
        "smoothness": smoothness if has_both else math.nan,
        "crescent": row["crescent"] if at_edge else math.nan,
    }


def _weight(by_kind: Mapping[str, float], row: Row) -> float:
    """Return a factor on the points, down to about half if the map or the time course is clean.

    A network has a tidy map even where movement leaks into its time course, and a slow time
    course even where it lies at the edge of a tight mask. Artifacts tend to show in both.
    """
    of_map, of_time = (sum(by_kind.get(kind, 0) for kind in part) for part in (_OF_MAP, _OF_TIME))
    if math.isnan(row["edge_fraction"]):  # as on a surface, where an artifact can look tidy
        of_map = max(of_map, UNMEASURED)
    if math.isnan(row["whiteness"]):  # as after a low-pass filter
        of_time = max(of_time, UNMEASURED)
    return min(CLEAN_MAP + of_map, CLEAN_TIME_COURSE + of_time, 1)
