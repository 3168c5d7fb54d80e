"""`lca-fmri run`, `fit` and `demo`: the commands that decompose runs."""

from pathlib import Path
from typing import Any

import click

from lca_pipeline.cli import options
from lca_pipeline.cli.parsing import LEVELS
from lca_pipeline.settings.options import Stage

_DATASET_ONLY = (*options.of_stages(Stage.SELECT, Stage.GROUP), "denoise_all_spaces")


@options.command("run")
@click.argument("bids_dir", type=options.FOLDER)
@click.argument("output_dir", type=options.OUTPUT_FOLDER)
@click.argument("level", type=click.Choice(LEVELS), default="participant")
@click.option(
    "--export",
    "dest",
    type=options.OUTPUT_FOLDER,
    metavar="DEST",
    help="Also write the dataset again, denoised, to this folder.",
)
@options.dataset_options
@options.setting_options(*options.SETTINGS)
@options.overwrite_option
@options.dry_run_option
def run(
    bids_dir: Path,
    output_dir: Path,
    level: str,
    dest: Path | None,
    derivatives: tuple[str, ...],
    bids_filter_file: Path | None,
    config: str | None,
    overwrite: bool,
    dry_run: bool,
    **flags: Any,
) -> None:
    """Decompose every run of a BIDS dataset, or summarize the group.

    BIDS_DIR is fMRIPrep's output, or a raw dataset that has it in derivatives/fmriprep or in -d.
    Finished runs are skipped. The word `run` may be left out.
    """
    from lca_pipeline.cli.closing import after_run, close_with, close_with_listing, dry_run_listing
    from lca_pipeline.io.bids.layout import open_dataset
    from lca_pipeline.pipeline.batch import dataset_requests, run_dataset

    settings = options.resolve_settings(config, flags)
    selection = options.selection_of(settings, bids_filter_file)
    dataset = open_dataset(bids_dir, derivatives)
    if level == "group":
        if dest:
            raise click.UsageError("--export is for the participant level.")
        from lca_pipeline.group.level import group_listing, run_group

        if dry_run:
            close_with_listing(group_listing(dataset, selection, output_dir, settings))
        page = run_group(dataset, selection, output_dir, settings, overwrite)
        click.echo(f"Report: {page.absolute()}")
        return
    requests = dataset_requests(dataset, selection, output_dir, settings, overwrite)
    if dry_run:
        close_with_listing(dry_run_listing(requests))
    if not dest:
        results = run_dataset(requests)
        close_with(results, after_run(output_dir) if results.reports else [])

    from lca_pipeline.cli.export import after_export
    from lca_pipeline.export.fitting import run_and_export

    results, exported = run_and_export(requests, selection, dest)
    lines = after_export(exported) if exported else []
    close_with(results, lines, is_complete=bool(exported and exported.is_complete))


@options.command("fit")
@click.argument("bold", type=options.FILE_OR_FOLDER)
@click.argument("output_dir", type=options.OUTPUT_FOLDER)
@click.option("--mask", type=options.FILE, help="The brain mask.  [default: computed]")
@click.option(
    "--events",
    type=options.FILE_OR_FOLDER,
    metavar="FILE...",
    multiple=True,
    help="A BIDS events table, or FSL or HCP EV files, or their folder.",
)
@click.option(
    "--confounds", type=options.FILE, help="fMRIPrep's table, or motion from FSL, SPM, AFNI or HCP."
)
@click.option(
    "--mixing",
    type=options.FILE_OR_FOLDER,
    metavar="FILE",
    help="Take these time courses, and search for none: melodic_mix, its .ica folder, or a table.",
)
@options.setting_options(*(name for name in options.SETTINGS if name not in _DATASET_ONLY))
@options.overwrite_option
@options.dry_run_option
def fit(
    bold: Path,
    output_dir: Path,
    mask: Path | None,
    events: tuple[Path, ...],
    confounds: Path | None,
    mixing: Path | None,
    config: str | None,
    overwrite: bool,
    dry_run: bool,
    **flags: Any,
) -> None:
    """Decompose one image outside BIDS.

    BOLD is a 4D NIfTI or Analyze image, a CIFTI dtseries, either hemisphere of a GIFTI or
    FreeSurfer series, or a folder: an HCP run's, a .feat folder, or one of SPM's 3D files. The
    files go directly into OUTPUT_DIR.
    """
    from lca_pipeline.cli.closing import after_fit, close_with, close_with_listing, dry_run_listing
    from lca_pipeline.io.bids.layout import single_run
    from lca_pipeline.pipeline.batch import image_request, run_image
    from lca_pipeline.pipeline.request import with_series_by_default

    settings = options.resolve_settings(config, flags)
    inputs = single_run(bold, mask, events, confounds, mixing)
    request = with_series_by_default(image_request(inputs, output_dir, settings, overwrite))
    if request.inputs.mixing and (settings.compare_ica or flags["n_components"]):
        cause = "With --mixing, leave out --n-components and --compare-ica."
        raise click.UsageError(cause if mixing else f"{cause} It stays until you give --overwrite.")
    if dry_run:
        close_with_listing(dry_run_listing([request]))
    results = run_image(request)
    close_with(results, [] if results.failures else after_fit(request))


@options.command("demo")
@click.argument("folder", metavar="[DIR]", type=options.OUTPUT_FOLDER, default="lca-fmri-demo")
@options.flags_of("nprocs")
def demo(folder: Path, nprocs: str | None) -> None:
    """Simulate a small dataset, run it, and print the report's path.

    The dataset goes into DIR/data and the outputs into DIR/results. DIR is lca-fmri-demo unless
    given. No network is needed.
    """
    from lca_pipeline.cli.closing import close_with
    from lca_pipeline.demo.dataset import run_demo

    close_with(run_demo(folder, options.resolve_settings(None, {"nprocs": nprocs})))
