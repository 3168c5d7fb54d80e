"""`lca-fmri submit`."""

import os
from pathlib import Path
from typing import Any

import click

from lca_pipeline.cli import options
from lca_pipeline.errors import UsageError

_SETTINGS = [name for name in options.SETTINGS if name not in ("nprocs", "omp_nthreads")]


@options.command("submit")
@click.argument("bids_dir", type=options.FOLDER)
@click.argument("output_dir", type=options.OUTPUT_FOLDER)
@click.option("--partition", metavar="NAME", help="Slurm's partition.")
@click.option("--account", metavar="NAME", help="The account to charge.")
@click.option(
    "--max-concurrent",
    type=click.IntRange(min=1),
    metavar="N",
    help="Run at most N tasks at once.  [default: no limit]",
)
@click.option(
    "--max-tasks",
    type=click.IntRange(min=1),
    metavar="N",
    help="Queue at most N tasks, which share the participants.  [default: Slurm's limit]",
)
@click.option(
    "--sbatch-option",
    metavar="OPTION...",
    multiple=True,
    help="A further option, as in --sbatch-option=--qos=long. Its --mem and --time replace ours.",
)
@click.option(
    "--container",
    metavar="IMAGE",
    help="Run in this Apptainer or Singularity image.  [default: in this environment]",
)
@click.option(
    "--export",
    "dest",
    type=options.OUTPUT_FOLDER,
    metavar="DEST",
    help="Let each task also export its participant to this folder.",
)
@click.option(
    "--nprocs",
    "--n-cpus",
    metavar="N",
    help="CPUs of each task, for one run at a time.  [default: 1]",
)
@options.dataset_options
@options.setting_options(*_SETTINGS)
@options.overwrite_option
@click.option("--dry-run", is_flag=True, help="Print the sbatch script, and write nothing.")
def command(
    bids_dir: Path,
    output_dir: Path,
    partition: str | None,
    account: str | None,
    max_concurrent: int | None,
    max_tasks: int | None,
    sbatch_option: tuple[str, ...],
    container: str | None,
    dest: Path | None,
    derivatives: tuple[str, ...],
    bids_filter_file: Path | None,
    config: str | None,
    overwrite: bool,
    dry_run: bool,
    **flags: Any,
) -> None:
    """Run a study on Slurm.

    There is an array task for each participant, and then the group step. Memory and time are
    estimated and checked against the partition, and the settings are frozen in the script. Call it
    again to submit only those who are neither finished nor queued.
    """
    from lca_pipeline.io.bids.layout import open_dataset
    from lca_pipeline.slurm import submit
    from lca_pipeline.slurm.command import with_plain_paths
    from lca_pipeline.slurm.progress import Study
    from lca_pipeline.slurm.script import SbatchOption, parse_option

    settings = with_plain_paths(options.resolve_settings(config, flags))
    named = {"--partition": partition, "--account": account}
    chosen = [SbatchOption(name, value) for name, value in named.items() if value]
    chosen += map(parse_option, sbatch_option)
    cluster = submit.Cluster(tuple(chosen), max_concurrent, _image(container), max_tasks)
    dataset = open_dataset(bids_dir, derivatives)
    selection = options.selection_of(settings, bids_filter_file)
    study = Study(bids_dir, dataset, selection, output_dir.resolve(), settings, overwrite)
    if dest:
        from lca_pipeline.slurm.exporting import with_export

        study = with_export(study, dest.resolve())
    # As bytes, since a path need not be valid UTF-8.
    if dry_run:
        click.echo(os.fsencode(submit.dry_run(study, cluster)), nl=False)
    else:
        click.echo(os.fsencode("\n".join(submit.submit(study, cluster))))


def _image(container: str | None) -> Path | None:
    if container is None:
        return None
    if "://" in container:
        raise UsageError(
            f"--container {container} is an address, which every task would download",
            "Fetch it once with `apptainer pull`, and give the .sif file",
        )
    if not Path(container).exists():
        remedy = "Build it with `apptainer build lca-fmri.sif Singularity.def`"
        raise UsageError("There is no such image", remedy, container)
    return Path(container)
