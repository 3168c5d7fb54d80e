"""The study's page: what cleaning did, which runs need a look, and the group components."""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import partial
from math import isnan
from pathlib import Path
from urllib.parse import quote, urlencode

import numpy as np

from lca_pipeline.derivatives.names import component_names
from lca_pipeline.derivatives.record import CLEANINGS
from lca_pipeline.derivatives.verdict import LOSSES, gain_in_words
from lca_pipeline.group import files
from lca_pipeline.group.benefit import summary
from lca_pipeline.group.benefit.connectomes import Connectomes
from lca_pipeline.group.dual.section import Section
from lca_pipeline.group.files import GroupMaps, Prevalence, RunRow
from lca_pipeline.group.outliers import DEVIATIONS, MEASURES, MIN_RUNS, RunMeasure, usual_range
from lca_pipeline.group.reduction import PRESENT_R
from lca_pipeline.group.survey import comparable_runs
from lca_pipeline.report.brain.thumbnails import Thumbnails
from lca_pipeline.report.methods import Methods
from lca_pipeline.report.page import write_page

MAX_ROWS = 2000  # a browser is slow with more; runs.tsv has them all
_IN_TABLE = {"gain", "task_kept", "dof_removed", "mean_fd", "max_fd"}  # what fits a laptop's screen
_IN_TABLE |= {"n_components", "n_signal", "n_volumes", "n_dropped"}


@dataclass(frozen=True)
class Strip:
    """One measure of comparable runs, as a dot for each. Positions are in percent of the width."""

    measure: RunMeasure
    dots: list[tuple[float, RunRow]]  # in rising order
    limits: list[float]  # the ends of the usual range, where the data reach them
    median: float


def strip(rows: Sequence[RunRow], measure: RunMeasure) -> Strip:
    """Lay out the chart of one measure, for runs that have it."""
    rows = sorted(rows, key=lambda row: row.values[measure.name])
    values = np.array([row.values[measure.name] for row in rows], float)
    limits = [limit for limit in usual_range(values, measure) if values[0] < limit < values[-1]]
    places = np.interp([*values, *limits], values[[0, -1]] + [-1e-9, 1e-9], (0, 100)).round(1)
    dots = list(zip(places.tolist(), rows, strict=False))
    return Strip(measure, dots, places[len(rows) :].tolist(), float(np.median(values)))


def write_group_page(
    path: Path,
    rows: Sequence[RunRow],
    notes: Sequence[str] = (),
    maps: Sequence[GroupMaps] = (),
    threshold: float = 2.0,
    connectomes: Sequence[Connectomes] = (),
    sections: Sequence[Section] = (),
    methods: Methods | None = None,
) -> None:
    common = _common_warnings(rows)
    concerns = partial(_concerns, common=common)
    ordered = sorted(rows, key=lambda row: (_urgency(row), -len(concerns(row))))
    done = [row for row in rows if row.status == "done"]
    charts, uncompared = _charts(rows)
    write_page(
        path,
        "group/page.html",
        rows=rows,
        done=done,
        counts=Counter(row.status for row in rows),
        reports={row.subject: row.report for row in rows},
        n_reviewed=sum(bool(row.record and row.record.reviewed) for row in done),
        doubts=[row.n_in_doubt for row in done if row.n_in_doubt is not None],
        without={key: sum(isnan(row.values[key]) for row in done) for key in ("gain", "mean_fd")},
        overall=summary.compare(rows),
        intact=summary.compare([row for row in rows if not row.concerns.keys() & LOSSES]),
        tasks=summary.by_task(rows),
        flagged=[row for row in ordered if concerns(row)],
        shown=sorted(ordered[:MAX_ROWS], key=lambda row: (row.subject, row.stem)),
        notes=notes,
        common_warnings=list(common.values()),
        measures=[measure for measure in MEASURES if measure.name in _IN_TABLE],
        charts=charts,
        uncompared=uncompared,
        groups=[(found, _cards(found, threshold)) for found in maps],
        connectomes=connectomes,
        sections=sections,
        methods=methods,
        threshold=threshold,
        rules={"r": PRESENT_R, "deviations": DEVIATIONS, "runs": MIN_RUNS, "rows": MAX_ROWS},
        files=files,
        cleanings=CLEANINGS,
        gain_in_words=gain_in_words,
        concerns=concerns,
        link=_link,
    )


def _urgency(row: RunRow) -> int:
    """Rank the runs for the page: failed, in doubt, missing, and then the rest."""
    return 1 if row.concerns else {"failed": 0, "missing": 2, "done": 3}[row.status]


def _concerns(row: RunRow, common: Container[str]) -> list[str]:
    """List why a run needs a look. Its concerns count even if every run has them."""
    if row.status != "done":
        return [row.cause]
    found = [re.split(r"(?<=\.) ", text)[0] for text in row.concerns.values()]
    found += [] if row.converged else ["The fit did not converge."]
    if not row.signal:
        has_any = row.values["n_components"]
        found.append("No component is labelled signal." if has_any else "No component was found.")
    found += row.outliers.values()
    return found + [text for text in _other_warnings(row) if _kind(text) not in common]


def _other_warnings(row: RunRow) -> list[str]:
    return [text for text in row.warnings if text not in row.concerns.values()]


def _common_warnings(rows: Sequence[RunRow]) -> dict[str, tuple[list[RunRow], str]]:
    """Find the warnings that over a tenth of the runs have, with those runs and an example."""
    warned = defaultdict(list)
    examples: dict[str, str] = {}
    for row in rows:
        own = {_kind(text): text for text in _other_warnings(row)}
        for kind in own:
            warned[kind].append(row)
        examples.update(own)
    rare = max(1, len(rows) // 10)
    return {kind: (runs, examples[kind]) for kind, runs in warned.items() if len(runs) > rare}


def _kind(warning: str) -> str:
    """Return a warning's code or, if it was stored with none, its text without the numbers."""
    return getattr(warning, "code", "") or re.sub(r"sub-\S+|\d+", "", warning)


def _link(row: RunRow, component: int | None = None) -> str:
    """Return the address of the run in its participant's report."""
    place = {"run": row.stem} | ({} if component is None else {"component": str(component + 1)})
    anchor = urlencode(place, quote_via=quote, errors="replace")
    return f"{quote(row.report, errors='surrogateescape')}#{anchor}"


def _charts(rows: Sequence[RunRow]) -> tuple[dict[str, list[Strip]], list[str]]:
    """Return the charts of each set of comparable runs, and the sets that are too small for any."""
    found: dict[str, list[Strip]] = defaultdict(list)
    for measure, runs in comparable_runs(rows):
        title = runs[0].peers(measure)[0]
        found[title] += [strip(runs, measure)] if len(runs) >= MIN_RUNS else []
    too_small = {title.partition(" · ")[0] for title in found if not found[title]}
    return {title: found[title] for title in sorted(found) if found[title]}, sorted(too_small)


def _cards(found: GroupMaps, threshold: float) -> list[tuple[str, bytes, Prevalence]]:
    """Return each group component's name, picture and prevalence, the most widely shared first."""
    thumbnails, maps = Thumbnails(found.shared, found.mean, zoom=2), found.components.maps
    networks = found.named[0] if found.named else [""] * len(maps)
    columns = (component_names(len(maps)), networks, maps, found.prevalence)
    cards = [
        (f"{name} {network}".strip(), thumbnails.png(values, threshold), prevalence)
        for name, network, values, prevalence in zip(*columns, strict=True)
    ]
    return sorted(cards, key=lambda card: -len(card[2].having))
