"""`lca-fmri table`."""

from pathlib import Path
from typing import Any

import click

from lca_pipeline.cli import options


@options.command("table")
@click.argument("file", type=options.FILE)
@click.argument("output_dir", type=options.OUTPUT_FOLDER)
@click.option(
    "--color-by", metavar="COL", help="Colour the plots by this column, and do not fit it."
)
@click.option("--ignore", metavar="COL...", multiple=True, help="Columns to leave out.")
@options.flags_of("n_components", "density", "search", "n_starts", "random_seed", "nprocs")
@click.option("--overwrite", is_flag=True, help="Replace files that are not an earlier result.")
def command(
    file: Path,
    output_dir: Path,
    color_by: str | None,
    ignore: tuple[str, ...],
    overwrite: bool,
    **flags: Any,
) -> None:
    """Find the non-Gaussian components of a CSV or TSV table.

    Samples are in rows. Writes the components, loadings and densities, and a report with scatter
    plots beside those of PCA and PCA+ICA. Prints the report's path.
    """
    settings = options.resolve_settings(None, flags)

    from lca_pipeline.lca.options import SearchOptions
    from lca_pipeline.system.limits import available_cpus
    from lca_pipeline.table.analysis import run_table

    search = SearchOptions.of(settings, settings.nprocs or available_cpus())
    report = run_table(
        file, output_dir, search, ignore=ignore, color_by=color_by, overwrite=overwrite
    )
    click.echo(report)
