"""What the rules conclude about one component, and the words for its evidence."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

Row = Mapping[str, float]  # a component's metrics; NaN where one is unknown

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


def evidence(rules: Iterable[str], row: Row) -> str:
    return "; ".join(_EVIDENCE[rule].format_map(row) for rule in rules)


def kept(row: Row, doubts: tuple[str, ...]) -> Verdict:
    """Call a component signal, in doubt if the rules in `doubts` speak against it."""
    if doubts:
        text = f"kept in doubt: {evidence(doubts, row)}, which is not enough to call it noise"
        return Verdict((), text, in_doubt=True)
    facts = {
        "cluster_fraction": "{:.0%} of the map lies in clusters",
        "temporal_noise_score": "the noise score of the time course is {:.2f}",
    }
    known = [text.format(row[name]) for name, text in facts.items() if row[name] >= 0]
    return Verdict((), "; ".join(["no clear sign of an artifact", *known]))
