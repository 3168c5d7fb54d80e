"""The rules that call a component noise. A feature that is NaN never fires one.

Losing signal is worse than keeping noise, so only extreme values decide alone. Milder ones are
signs, which count when the learned score of the time course agrees.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from lca_pipeline.settings.labels import LabelSettings

Row = Mapping[str, float]

# The rules in the order of a reason. Braces name metrics columns.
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
}
# White matter is not among them: segmentations often count the thalamus and brain stem as that.
_CLEAR_IN_MAP = {"stripes", "one_slice", "edge", "csf"}


@dataclass(frozen=True)
class Verdict:
    """What the rules make of one component, before the task is considered."""

    rules: tuple[str, ...]  # those that fired, the most telling first; none for signal
    evidence: str
    clear_in_map: bool  # the map alone shows an artifact, which outweighs even the task
    in_doubt: bool = False  # kept despite a sign of an artifact


def apply_rules(row: Row, limits: LabelSettings) -> Verdict:
    """Test one component's row of the metrics table against every rule."""
    decisive, signs = _decisive(row, limits), _signs(row, limits)
    fired = set(decisive)
    if signs and row["temporal_noise_score"] > _score_that_confirms(signs, row, limits):
        fired |= {*signs, "time_course"}
    if {"edge", "motion"} <= signs:
        fired |= {"edge", "motion"}
    if not fired:
        return _kept(row, signs, limits)
    rules = _in_order(fired) + _in_order(signs - fired)
    return Verdict(rules, _evidence(rules, row), bool(decisive & _CLEAR_IN_MAP))


def _like_a_network(row: Row, limits: LabelSettings) -> bool:
    """Whether a slow time course and a clustered map outweigh the score, which distrusts drift."""
    scattered = row["cluster_fraction"] <= limits.network_cluster_fraction
    return row["fast_power"] < limits.network_fast_power and not scattered


def _score_that_confirms(signs: set[str], row: Row, limits: LabelSettings) -> float:
    # Movement brightens one side of a border and dims the other. Activity has one sign.
    one_sign = row["negative_fraction"] < limits.network_negative_fraction
    if signs <= {"edge", "motion"} and one_sign and _like_a_network(row, limits):
        return max(limits.temporal_noise_score, limits.suspect_temporal_noise_score)
    return limits.suspect_temporal_noise_score


def _is_plainly_cortex(row: Row, limits: LabelSettings) -> bool:
    """Whether to keep a map at the edge, where a patch of cortex lies if the mask is tight."""
    return (
        row["negative_fraction"] < limits.network_negative_fraction
        and row["temporal_noise_score"] < limits.network_temporal_noise_score
        and not row["motion_r"] > limits.suspect_motion_r
    )


def _decisive(row: Row, limits: LabelSettings) -> set[str]:
    return _true(
        stripes=row["slice_alternation"] > limits.slice_alternation,
        one_slice=row["slice_excess"] > limits.slice_excess,
        speckled=row["negative_fraction"] > limits.negative_fraction
        and row["smoothness"] < limits.smoothness,
        edge=row["edge_excess"] > limits.edge_excess and not _is_plainly_cortex(row, limits),
        csf=row["csf_fraction"] > limits.csf_fraction,
        white_matter=row["wm_fraction"] > limits.wm_fraction,
        motion=row["motion_r"] > limits.motion_r,
        drift=abs(row["drift_r"]) > limits.drift_r,
        time_course=row["temporal_noise_score"] > limits.temporal_noise_score
        and not _like_a_network(row, limits),
    )


def _signs(row: Row, limits: LabelSettings) -> set[str]:
    return _true(
        one_slice=row["slice_excess"] > limits.suspect_slice_excess,
        speckled=row["negative_fraction"] > limits.negative_fraction
        and row["smoothness"] < limits.suspect_smoothness,
        edge=row["edge_excess"] > limits.suspect_edge_excess,
        csf=row["csf_fraction"] > limits.suspect_csf_fraction,
        white_matter=row["wm_fraction"] > limits.suspect_wm_fraction,
        motion=row["motion_r"] > limits.suspect_motion_r,
        spike=row["spikiness"] > limits.suspect_spikiness,
        fast=row["fast_power"] > limits.suspect_fast_power,
        scattered=row["cluster_fraction"] < limits.suspect_cluster_fraction,
    )


def _true(**tests: bool) -> set[str]:
    return {rule for rule, passed in tests.items() if passed}


def _in_order(rules: set[str]) -> tuple[str, ...]:
    return tuple(rule for rule in _EVIDENCE if rule in rules)


def _evidence(rules: tuple[str, ...], row: Row) -> str:
    return "; ".join(_EVIDENCE[rule].format_map(row) for rule in rules)


def _kept(row: Row, signs: set[str], limits: LabelSettings) -> Verdict:
    if row["temporal_noise_score"] > limits.suspect_temporal_noise_score:
        signs = signs | {"time_course"}
    if _is_plainly_cortex(row, limits) and row["edge_excess"] <= limits.edge_excess:
        signs = signs - {"edge"}
    if signs:
        text = f"kept in doubt: {_evidence(_in_order(signs), row)}"
        return Verdict((), f"{text}, which is not enough to call it noise", False, in_doubt=True)
    facts = {
        "cluster_fraction": "{:.0%} of the map lies in clusters",
        "temporal_noise_score": "the noise score of the time course is {:.2f}",
    }
    known = [text.format(row[name]) for name, text in facts.items() if row[name] >= 0]
    return Verdict((), "; ".join(["no sign of an artifact", *known]), False)
