"""The log and progress on standard error, and messages for unexpected errors."""

import logging
import sys
import time
from typing import Any

from lca_pipeline.errors import LcaError

DETAIL = 15  # shown with -v; tracebacks and libraries' warnings need -vv
_LEVELS = {-1: logging.WARNING, 0: logging.INFO, 1: DETAIL, 2: logging.DEBUG}

log = logging.getLogger("lca_pipeline")

_SECONDS_BETWEEN_FRAMES = 0.1


class _ToStandardError(logging.Handler):
    """Print to the current standard error, which the progress bars redirect."""

    def emit(self, record: logging.LogRecord) -> None:
        kind = f"{record.levelname.title()}: " if record.levelno >= logging.WARNING else ""
        clock = "" if sys.stderr.isatty() else time.strftime("%H:%M:%S ")
        try:
            print(f"{clock}{kind}{self.format(record)}", file=sys.stderr, flush=True)
        except OSError:  # a log on a full disk must not end the work
            return


def start_logging(verbosity: int) -> None:
    """Send the log to standard error. `verbosity` is -1 for -q, and otherwise the count of -v."""
    log.handlers = [_ToStandardError()]
    log.setLevel(_LEVELS[min(verbosity, 2)])


def explain(error: Exception) -> LcaError:
    """Turn any error into a message with a remedy."""
    if isinstance(error, LcaError):
        return error
    log.debug("Details of the error:", exc_info=error)
    if isinstance(error, MemoryError):
        return LcaError("the memory ran out", "Give the job more memory, or lower --nprocs")
    if isinstance(error, OSError) and error.strerror:
        remedy = "Check the path, its permissions and the free space"
        return LcaError(error.strerror, remedy, error.filename)
    return LcaError(
        f"an internal error of lca-fmri occurred ({type(error).__name__}: {error})",
        "Please report it, with the output of the same command with -vv",
    )


class Lines:
    """Progress as one line for each stage. Use it in a `with` block; `total` counts the runs."""

    def __init__(self, total: int) -> None:
        self._seen: set[tuple[str, str]] = set()

    def __enter__(self) -> "Lines":
        return self

    def __exit__(self, *_: object) -> None:
        self._seen.clear()

    def update(self, name: str, stage: str, done: float) -> None:
        if (name, stage) not in self._seen:
            self._seen.add((name, stage))
            log.info("%s: %s", name, stage[:1].lower() + stage[1:])

    def finish(self, name: str, runs_done: int) -> None:
        self._seen = {seen for seen in self._seen if seen[0] != name}


class Bars(Lines):
    def __init__(self, total: int) -> None:
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        name = Column(no_wrap=True, overflow="ellipsis", ratio=2)
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False, table_column=name),
            progress.TextColumn("{task.fields[stage]}", markup=False),
            progress.BarColumn(bar_width=20),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True, soft_wrap=False),
            auto_refresh=False,  # that would take a thread, and workers are forked
            transient=True,
            expand=True,
        )
        self._total, self._drawn = total, 0.0
        self._all = self._bars.add_task("All runs", total=total, visible=total > 1, stage="")
        self._tasks: dict[str, Any] = {}

    def __enter__(self) -> "Bars":
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bars.stop()

    def update(self, name: str, stage: str, done: float) -> None:
        if name not in self._tasks:
            self._tasks[name] = self._bars.add_task(name, total=1, stage=stage)
        # A full bar would stop its clock, and another stage may follow.
        self._bars.update(self._tasks[name], completed=min(done, 0.999), stage=stage)
        if not done or time.monotonic() - self._drawn > _SECONDS_BETWEEN_FRAMES:
            self._drawn = time.monotonic()
            self._bars.refresh()

    def finish(self, name: str, runs_done: int) -> None:
        if name in self._tasks:
            self._bars.remove_task(self._tasks.pop(name))
        stage = f"{runs_done} of {self._total}"
        self._bars.update(self._all, completed=runs_done, stage=stage, refresh=True)


def progress_display(total: int) -> Lines:
    is_watched = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
    return Bars(total) if is_watched and total else Lines(total)
