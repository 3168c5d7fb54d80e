"""The share of a run's CPU time, report included, that goes to measuring and drawing its benefit.

It takes the first run of each participant in --data and in --mni, with one thread. The imports,
which would lower the share, are not counted.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from benchmarks.data import first_real_runs
from benchmarks.measure import print_table
from lca_pipeline.io.bids.layout import Dataset
from lca_pipeline.lca.options import no_progress
from lca_pipeline.pipeline import clean, run  # noqa: F401
from lca_pipeline.pipeline.batch import attempt
from lca_pipeline.pipeline.reports import refresh_report
from lca_pipeline.pipeline.request import request_for
from lca_pipeline.report.participant import page
from lca_pipeline.settings import Settings

PARTS = {"with_sample": clean, "with_benefit": clean, "task_maps": page}


def _timed(function: Callable, seconds: dict[str, float]) -> Callable:
    def call(*arguments: object) -> object:
        start = time.process_time()
        result = function(*arguments)
        seconds[function.__name__] = time.process_time() - start
        return result

    return call


def main(scratch: Path) -> None:
    rows = {}
    for option in ("data", "mni"):
        out = scratch / f"benefit-{option}"
        for inputs in first_real_runs(option):
            seconds, start = {}, time.process_time()
            with ExitStack() as stack:
                for name, module in PARTS.items():
                    timed = _timed(getattr(module, name), seconds)
                    stack.enter_context(patch.object(module, name, timed))
                attempt(request_for(inputs, out, Settings(), Dataset({})), 1, no_progress)
                refresh_report(out, inputs.subject)
            total = time.process_time() - start
            rows[inputs.stem] = seconds | {
                "All (s)": total,
                "%": 100 * sum(seconds.values()) / total,
            }
    if rows:
        print_table(pd.DataFrame.from_dict(rows, "index").rename_axis("Run"))
