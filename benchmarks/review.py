"""`review.html`: how much of what is at stake comes first, and its size and speed for many runs.

The participants of --out, or else a simulated one, are repeated until there are enough runs.
"""

import math
import shutil
import statistics
import sys
import time
from itertools import count, cycle, groupby
from pathlib import Path

from playwright.sync_api import Browser

from benchmarks.data import given_folder, paper_size_dataset
from benchmarks.measure import run_lca
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.report.page import embed_json
from lca_pipeline.report.participant.page import write_report
from lca_pipeline.report.study.excerpt import Json, read_excerpt
from lca_pipeline.report.study.page import write_study_page
from tests.report.chromium import launch

PAINTED = "opening.then(() => new Promise((done) => requestAnimationFrame(() => setTimeout(done))))"
# A person looks at each doubt for longer than the pause, in which the next one is unpacked.
WALK = f"""async (pause) => {{
  const times = [];
  for (let i = 0; i < 40; i++) {{
    await new Promise((done) => setTimeout(done, pause));
    const start = performance.now();
    byId("signal").click();
    byId("doubt").click();
    await commands;
    await {PAINTED};
    times.push(performance.now() - start);
  }}
  return times;
}}"""


def main(scratch: Path) -> None:
    chromium = shutil.which("chromium") or sys.exit("This benchmark needs chromium on PATH.")
    if not (out := given_folder("out")):
        run_lca("run", paper_size_dataset(scratch), out := scratch / "review", "participant")
    excerpts = []
    for _, records in groupby(find_stored(out), lambda path: path.relative_to(out).parts[0]):
        write_report(scratch / "report.html", map(read_run, records))
        excerpts.append(read_excerpt(scratch / "report.html"))
    found = [c for each in excerpts for run in each["runs"] for c in run["candidates"].values()]
    stakes = sorted((c["grey"] + c["task"] for c in found if c["isOpen"]), reverse=True)
    if not stakes:
        sys.exit("No label is in doubt. Give real results with --out.")
    share = sum(stakes[: math.ceil(len(stakes) / 3)]) / sum(stakes)
    print(f"The first third of {len(stakes)} doubts holds {share:.0%} of what is at stake.\n")
    print("| Runs | MB | Doubts shown | Their stake | Writing (s) | Open (s) | Next doubt (ms) |")
    print("|---|---|---|---|---|---|---|")
    with launch(chromium) as browser:
        for n_runs in (200, 2000):
            reports, start = _repeated(excerpts, n_runs, scratch), time.process_time()
            write_study_page(page := scratch / f"review-{n_runs}.html", reports)
            writing = time.process_time() - start
            shown, opened, steps = _browse(browser, page)
            print(
                f"| {n_runs} | {page.stat().st_size / 1e6:.1f} | {shown} | {writing:.1f} "
                f"| {opened / 1e3:.1f} | {statistics.median(steps):.0f}, at most {max(steps):.0f} |"
            )


def _repeated(excerpts: list[Json], n_runs: int, folder: Path) -> list[Path]:
    """Write the excerpts as those of further participants, who share no part with one another."""
    reports = []
    for number, excerpt in zip(count(), cycle(excerpts)):
        if n_runs <= 0:
            break
        text = str(embed_json(excerpt))
        for name in (*excerpt["parts"], *(run["fitId"] for run in excerpt["runs"])):
            text = text.replace(name, f"{name}{number}")
        reports.append(folder / f"sub-{number}.html")
        reports[-1].write_text(f'<script type="application/json" id="excerpt">{text}</script>')
        n_runs -= len(excerpt["runs"])
    return reports


def _browse(browser: Browser, path: Path) -> tuple[str, float, list[float]]:
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto(path.resolve().as_uri())
    opened = page.evaluate(f"{PAINTED}.then(() => performance.now())")
    doubts = page.evaluate("queue.map(({ stake, parts }) => [stake, !!parts])")
    held = [stake for stake, is_held in doubts if is_held]
    share = sum(held) / sum(stake for stake, _ in doubts)
    steps = page.evaluate(WALK, 300)
    page.close()
    return f"{len(held)} of {len(doubts)} | {share:.0%}", opened, steps
