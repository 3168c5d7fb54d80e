"""Write `review.html` from the excerpts in the participants' reports."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from lca_pipeline.report.gallery import read_gallery
from lca_pipeline.report.page import embed_json, write_page
from lca_pipeline.report.participant.page import SHARED_SCRIPTS
from lca_pipeline.report.study.excerpt import Json, read_excerpt

MOST_BYTES = 38_000_000  # of labels and pictures. A browser opens that within 2 s or so
LEAST_PICTURE_BYTES = 20_000_000  # however many runs' labels there are


def write_study_page(path: Path, reports: Sequence[Path]) -> dict[str, int]:
    """Write the page beside the reports, and return the number of doubts left in each run."""
    runs: list[Json] = []
    sizes: dict[str, int] = {}
    for report in reports:
        excerpt, first = read_excerpt(report), len(runs)
        sizes |= {name: len(text) + 60 for name, text in excerpt["parts"].items()}
        for run in excerpt["runs"]:
            for match in (m for each in run["candidates"].values() for m in each["matches"]):
                match["run"] += first
            runs.append(run | {"report": report.name})
    held = _fit_pictures(runs, sizes, max(MOST_BYTES - len(embed_json(runs)), LEAST_PICTURE_BYTES))
    write_page(
        path,
        "report/study/page.html",
        runs=runs,
        parts=_read_parts(reports, held),
        scripts=(*SHARED_SCRIPTS, "study/queue"),
        gallery=read_gallery(),
        label_file="review_labels.tsv",
    )
    return {run["stem"]: sum(c["isOpen"] for c in run["candidates"].values()) for run in runs}


def _fit_pictures(runs: list[Json], sizes: dict[str, int], room: int) -> set[str]:
    """Return the parts that fit, from the open doubt with the most at stake."""
    held: set[str] = set()
    candidates = [each for run in runs for each in run["candidates"].values()]
    for each in sorted(candidates, key=lambda c: (not c["isOpen"], -c["grey"] - c["task"])):
        room -= sum(sizes[name] for name in set(each["parts"]) - held)
        if room < 0:
            break
        held.update(each["parts"])
    return held


def _read_parts(reports: Sequence[Path], names: set[str]) -> Iterator[tuple[str, str]]:
    """Read the reports again, so that a large study's pictures are never all in memory."""
    for report in reports:
        parts = read_excerpt(report)["parts"]
        yield from ((name, text) for name, text in parts.items() if name in names)
        names = names - parts.keys()
