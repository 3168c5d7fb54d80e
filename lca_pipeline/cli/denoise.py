"""`lca-fmri denoise` and `train`: the commands that work on finished runs."""

from pathlib import Path
from typing import Any

import click

from lca_pipeline.cli import options
from lca_pipeline.settings.options import Stage


@options.command("denoise")
@click.argument("output_dir", type=options.FOLDER)
@click.option(
    "--labels",
    "label_files",
    type=options.FILE,
    metavar="FILE...",
    multiple=True,
    help="The report's download, a metrics table, a label file of FSLeyes or FIX, or tedana's "
    "metrics. Only the runs that they belong to are touched.",
)
@click.option("--bids-dir", type=options.FOLDER, help="Where the input dataset is now.")
@click.option("--bold", type=options.FILE, help="Where the input series of one run is now.")
@click.option(
    "--override-review",
    is_flag=True,
    help="Let the rules or the classifier change labels that a person accepted. Edits stay.",
)
@options.setting_options(*options.of_stages(Stage.SELECT, Stage.LABEL, Stage.WRITE), "nprocs")
def denoise(
    output_dir: Path,
    label_files: tuple[Path, ...],
    bids_dir: Path | None,
    bold: Path | None,
    override_review: bool,
    config: str | None,
    **flags: Any,
) -> None:
    """Apply stored or edited labels, with no new fit.

    Rewrites the tables, regressors, denoised series and reports in OUTPUT_DIR. Without --labels,
    the labels are those in each run's metrics table. Settings that are not given stay as they
    were; of --config, only the selection, the labelling, the outputs and nprocs are used.
    """
    if bids_dir and bold:
        raise click.UsageError("Give --bids-dir or --bold, not both.")
    settings = options.resolve_settings(config, flags)

    from lca_pipeline.pipeline.relabel.command import denoise_runs
    from lca_pipeline.pipeline.request import MovedInputs

    selection, moved = options.selection_of(settings, None), MovedInputs(bids_dir, bold)
    done = denoise_runs(output_dir, selection, settings, label_files, moved, override_review)
    lines = [*done.lines, *(f"Report: {path.absolute()}" for path in done.reports)]
    lines += [f"Failed (the cause is above): {stem}" for stem in done.failed]
    click.echo("\n".join(lines), err=True)
    if done.failed:
        raise click.exceptions.Exit(1)


@options.command("train")
@click.argument("output_dir", type=options.FOLDER)
@click.argument("model", metavar="MODEL.json", type=click.Path(dir_okay=False, path_type=Path))
@options.flags_of(*options.of_stages(Stage.SELECT))
def train(output_dir: Path, model: Path, **flags: Any) -> None:
    """Learn labels from the runs that you have reviewed.

    A run in OUTPUT_DIR counts once you have applied its labels with `denoise`, from a file or from
    its edited metrics table. Use the model with --classifier.
    """
    selection = options.selection_of(options.resolve_settings(None, flags), None)

    from lca_pipeline.pipeline.relabel.train import summary, train_classifier

    click.echo("\n".join(summary(train_classifier(output_dir, selection, model))))
    click.echo(f"Model: {model.absolute()}")
