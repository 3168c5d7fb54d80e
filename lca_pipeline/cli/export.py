"""`lca-fmri export`."""

import shlex
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lca_pipeline.cli import options
from lca_pipeline.settings.methods import METHODS, RECOMMENDED
from lca_pipeline.settings.options import Stage

if TYPE_CHECKING:
    from lca_pipeline.export.command import Exported


@options.command("export")
@click.argument("output_dir", type=options.FOLDER)
@click.argument("dest", type=options.OUTPUT_FOLDER)
@click.option(
    "--denoising-method",
    "method",
    type=click.Choice(list(METHODS)),
    help=f"The method. It need not have been asked for before.  [default: {RECOMMENDED}]",
)
@click.option(
    "--copy/--no-copy",
    default=None,
    help="Also take the exported participants' FreeSurfer folders.",
)
@click.option("--bids-dir", type=options.FOLDER, help="Where the input dataset is now.")
@click.option("--dry-run", is_flag=True, help="List what would be written, replaced and removed.")
@options.setting_options(*options.of_stages(Stage.SELECT), "nprocs")
def command(
    output_dir: Path,
    dest: Path,
    method: str | None,
    copy: bool | None,
    bids_dir: Path | None,
    dry_run: bool,
    config: str | None,
    **flags: Any,
) -> None:
    """Write the preprocessed dataset again, denoised.

    DEST gets every series of each run in OUTPUT_DIR, denoised under its own name, with confounds
    to match and copies of the rest. Give it to whatever reads fMRIPrep's output. Repeat the command
    after a change of labels; the method and --copy stay as they were. Of --config, only the
    selection and nprocs are used. The exit code is 1 if a selected run or series is left out.
    """
    settings = options.resolve_settings(config, flags)

    from lca_pipeline.cli.closing import echo, list_concerns
    from lca_pipeline.export.command import export_dataset, target_for
    from lca_pipeline.pipeline.batch import total_cpus

    selection = options.selection_of(settings, None)
    target = replace(
        target_for(output_dir, dest, method, copy), space=selection.space, dry_run=dry_run
    )
    done = export_dataset(target, selection, total_cpus(settings), bids_dir)
    context = click.get_current_context()
    if dry_run:
        for name, verb in sorted(done.changes.items()):
            echo(f"{verb:<11}{name}")
        echo(f"{_counts(done)} Nothing was written.")
    elif context.meta["verbosity"] >= 0:
        concerns = list_concerns({run.name: run.concerns for run in done.runs})
        echo("\n".join([_counts(done), *concerns, *_result_lines(done)]))
    context.exit(0 if done.is_complete else 1)


def after_export(done: "Exported") -> list[str]:
    """Name the export of `run --export`, and the command that brings it up to date."""
    command = shlex.join(["lca-fmri", "export", str(done.target.output_dir), str(done.target.dest)])
    step = "Next: analyse it as you would fMRIPrep's output. After a change of labels, run"
    return [*_result_lines(done), f"{step} `{command}`."]


def _result_lines(done: "Exported") -> list[str]:
    """Name what is missing from the export, what was set aside, and then its folder."""
    from lca_pipeline.cli.closing import listing
    from lca_pipeline.export.changes import ASIDE, SET_ASIDE
    from lca_pipeline.export.run import KEPT, LEFT_OUT

    def named(state: str) -> list[str]:
        return sorted(run.name for run in done.runs if run.state == state)

    series = sorted(name for run in done.runs for name in run.left_out)
    aside = done.target.dest / ASIDE
    moved = sorted(Path(name).name for name, verb in done.changes.items() if verb == SET_ASIDE)
    return [
        *listing("Kept, but cannot be made again (the cause is above)", named(KEPT)),
        *listing("Left out (the cause is above)", [*named(LEFT_OUT), *series]),
        *listing("Other files are missing (the cause is above)", done.errors),
        *listing("Set aside, as out of date or changed", moved),
        *(
            [f"Files that were set aside are in {aside}. Delete it before you share the export."]
            if aside.exists()
            else []
        ),
        f"Export: {done.target.dest}",
    ]


def _counts(done: "Exported") -> str:
    from lca_pipeline.export.run import CURRENT, KEPT, LEFT_OUT, REMOVED, WRITTEN
    from lca_pipeline.system.text import counted

    counts = Counter(run.state for run in done.runs)
    words = {WRITTEN: f"{WRITTEN} by {done.target.method}"}
    states = (WRITTEN, CURRENT, KEPT, LEFT_OUT, REMOVED)
    parts = [f"{counts[state]} {words.get(state, state)}" for state in states if counts[state]]
    return f"{counted(len(done.runs), 'run')}: {', '.join(parts) or 'nothing to denoise'}."
