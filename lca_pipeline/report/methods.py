"""The sentences that a run's methods paragraph shares with the study's. They need only records."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import mean

from lca_pipeline.derivatives.record import Record
from lca_pipeline.report.page import read_resource
from lca_pipeline.settings.methods import METHODS

Records = Sequence[Record]


@dataclass(frozen=True)
class Methods:
    text: str
    references: list[str]


def with_references(text: str) -> Methods:
    references = tomllib.loads(str(read_resource("report/references.toml")))
    return Methods(text, sorted(entry for key, entry in references.items() if key in text))


def cleaning_sentences(records: Records) -> list[str]:
    """Say briefly how runs were decomposed, labelled and denoised, and what that did."""
    sentences = [
        "Spatial components were estimated in each run by likelihood component analysis (Risk et "
        f"al., 2019){scope}."
        if not is_given
        else f"Components were imported from an earlier decomposition{scope}."
        for is_given, _, scope in _split(records, lambda each: bool(each.origin.files("mixing")))
    ]
    return [*sentences, *label_sentences(records), *denoising_sentences(records)]


def label_sentences(records: Records) -> Iterator[str]:
    """Say who gave the labels, and whether the task design could sway them."""
    for model, _, scope in _split(records, lambda each: each.classifier and each.classifier.name):
        way = f"the classifier {model}, trained on reviewed runs," if model else "fixed rules"
        yield (
            f"Components were labelled{scope} by {way} from their maps and time courses, with a "
            "temporal noise score learned from the labelled components of Liu et al. (2019)."
        )
    if used := [each for each in records if each.task_used_in_labels]:
        kept = sum(len(each.task_protected_components) for each in used)
        decided = f", and decided {kept or 'none'} of the labels"
        yield (
            f"The task design was used in labelling{_scope(used, records)}"
            f"{'' if any(each.classifier for each in used) else decided}."
        )
    else:
        yield "The automatic labels used no task design."
    yield from _review(records)
    noise = spread([len(each.noise_components) for each in records])
    total = spread([each.number_of_components for each in records])
    yield f"The number of components was {total}, with {noise} labelled noise."


def _review(records: Records) -> Iterator[str]:
    if by_echo := [each for each in records if each.tedana_components]:
        count = sum(len(each.tedana_components) for each in by_echo)
        yield f"Labels followed tedana's classification by echo time, which changed {count}."
    by_hand = [each for each in records if each.reviewed and _has_own_labels(each)]
    if not by_hand:
        yield "No person reviewed the labels."
        return
    count = sum(len(each.edited_components) - len(each.tedana_components) for each in by_hand)
    # The report plots the predicted response over every time course.
    in_view = any(each.summary.best_task_r is not None for each in by_hand)
    yield (
        f"A person{', who could see the task design,' if in_view else ''} reviewed the labels"
        f"{_scope(by_hand, records)} and changed {count or 'none'}."
    )


def _has_own_labels(record: Record) -> bool:
    return not record.tedana_components or record.edited_components != record.tedana_components


def denoising_sentences(records: Records) -> Iterator[str]:
    """Say how the noise is removed, here or in an export, with its cost and its benefit."""
    if not any(each.noise_components for each in records):
        yield "With no noise component, denoising left the series as it was."
        return
    for name, runs, scope in _split(records, lambda each: each.resolved_settings().method):
        method, costs = METHODS[name], [each.degrees_of_freedom_removed.get(name) for each in runs]
        yield f"The noise components were removed{scope} {method.action} ({method.title})."
        if None not in costs:
            kind = "effective degrees" if method.shrinks else "degrees"
            yield f"This took {spread(costs, 1 if method.shrinks else 0)} {kind} of freedom."
    if joined := [each for each in records if each.task_used_in_denoising]:
        yield (
            "Conditions that resembled the noise were included in that model"
            f"{_scope(joined, records)}, with delayed copies and AR(1) prewhitening."
        )
    if measured := [each for each in records if each.benefit]:
        gains = [each.benefit.gain for each in records if each.benefit]
        yield (
            f"Estimated with simulated designs{_scope(measured, records)}, the signal-to-noise "
            f"ratio of a weak effect changed by a factor of {spread(gains, 2)}."
        )
    shares = (each.benefit.least_kept for each in records if each.benefit)
    if kept := [share for share in shares if share is not None]:
        yield (
            "Of the task responses that were strong enough to measure, the least preserved kept "
            f"{spread(kept, 2)} of its amplitude."
        )


def spread(values: Sequence, digits: int = 0) -> str:
    """Give one value, or the mean with the range."""
    low, middle, high = (f"{summary(values):.{digits}f}" for summary in (min, mean, max))
    return low if low == high else f"{middle} (mean; range {low} to {high})"


def _split(records: Records, key: Callable[[Record], object]) -> Iterator[tuple]:
    """Yield each value of `key`, the records that have it, and the words for their number."""
    groups: dict[object, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return ((value, some, _scope(some, records)) for value, some in groups.items())


def _scope(some: Records, records: Records) -> str:
    return "" if len(some) == len(records) else f" in {len(some)} of {len(records)} runs"
