"""The study's page: which runs need a look, how the measures spread, and the group components."""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import isnan
from pathlib import Path
from urllib.parse import quote, urlencode

import numpy as np

from lca_pipeline.derivatives.names import component_names
from lca_pipeline.group import files, outliers
from lca_pipeline.group.dual.section import Section
from lca_pipeline.group.files import GroupMaps, Prevalence, RunRow
from lca_pipeline.group.outliers import DEVIATIONS, MEASURES, MIN_RUNS, RunMeasure, usual_range
from lca_pipeline.group.reduction import PRESENT_R
from lca_pipeline.report.brain.thumbnails import Thumbnails
from lca_pipeline.report.page import format_number, write_page

MAX_ROWS = 2000  # a browser is slow with more; runs.tsv has them all


@dataclass(frozen=True)
class Strip:
    """One measure of comparable runs, as a dot for each. Positions are in percent of the width."""

    measure: RunMeasure
    dots: list[tuple[float, RunRow]]  # in rising order
    limits: list[float]  # the ends of the usual range, where the data reach them
    median: float


def strip(rows: Sequence[RunRow], measure: RunMeasure) -> Strip | None:
    """Lay out the chart of one measure, or return None if no run has it."""
    rows = [row for row in rows if np.isfinite(row.values[measure.name])]
    if not rows:
        return None
    rows.sort(key=lambda row: row.values[measure.name])
    values = np.array([row.values[measure.name] for row in rows], float)
    limits = [limit for limit in usual_range(values, measure) if values[0] < limit < values[-1]]
    places = np.interp([*values, *limits], values[[0, -1]] + [-1e-9, 1e-9], (0, 100)).round(1)
    dots = list(zip(places.tolist(), rows, strict=False))
    return Strip(measure, dots, places[len(rows) :].tolist(), float(np.median(values)))


def write_group_page(
    path: Path,
    rows: Sequence[RunRow],
    maps: Sequence[GroupMaps],
    notes: Sequence[str],
    threshold: float,
    sections: Sequence[Section] = (),
) -> None:
    common = _common_warnings(rows)
    concerns = partial(_concerns, common=common)
    ordered = sorted(rows, key=lambda row: (_urgency(row), -len(concerns(row))))
    flagged = [row for row in ordered if concerns(row)]
    has_value = {name for row in rows for name, value in row.values.items() if not isnan(value)}
    write_page(
        path,
        "group/page.html",
        n_runs=len(rows),
        counts=Counter(row.status for row in rows),
        reports={row.subject: row.report for row in rows},
        flagged=flagged,
        shown=sorted(ordered[:MAX_ROWS], key=lambda row: (row.subject, row.stem)),
        max_rows=MAX_ROWS,
        notes=notes,
        common_warnings=list(common.values()),
        measures=[measure for measure in MEASURES if measure.name in has_value],
        distributions=list(_distributions(rows)),
        groups=[(found, _cards(found, threshold)) for found in maps],
        sections=sections,
        threshold=threshold,
        rules={"r": PRESENT_R, "deviations": DEVIATIONS, "runs": MIN_RUNS},
        files=files,
        concerns=concerns,
        methods=sorted({row.denoising_method for row in rows} - {""}),
        title_of=_title,
        figure_of=_figure,
        link=_link,
        short_name=_short_name,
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
    for measure in MEASURES:
        if measure.name in row.outliers:
            value = _figure(row.values[measure.name], measure)
            found.append(f"{_title(measure, row.denoising_method)}: {value}.")
    return found + [text for text in _other_warnings(row) if _kind(text) not in common]


def _other_warnings(row: RunRow) -> list[str]:
    return [text for text in row.warnings if text not in row.concerns.values()]


def _title(measure: RunMeasure, method: str) -> str:
    names_method = method and measure.name in outliers.OF_DENOISING
    return f"{measure.title} by {method}" if names_method else measure.title


def _figure(value: float | None, measure: RunMeasure) -> str:
    """Format a value as the participant's page does."""
    if measure.is_percent and value is not None and not isnan(value):
        return f"{format_number(100 * value, 1)}%"
    return format_number(value, measure.digits)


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


def _short_name(row: RunRow) -> str:
    name = row.stem.removeprefix(f"sub-{row.subject}_").removesuffix(f"_{row.space}")
    return name or "no run"


def _distributions(rows: Sequence[RunRow]) -> Iterator[tuple[str, int, list[Strip]]]:
    """Yield the title, runs and charts of each task and space that has enough runs."""
    peers = defaultdict(list)
    for row in rows:
        if row.status == "done":
            peers[row.peers].append(row)
    for (task, space), runs in sorted(peers.items()):
        if len(runs) >= MIN_RUNS:
            title = " · ".join(filter(None, (task and f"task-{task}", space or "native space")))
            drawn = [
                strip([row for row in runs if row.method_of(measure) == method], measure)
                for measure in MEASURES
                for method in sorted({row.method_of(measure) for row in runs})
            ]
            yield title, len(runs), [each for each in drawn if each]


def _cards(found: GroupMaps, threshold: float) -> list[tuple[str, bytes, Prevalence]]:
    """Return each group component's name, picture and prevalence, the most widely shared first."""
    thumbnails, maps = Thumbnails(found.shared, found.mean), found.components.maps
    networks = found.named[0] if found.named else [""] * len(maps)
    columns = (component_names(len(maps)), networks, maps, found.prevalence)
    cards = [
        (f"{name} {network}".strip(), thumbnails.png(values, threshold), prevalence)
        for name, network, values, prevalence in zip(*columns, strict=True)
    ]
    return sorted(cards, key=lambda card: -card[2].n_participants)
