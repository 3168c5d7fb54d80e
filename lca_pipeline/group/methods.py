"""The study's methods paragraph. It is made from the records, and says only what was done."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from lca_pipeline.group.dual.section import Section
from lca_pipeline.group.files import GroupMaps, RunRow
from lca_pipeline.group.grids import count_participants
from lca_pipeline.report.methods import Methods, cleaning_sentences, with_references
from lca_pipeline.system.atomic import write_text
from lca_pipeline.system.text import counted


def describe_study(
    rows: Sequence[RunRow], maps: Sequence[GroupMaps], sections: Sequence[Section]
) -> Methods:
    records = [row.result for row in rows if row.status == "done"]
    sentences = [*_opening(rows), *cleaning_sentences(records), *_group_level(maps, sections)]
    return with_references(" ".join(sentences))


def write_methods(path: Path, methods: Methods) -> None:
    references = "".join(f"- {reference}\n" for reference in methods.references)
    write_text(path, f"# Methods\n\n{methods.text}\n\n## References\n\n{references}")


def _opening(rows: Sequence[RunRow]) -> Iterator[str]:
    done = [row for row in rows if row.status == "done"]
    versions = " and ".join(sorted({row.result.versions["lca-fmri"] for row in done}))
    runs, people = counted(len(done), "run"), counted(count_participants(done), "participant")
    yield f"We analysed {runs} of {people} with lca-fmri {versions}; means are over runs."
    if left := sum(bool(row.stem) for row in rows) - len(done):
        yield f"A further {counted(left, 'run')} had no result."


def _group_level(maps: Sequence[GroupMaps], sections: Sequence[Section]) -> Iterator[str]:
    for found in maps:
        count = counted(len(found.prevalence), "group component")
        chosen = ", as many as exceeded chance in a spin test" if found.chance else ""
        yield (
            f"In {found.paths.stem.removeprefix('space-')}, the signal maps were pooled, reduced "
            f"by principal component analysis, and unmixed by LCA into {count}{chosen}."
        )
    for record in (section.record for section in sections if not section.outdated):
        shrunk = f" Partial correlations were shrunk by {record['Shrinkage']:g}."
        yield (
            f"Dual regression (Nickerson et al., 2017) on {counted(record['NumberOfMaps'], 'map')} "
            f"gave the time courses and maps of {counted(record['NumberOfRuns'], 'run')}, from "
            f"denoised series ({', '.join(record['Denoising'])}) that were high-passed at "
            f"{record['HighPass']:g} Hz and scaled to one intensity, with time courses at unit "
            f"variance in the second stage.{shrunk if record['Shrinkage'] else ''}"
        )
