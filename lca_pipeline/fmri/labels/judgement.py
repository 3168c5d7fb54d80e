"""One component's automatic label: the rules' verdict, weighed against the task, and in words."""

from dataclasses import dataclass

from lca_pipeline.fmri.labels.rules import EVIDENCE, Row, Verdict
from lca_pipeline.settings.labels import LabelSettings

# No test tells the response to a slow design from a drift, so above this |r| the map must.
CLOSE_R = 0.5
BOTH = "it follows both the task and motion"


@dataclass(frozen=True)
class Judgement:
    is_noise: bool
    rule: str  # the most telling one, or n/a for signal
    reason: str
    in_doubt: bool
    holds_effect: bool  # it follows the task beyond motion, or closely and better than a drift
    task_protected: bool
    task_and_motion: bool


def judge(row: Row, verdict: Verdict, settings: LabelSettings) -> Judgement:
    """Keep a response to the task unless its map is clearly an artifact."""
    r, close = row["task_partial_r"], max(CLOSE_R, settings.task_r)
    if verdict.is_like_network and abs(row["task_r"]) > close >= abs(r):
        r = row["task_r"]  # a response that rises for minutes is itself a trend
    is_close = verdict.is_like_network and abs(r) > close
    follows = is_close or (abs(r) > settings.task_r and row["task_p"] <= settings.task_p)
    by_motion = follows and row["task_p_beyond_motion"] > settings.task_p
    is_response = is_close or (follows and not by_motion)
    protected = verdict.is_noise and is_response and settings.protect_task and not verdict.is_clear
    is_noise = verdict.is_noise and not protected
    holds_effect = is_response or (follows and abs(r) > max(CLOSE_R, abs(row["drift_r"])))
    both = follows and row["motion_r"] > settings.suspect_motion_r
    is_plain = is_response and verdict.is_like_network and not by_motion
    in_doubt = not is_plain and (verdict.in_doubt or both)
    task = f"follows the task (r = {r:.2f})" if follows else ""
    reason = _reason(row, verdict, task, protected, in_doubt)
    if both and in_doubt:
        reason += f"; check it: {BOTH}"
    rule = verdict.rules[0] if is_noise else "n/a"
    return Judgement(is_noise, rule, reason, in_doubt, holds_effect, protected, both)


def _reason(row: Row, verdict: Verdict, task: str, protected: bool, in_doubt: bool) -> str:
    """Say why the component has its label. If it follows the task, that is always said."""
    signs = "; ".join(EVIDENCE[rule].format_map(row) for rule in verdict.rules)
    if protected:
        return f"Kept because it {task}, although {signs}"
    if verdict.is_noise:
        return f"It {task}, but {signs}" if task else signs[0].upper() + signs[1:]
    if not (in_doubt and signs):
        return f"It {task}" if task else "No clear sign of an artifact"
    if task or verdict.is_rhythmic:
        why = f"it {task}" if task else "the time course has the steady rhythm of a task"
        return f"Kept in doubt: {why}, although {signs}"
    return f"Kept in doubt: {signs}. That is not enough to call it noise"
