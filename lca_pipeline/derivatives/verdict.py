"""A run's benefit and concerns in words, for the command and every page. No numerics are needed."""

from lca_pipeline.derivatives.record import CLEANINGS, Benefit
from lca_pipeline.errors import Notice

LEAST_GAIN = 0.02  # gains that differ by less are within the measure's own error
LEAST_TASK, LEAST_NETWORKS = 0.8, 0.5  # the shares that must be kept
JERK_MM = 1.0  # of framewise displacement
RIVALS = ("motion6", "motion24", "compcor")
LOSSES = ("task_lost", "networks_lost")
CONCERN_TITLES = {
    "task_lost": "Part of the task was removed",
    "task_removed": "A component that follows the task is removed",
    "networks_lost": "Most networks were removed",
    "motion": "Too much head motion",
    "degrees_of_freedom": "Denoising takes many degrees of freedom",
    "dvars": "Denoising raises DVARS",
    "few_voxels": "Too few voxels for auto",
    "no_component": "No component",
    "no_noise": "Nothing was removed",
    "not_realigned": "Seems not to be realigned",
}


def gain_in_words(gain: float) -> str:
    """Say what a gain is worth. The error of an estimate falls with the root of the scan time."""
    if abs(gain - 1) < LEAST_GAIN:
        return "no measurable gain"
    if gain < 1:
        return f"as bad as {1 - gain**2:.0%} less scan time"
    return f"as much as {gain**2 - 1:.0%} more scan time"


def worth(benefit: Benefit) -> str:
    """Say what cleaning did. Removing signal can raise the gain, so a loss is all that is said."""
    return "signal was lost" if losses(benefit) else gain_in_words(benefit.gain)


def in_a_line(benefit: Benefit | None) -> str:
    """Return the end of a run's line in a command's output."""
    if benefit is None:
        return ""
    line, kept = f"; cleaning: {worth(benefit)}", benefit.least_kept
    return line if kept is None else f"{line}, {max(kept, 0):.0%} of the task kept"


def better_rivals(benefit: Benefit) -> list[str]:
    """Return the `RIVALS` that gain more and keep the task, from the best on."""
    better = [
        name
        for name, rival in benefit.others.items()
        if name in RIVALS
        and rival.gain >= max(benefit.gain, 1) + LEAST_GAIN
        and (rival.least_kept is None or rival.least_kept >= LEAST_TASK)
    ]
    return sorted(better, key=lambda name: -benefit.others[name].gain)


def rival_in_words(benefit: Benefit) -> str:
    """Name the best of the `better_rivals`, if there is one."""
    for name in better_rivals(benefit):
        return f"{CLEANINGS[name]} would do better: {gain_in_words(benefit.others[name].gain)}"
    return ""


def losses(benefit: Benefit | None) -> dict[str, Notice]:
    """Return the concerns of a cleaning that took part of the task, or most of the networks."""
    if benefit is None:
        return {}
    shares = {name: kept for name, kept in benefit.task_kept.items() if kept is not None}
    lost = [f"{max(kept, 0):.0%} of {name}" for name, kept in shares.items() if kept < LEAST_TASK]
    texts = {}
    if lost:
        texts["task_lost"] = (
            f"Denoising takes part of the task's effect: it keeps only {', '.join(lost)}. Label "
            "the noise components that follow the task as signal, unless they are head motion."
        )
    if benefit.networks_kept is not None and benefit.networks_kept < LEAST_NETWORKS:
        texts["networks_lost"] = (
            f"Denoising removes {1 - benefit.networks_kept:.0%} of the components that look like "
            "networks. That lowers a model's noise, but it is brain activity. Check the labels."
        )
    return {code: Notice(code, text) for code, text in texts.items()}
