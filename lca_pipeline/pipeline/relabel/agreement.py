"""Where people's labels meet: in files for the same run, and in a file and the stored review."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from lca_pipeline.derivatives.names import component_names
from lca_pipeline.derivatives.record import read_record
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.labels.assign import EDITED, NOISE
from lca_pipeline.fmri.labels.review import CONFIRMED
from lca_pipeline.io.labels import LabelFile
from lca_pipeline.pipeline.relabel.stored_runs import stem_of
from lca_pipeline.system.console import log
from lca_pipeline.system.text import counted

Pair = tuple[bool, bool]  # whether each of two files calls a component noise


def without_disagreements(
    assigned: Mapping[Path, Sequence[LabelFile]],
) -> tuple[dict[Path, Sequence[LabelFile]], list[str]]:
    """Drop the labels on which a run's files differ, so that their order does not matter.

    Warns of each of those, and also returns a line on the agreement of each pair of files.
    """
    agreed, pairs = dict(assigned), defaultdict[tuple[Path, Path], list[Pair]](list)
    for record, files in assigned.items():
        if len(files) < 2:
            continue
        names = component_names(read_record(record).number_of_components)
        whole = [replace(f, labels=f.for_fit(len(names)), rest_is_signal=False) for f in files]
        disputed = set()
        for one, other in combinations(whole, 2):
            for index in sorted(one.labels.keys() & other.labels.keys()):
                first, second = one.labels[index].label, other.labels[index].label
                pairs[one.path, other.path].append((first == NOISE, second == NOISE))
                if first != second:
                    disputed.add(index)
                    log.warning(
                        "%s: %s is %s in %s, but %s in %s. Neither is applied: load both in the "
                        "page, and choose.",
                        *(stem_of(record), names[index], first, one.path, second, other.path),
                    )
        agreed[record] = [
            replace(f, labels={i: edit for i, edit in f.labels.items() if i not in disputed})
            for f in whole
        ]
    return agreed, [f"{one} and {other} {_agreement(both)}" for (one, other), both in pairs.items()]


def _agreement(pairs: Sequence[Pair]) -> str:
    """Describe the agreement, with Cohen's kappa unless both gave only one label."""
    same = sum(one == other for one, other in pairs)
    p, q = np.mean(pairs, axis=0)
    share, chance = same / len(pairs), p * q + (1 - p) * (1 - q)
    kappa = f", kappa {(share - chance) / (1 - chance):z.2f}" if chance < 1 else ""
    return f"agree on {same} of the {counted(len(pairs), 'label')} in both ({share:.0%}{kappa})"


def warn_of_overruled(before: StoredRun, after: StoredRun, file: LabelFile) -> None:
    """Name each edit or confirmation to which `file` has given the other label."""
    for index, was in before.review.decisions.items():
        name, label = after.metrics.loc[index, ["component", "label"]]
        if was.kind in (EDITED, CONFIRMED) and label != was.label:
            log.warning(
                "%s: %s had been decided as %s, and %s makes it %s. If that was not meant, label "
                "it again.",
                *(after.stem, name, was.label, file.path.name, label),
            )
