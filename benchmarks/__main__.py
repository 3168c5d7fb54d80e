"""`python -m benchmarks [NAME ...]` prints each benchmark's figures as a Markdown table."""

import tempfile
from importlib import import_module
from pathlib import Path

import click

from benchmarks.data import FOLDERS

NAMES = (
    "planted",
    "benefit",
    "real",
    "outcomes",
    "recipes",
    "events",
    "speed",
    "commands",
    "paper_size",
    "step",
    "scaling",
    "estimate",
    "dimension",
    "stability",
    "surfaces",
    "startup",
    "loading",
    "report",
    "review",
    "denoise",
    "export",
    "labels",
    "volume_beside",
    "maps",
    "classifier",
    "group",
    "dual_regression",
    "motion",
)
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option(
    "--data", type=_FOLDER, help="A preprocessed BIDS dataset, for the benchmarks of real runs."
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="lca-fmri's output for --data, which `outcomes` then need not make. A new folder is kept.",
)
@click.option("--mni", type=_FOLDER, help="Real runs in MNI space at 2 mm, for `speed`.")
@click.option("--full", type=_FOLDER, help="The same with data all around the brain, for `speed`.")
@click.option(
    "--scratch", type=_FOLDER, help="Work here, and keep the inputs that `commands` simulates."
)
@click.option("--peers", type=_FOLDER, help="MELODIC's and ICA-AROMA's results for --data.")
@click.option("--smoothed", type=_FOLDER, help="Like --out, from smoothed data, for `labels`.")
@click.option(
    "--labelled",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The labelled time courses that training/temporal_score.py describes, for `labels`.",
)
def main(names: tuple[str, ...], **folders: Path | None) -> None:
    FOLDERS.update(folders)
    with tempfile.TemporaryDirectory(prefix="lca-benchmarks-") as temporary:
        for name in names or NAMES:
            benchmark = import_module(f"benchmarks.{name}")
            print(f"\n## {name}\n\n{benchmark.__doc__}\n", flush=True)
            benchmark.main(folders["scratch"] or Path(temporary))


if __name__ == "__main__":
    main()
