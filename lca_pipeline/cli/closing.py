"""How `run`, `fit` and `demo` end."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NoReturn

import click

from lca_pipeline.errors import LcaError, Notice
from lca_pipeline.pipeline.batch import Results, expected_memory
from lca_pipeline.pipeline.plan import Action, plan_run
from lca_pipeline.pipeline.request import Request
from lca_pipeline.system.text import counted, format_size

_LISTED = 10
_COUNTED = {
    Action.FIT: "fitted",
    Action.UPDATE: "updated without a new fit",
    Action.SKIP: "skipped as already finished",
    None: "failed",
}
_CONCERNS = {
    "motion": "Too much head motion",
    "degrees_of_freedom": "Denoising takes many degrees of freedom",
    "dvars": "Denoising raises DVARS",
    "few_voxels": "Too few voxels for auto",
    "no_component": "No component",
}
_PLANNED = {Action.FIT: "fit", Action.UPDATE: "redo what follows the fit", Action.SKIP: "skip"}


def close_with(results: Results) -> NoReturn:
    """The summary goes to standard output, and the exit code says whether all went well."""
    context = click.get_current_context()
    if context.meta["verbosity"] >= 0:
        echo(closing_summary(results))
    context.exit(results.exit_code)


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
    if len(outcomes) <= _LISTED:
        lines += [f"  {each.stem}: {each.message}" for each in outcomes if each.action]
    for kind, title in _CONCERNS.items():
        stems = [each.stem for each in outcomes if kind in each.concerns]
        lines += listing(f"{title} ({counted(len(stems), 'run')})", stems)
    lines += listing("Not converged", [each.stem for each in outcomes if not each.converged])
    lines += listing("With warnings (in the report)", [e.stem for e in outcomes if e.warnings])
    lines += listing("Failed (the cause is above)", [each.stem for each in results.failures])
    lines += results.report_errors
    lines += listing("Report", [str(path.absolute()) for path in results.reports])
    return "\n".join(lines)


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
