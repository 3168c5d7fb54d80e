"""Release 0.2's rules, which must not change: stored runs and trained classifiers rest on them.

An extreme value decides alone. A milder one counts when the score of the time course agrees.
"""

from lca_pipeline.fmri.labels import verdict
from lca_pipeline.fmri.labels.verdict import CLEAR_IN_MAP, Row, Verdict, in_usual_order
from lca_pipeline.settings.labels import LabelSettings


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
    rules = in_usual_order(fired) + in_usual_order(signs - fired)
    return Verdict(rules, verdict.evidence(rules, row), bool(decisive & CLEAR_IN_MAP))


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


def _kept(row: Row, signs: set[str], limits: LabelSettings) -> Verdict:
    if row["temporal_noise_score"] > limits.suspect_temporal_noise_score:
        signs = signs | {"time_course"}
    if _is_plainly_cortex(row, limits) and row["edge_excess"] <= limits.edge_excess:
        signs = signs - {"edge"}
    return verdict.kept(row, in_usual_order(signs))
