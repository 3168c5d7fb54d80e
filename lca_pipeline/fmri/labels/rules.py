"""The rules that call a component noise: signs of an artifact earn points, and one point decides.

A sign earns half a point at its suspect threshold, and a whole one at its extreme. Signs of one
kind tend to have one cause, so only the strongest of each kind counts. A feature that is NaN
earns nothing.
"""

import math
from collections.abc import Iterable, Mapping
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
_EVIDENCE = {
    "stripes": "the map changes sign from slice to slice (alternation {slice_alternation:.2f})",
    "one_slice": "{slice_fraction:.0%} of the map lies in one slice",
    "speckled": "the map is speckled ({negative_fraction:.0%} negative, smoothness "
    "{smoothness:.2f})",
    "edge": "{edge_fraction:.0%} of the map lies at the edge",
    "csf": "{csf_fraction:.0%} of the map lies in cerebrospinal fluid",
    "white_matter": "{wm_fraction:.0%} of the map lies in white matter",
    "motion": "r = {motion_r:.2f} with motion",
    "drift": "the time course is a drift (r = {drift_r:.2f} with time)",
    "spike": "two jumps hold {spikiness:.0%} of the change in the time course",
    "fast": "the time course is too fast for BOLD (fast power {fast_power:.2f})",
    "scattered": "the map is scattered ({cluster_fraction:.0%} in clusters)",
    "time_course": "the time course looks like noise (score {temporal_noise_score:.2f})",
    "thin": "the map's peaks are thin (thickness {thickness:.2f} of the run's best)",
    "dim": "{dim_fraction:.0%} of the map lies where the image is dim, as in white matter, "
    "veins or outside the brain",
    "deep": "{deep_fraction:.0%} of the map lies deep in the brain",
}
# White matter is not among them: segmentations often count the thalamus and brain stem as that.
CLEAR_IN_MAP = frozenset({"stripes", "one_slice", "edge", "csf"})


@dataclass(frozen=True)
class Verdict:
    """What the rules make of one component, before the task is considered."""

    rules: tuple[str, ...]  # those that fired, the most telling first; none for signal
    evidence: str
    clear_in_map: bool = False  # the map alone shows an artifact, which outweighs even the task
    in_doubt: bool = False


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
    Sign("edge", "edge_excess", "edge", 0.1),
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
# Real networks reach these extremes too, so the points decide: cortex lies at the edge, and
# movement leaks into a network's time course. A threshold below the one here decides alone.
_LEFT_TO_POINTS = {
    "edge_excess": 0,
    "temporal_noise_score": 0,
    "motion_r": LabelSettings().motion_r,
    "drift_r": LabelSettings().drift_r,
}


def apply_rules(row: Row, limits: Limits) -> Verdict:
    """Weigh the signs in one component's row of the metrics table."""
    measured = _as_tested(row, limits)
    earned = {sign: p for sign in SIGNS if (p := sign.points(measured, limits)) > 0}
    by_kind = {sign.kind: earned[sign] for sign in sorted(earned, key=earned.__getitem__)}
    # The edge and what lies there are one kind of sign, but only the latter makes a map unclean.
    counted_twice = min(by_kind.get("edge", 0), by_kind.get("tissue", 0))
    total = (sum(by_kind.values()) - counted_twice) * _weight(by_kind, row)
    # Many networks lie near the edge, so that and hints below suspect are never enough.
    is_suspect = any(points >= SUSPECT for kind, points in by_kind.items() if kind != "edge")
    extremes = [sign for sign in earned if sign.is_extreme(measured, limits)]
    decisive = any(limits[x.feature] < _LEFT_TO_POINTS.get(x.feature, math.inf) for x in extremes)
    rules = _most_telling(earned, extremes)
    if not (decisive or ((is_suspect or extremes) and total > EXTREME)):
        is_plain_cortex = rules == ("edge",) and not extremes
        doubts = rules if total > DOUBTFUL[0] and not is_plain_cortex else ()
        return _kept(row, doubts)
    is_clear = any(sign.rule in CLEAR_IN_MAP for sign in extremes)
    # Veins that drain an active area look like artifacts, yet hold the task's response.
    if not (decisive or is_clear) and row["periodicity"] > limits.get("periodicity", 1):
        text = "kept in doubt: the time course has the steady rhythm of a task, although "
        return Verdict((), text + _evidence(rules, row), in_doubt=True)
    return Verdict(rules, _evidence(rules, row), is_clear, in_doubt=total < DOUBTFUL[1])


def _most_telling(earned: Mapping[Sign, float], extremes: list[Sign]) -> tuple[str, ...]:
    """Choose the rules that a reason names: the extremes, and then the strongest other signs."""
    strongest = sorted(earned, key=earned.__getitem__, reverse=True)
    others = strongest[:1] + [sign for sign in strongest if earned[sign] >= SUSPECT / 2]
    return tuple(dict.fromkeys(sign.rule for sign in extremes + others))[:MOST_NAMED]


def _as_tested(row: Row, limits: Limits) -> Row:
    """Drift has either sign, and a rough map is speckled only if it has both signs."""
    has_both = row["negative_fraction"] > limits.get("negative_fraction", math.nan)
    return {sign.feature: row[sign.feature] for sign in SIGNS} | {
        "drift_r": abs(row["drift_r"]),
        "smoothness": row["smoothness"] if has_both else math.nan,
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


def _evidence(rules: Iterable[str], row: Row) -> str:
    return "; ".join(_EVIDENCE[rule].format_map(row) for rule in rules)


def _kept(row: Row, doubts: tuple[str, ...]) -> Verdict:
    """Call a component signal, in doubt if the rules in `doubts` speak against it."""
    if doubts:
        text = f"kept in doubt: {_evidence(doubts, row)}, which is not enough to call it noise"
        return Verdict((), text, in_doubt=True)
    facts = {
        "cluster_fraction": "{:.0%} of the map lies in clusters",
        "temporal_noise_score": "the noise score of the time course is {:.2f}",
    }
    known = [text.format(row[name]) for name, text in facts.items() if row[name] >= 0]
    return Verdict((), "; ".join(["no clear sign of an artifact", *known]))
