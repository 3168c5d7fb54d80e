"""How `run`, `fit` and `demo` end."""

import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import NoReturn

import click

from lca_pipeline.derivatives import verdict
from lca_pipeline.derivatives.record import read_record
from lca_pipeline.errors import LcaError, Notice
from lca_pipeline.io.formats import image_files
from lca_pipeline.pipeline.batch import Outcome, Results, expected_memory
from lca_pipeline.pipeline.plan import Action, plan_run
from lca_pipeline.pipeline.request import Request
from lca_pipeline.settings.methods import RECOMMENDED
from lca_pipeline.system.text import counted, format_size

_LISTED = 10
_COUNTED = {
    Action.FIT: "fitted",
    Action.UPDATE: "updated without a new fit",
    Action.SKIP: "skipped as already finished",
    None: "failed",
}
_PLANNED = {Action.FIT: "fit", Action.UPDATE: "redo what follows the fit", Action.SKIP: "skip"}


def close_with(results: Results, last: Sequence[str] = (), is_complete: bool = True) -> NoReturn:
    """Print the summary and the `last` lines, and exit with a code that says if all went well."""
    context = click.get_current_context()
    if context.meta["verbosity"] >= 0:
        echo("\n".join([closing_summary(results), *last]))
    context.exit(results.exit_code if is_complete else 1)


def after_run(output_dir: Path) -> list[str]:
    """Name the results of `run`, and the command that gives a denoised dataset."""
    folder = output_dir.absolute()
    command = shlex.join(["lca-fmri", "export", str(folder), "DEST"])
    return [f"Results: {folder}", f"Next: check the labels in the report, then run `{command}`."]


def after_fit(request: Request) -> list[str]:
    """Name the denoised series of `fit`, and the command that follows a review."""
    folder, methods = (
        request.output_dir.absolute(),
        read_record(request.paths.record).settings["denoising_method"],
    )
    series = [
        str(file.absolute()) for m in methods for file in image_files(request.paths.denoised(m))
    ]
    asked = ["--labels", "FILE"] if series else ["--denoising-method", RECOMMENDED]
    command = shlex.join(["lca-fmri", "denoise", str(folder), *asked])
    when = "If you change any, run" if series else "For a denoised series, run"
    return [
        *(listing("Denoised series", series) or [f"Results: {folder}"]),
        f"Next: check the labels in the report. {when} `{command}`.",
    ]


def close_with_listing(texts: Iterable[str]) -> NoReturn:
    for text in texts:
        echo(text)
    click.get_current_context().exit(0)


def echo(text: str) -> None:
    """A file name need not be valid UTF-8."""
    click.echo(text.encode(errors="backslashreplace").decode())


def closing_summary(results: Results) -> str:
    outcomes = sorted(results.outcomes, key=lambda outcome: outcome.stem)
    counts = Counter(outcome.action for outcome in outcomes)
    parts = [f"{counts[action]} {words}" for action, words in _COUNTED.items() if counts[action]]
    lines = [f"{counted(len(outcomes), 'run')}: {', '.join(parts)}."]
    lines += list_concerns({each.stem: each.concerns for each in outcomes})
    if len(outcomes) <= _LISTED:
        lines += [f"  {each.stem}: {each.message}" for each in outcomes if each.action]
    lines += _benefit(outcomes)
    lines += listing("Not converged", [each.stem for each in outcomes if not each.converged])
    lines += listing("With warnings (in the report)", [e.stem for e in outcomes if e.warnings])
    lines += listing("Failed (the cause is above)", [each.stem for each in results.failures])
    lines += results.report_errors
    lines += listing("Report", [str(path.absolute()) for path in results.reports])
    return "\n".join(lines)


def list_concerns(concerns: Mapping[str, Collection[str]]) -> list[str]:
    """List the runs that have each kind of concern."""
    lines = []
    for kind, title in verdict.CONCERN_TITLES.items():
        names = sorted(name for name, kinds in concerns.items() if kind in kinds)
        lines += listing(f"{title} ({counted(len(names), 'run')})", names)
    return lines


def _benefit(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Sum up what cleaning did in the runs that lost no signal, and where a rival does better."""
    sound = [each.benefit for each in outcomes if each.benefit and not verdict.losses(each.benefit)]
    if len(sound) > 1:
        worth = verdict.gain_in_words(median(each.gain for each in sound))
        yield f"Cleaning, for a weak effect in the median of {len(sound)} runs: {worth}."
    if beaten := sum(bool(verdict.better_rivals(each)) for each in sound):
        yield f"Motion parameters or CompCor would do better in {counted(beaten, 'run')}."


def dry_run_listing(requests: Sequence[Request]) -> Iterator[str]:
    """Each run with the files that were matched to it. Nothing is written."""
    n_refused = 0
    for request in requests:
        inputs, memory = request.inputs, expected_memory(request)
        try:
            planned, warnings = _planned(request)
        except LcaError as error:
            planned, warnings, n_refused = f"fail: {error}", inputs.warnings, n_refused + 1
        rows = [
            ("bold", inputs.bold),
            (
                "mask",
                inputs.mask
                or ("none: to be computed" if request.paths.format.has_background else "none"),
            ),
            *([("mesh", next(iter(inputs.meshes.values())))] if inputs.meshes else []),
            *(("sidecar", path) for path in inputs.sidecars or ["none"]),
            *(("events", path) for path in inputs.events or ["none"]),
            ("confounds", inputs.confounds or "none"),
            *([("mixing", inputs.mixing)] if inputs.mixing else []),
            *(("tissue", path) for path in inputs.tissue.values()),
            *(("denoise", path) for path in request.siblings(request.settings)),
            ("memory", f"about {format_size(memory)}" if memory else "unknown"),
            ("output", request.paths.folder),
            ("to do", planned),
            *(("warning", warning) for warning in warnings),
        ]
        yield "\n".join([inputs.stem, *(f"  {name:<10}{value}" for name, value in rows), ""])
    refused = f" {n_refused} would fail." if n_refused else ""
    yield f"{counted(len(requests), 'run')}.{refused} Nothing was written."


def _planned(request: Request) -> tuple[str, tuple[Notice, ...]]:
    plan, warnings = plan_run(request), request.inputs.warnings
    if plan.action is not Action.SKIP:
        from lca_pipeline.pipeline.preview import preview

        plan, warnings = preview(request, plan)
    return _PLANNED[plan.action] + (f", because {plan.reason}" if plan.reason else ""), warnings


def listing(title: str, items: list[str]) -> list[str]:
    if len(items) <= 1:
        return [f"{title}: {item}" for item in items]
    more = [f"  and {len(items) - _LISTED} more"] if len(items) > _LISTED else []
    return [f"{title}:", *(f"  {item}" for item in items[:_LISTED]), *more]
