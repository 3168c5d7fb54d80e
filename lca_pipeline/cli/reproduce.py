"""`lca-fmri reproduce`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from lca_pipeline.cli import options
from lca_pipeline.errors import UsageError

COUNT = click.IntRange(min=1)


@options.command("reproduce")
@click.argument(
    "study",
    type=click.Choice(["distributions", "images", "asymptotics", "mismatch"]),
    metavar="STUDY",
)
@click.argument("output_dir", type=options.OUTPUT_FOLDER)
@click.option(
    "--replicates", type=COUNT, metavar="N", help="Simulated datasets.  [default: 112, 111 or 2000]"
)
@click.option(
    "--methods",
    metavar="NAME...",
    multiple=True,
    help="Methods to compare.  [default: the paper's, and the pooled search]",
)
@click.option(
    "--n-starts",
    type=COUNT,
    metavar="N",
    help="Initializations of each fit.  [default: 20; 3 for asymptotics]",
)
@options.flags_of("random_seed", "nprocs")
@click.option("--overwrite", is_flag=True, help="Discard the replicates that are already done.")
def command(
    study: str,
    output_dir: Path,
    replicates: int | None,
    methods: tuple[str, ...],
    n_starts: int | None,
    overwrite: bool,
    **flags: str | None,
) -> None:
    """Run one of the paper's simulation studies.

    The files go into OUTPUT_DIR/STUDY, and the summary table is printed.

    \b
    distributions  two models, two SNRs and six distributions (section 5)
    images         the images "1", "2 2" and "3 3 3" in smooth noise (section 6)
    asymptotics    the variances of the unmixing matrix (supplement)
    mismatch       the mismatch criterion of each distribution

    The first two take long. Repeat the command to go on after a stop, or to add replicates or
    methods.
    """
    settings = options.resolve_settings(None, flags)

    from lca_pipeline.paper import studies, theory
    from lca_pipeline.paper.designs import STUDIES
    from lca_pipeline.system.limits import available_cpus

    folder, nprocs = output_dir / study, settings.nprocs or available_cpus()
    how = studies.StudyOptions(n_starts or 20, settings.random_seed, nprocs, overwrite)
    if study == "mismatch":
        if replicates or methods or n_starts:
            cause = "mismatch is computed by quadrature, with no replicates, methods or starts"
            raise UsageError(cause, "Leave those options out")
        table = theory.run_mismatch(folder, how.seed)
    elif study == "asymptotics":
        chosen = _known(methods, list(theory.DENSITIES)) or ["logis-lca"]
        how = replace(how, n_starts=n_starts or 3)
        table = theory.run_asymptotics(folder, chosen, replicates or 2000, how)
    else:
        plan = STUDIES[study]
        chosen = _known(methods, [*plan.methods, *plan.extras]) or list(plan.methods)
        table = studies.run_study(plan, folder, chosen, replicates or plan.replicates, how)
    click.echo(table.read_text(encoding="utf-8"), nl=False)


def _known(methods: Sequence[str], known: Sequence[str]) -> list[str]:
    for method in methods:
        if method not in known:
            raise UsageError(
                f"This study has no method {method!r}", f"Choose from {', '.join(known)}"
            )
    return list(dict.fromkeys(methods))
