"""The command that a job runs: which program, on which datasets and with which frozen settings."""

import json
import shlex
import sys
from contextlib import suppress
from pathlib import Path

from lca_pipeline.errors import InputError
from lca_pipeline.io.bids.dataset import RAW
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.atlas import atlas_files
from lca_pipeline.settings import Settings
from lca_pipeline.settings.files import dump_settings
from lca_pipeline.settings.options import OPTIONS
from lca_pipeline.slurm.container import in_container
from lca_pipeline.slurm.progress import Study
from lca_pipeline.slurm.script import Call
from lca_pipeline.system.text import read_json


def call_for(study: Study, image: Path | None) -> Call:
    """Name every dataset outright, as a job may not find one by the links that led us to it."""
    bids_dir, roots = study.dataset.raw or study.bids_dir.resolve(), study.dataset.roots
    options = [
        f"--derivatives={name}={root}"
        for name, root in roots.items()
        if name != RAW and (root != bids_dir or len(study.dataset.derivatives) > 1)
    ]
    options += ["--overwrite"] if study.overwrite else []
    export = (study.export.dest, study.export.method) if study.export else None
    if image:
        datasets = [bids_dir, *roots.values()]
        outputs = [study.output_dir, *(export[:1] if export else ())]
        program = in_container(image, datasets, _named_files(study.settings), outputs)
    else:
        program = _this_program()
    files = _frozen_files(study.settings, study.selection.filter_file)
    return Call(program, bids_dir, study.output_dir, tuple(options), files, export)


def with_plain_paths(settings: Settings) -> Settings:
    """Take `..` out of the settings' paths: the folder that it leaves may not be mounted."""
    files = {name: file for name, file in _file_settings(settings).items() if ".." in file.parts}
    plain = {name: str(file.parent.resolve() / file.name) for name, file in files.items()}
    return settings.model_copy(update=plain)


def _file_settings(settings: Settings) -> dict[str, Path]:
    names = (name for name, declared in OPTIONS.items() if declared.value == "FILE")
    return {name: Path(file) for name in names if (file := getattr(settings, name))}


def _named_files(settings: Settings) -> list[Path]:
    """Return the files that the settings name, with their other hemispheres and tables."""
    files = list(_file_settings(settings).values())
    with suppress(InputError):  # the run will report it
        files += image_files(*files)
        files += atlas_files(Path(settings.atlas)) if settings.atlas else []
    return files


def _this_program() -> list[str]:
    """Script lines that call this installation by its full path, with no activated environment."""
    script = Path(sys.executable).with_name("lca-fmri")
    words = [str(script)] if script.is_file() else [sys.executable, "-m", "lca_pipeline"]
    return [f"lca_fmri=({shlex.join(words)})"]


def _frozen_files(settings: Settings, filter_file: Path | None) -> dict[str, tuple[str, str]]:
    """Only the settings that were given: a default, spelt out, would replace a run's own value."""
    cpus = settings.nprocs or 1
    # All CPUs go to one run at a time, as the memory that we ask for is that of one run.
    of_a_job = {"participant_label": (), "nprocs": cpus, "omp_nthreads": cpus}
    lines = dump_settings(settings.model_copy(update=of_a_job), only_given=True).split("\n")
    text = "\n".join(line for line in lines if line and not line.lstrip().startswith("#"))
    files = {"--config": ("settings.yaml", text)}
    if filter_file:
        files["--bids-filter-file"] = ("filter.json", json.dumps(read_json(filter_file), indent=2))
    return files
