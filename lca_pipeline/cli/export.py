"""`lca-fmri export`."""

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
@click.option("--copy/--no-copy", default=None, help="Copy the other files, and make no links.")
@click.option("--bids-dir", type=options.FOLDER, help="Where the input dataset is now.")
@options.setting_options(*options.of_stages(Stage.SELECT), "nprocs")
def command(
    output_dir: Path,
    dest: Path,
    method: str | None,
    copy: bool | None,
    bids_dir: Path | None,
    config: str | None,
    **flags: Any,
) -> None:
    """Write the preprocessed dataset again, denoised.

    DEST gets every series of each run in OUTPUT_DIR, denoised under its own name, with confounds
    to match and links to the rest. Give it to whatever reads fMRIPrep's output. Repeat the command
    after a change of labels; the method and --copy stay as they were. Of --config, only the
    selection and nprocs are used. The exit code is 1 if a selected run or series is left out.
    """
    settings = options.resolve_settings(config, flags)

    from lca_pipeline.cli.closing import echo
    from lca_pipeline.export.command import export_dataset
    from lca_pipeline.pipeline.batch import total_cpus

    selection = options.selection_of(settings, None)
    done = export_dataset(output_dir, dest, selection, method, copy, bids_dir, total_cpus(settings))
    context = click.get_current_context()
    if context.meta["verbosity"] >= 0:
        echo(_summary(done))
    context.exit(0 if done.is_complete else 1)


def _summary(done: "Exported") -> str:
    from lca_pipeline.cli.closing import listing
    from lca_pipeline.system.text import counted

    failed = sorted(run.name for run in done.runs if run.error)
    written = sum(run.was_written for run in done.runs)
    counts = {
        f"denoised by {done.target.method}": written,
        "up to date": len(done.runs) - written - len(failed),
        "left out": len(failed),
    }
    parts = ", ".join(f"{count} {words}" for words, count in counts.items() if count)
    series = sorted(name for run in done.runs for name in run.left_out)
    return "\n".join(
        [
            f"{counted(len(done.runs), 'run')}: {parts}.",
            *listing("Left out (the cause is above)", [*failed, *series]),
            *listing("Other files are missing (the cause is above)", done.errors),
            f"Export: {done.target.dest}",
        ]
    )
