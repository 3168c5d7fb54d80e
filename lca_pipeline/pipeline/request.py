"""What a command asks of one run: a `Request` from `run` or `fit`, a `Revision` from `denoise`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import InputFile, Origin, Role, read_record
from lca_pipeline.errors import Notice, OutputError
from lca_pipeline.io.bids.layout import Dataset, RunInputs
from lca_pipeline.io.bids.names import output_stem
from lca_pipeline.io.formats import image_files
from lca_pipeline.settings import Settings

if TYPE_CHECKING:
    from lca_pipeline.io.labels import LabelFile


@dataclass(frozen=True)
class Request:
    """A run as it is found among the inputs, which may be fitted."""

    inputs: RunInputs
    output_dir: Path
    paths: RunPaths
    settings: Settings  # as given; a stored run keeps its own for the rest
    dataset: Dataset
    overwrite: bool = False

    @property
    def subject(self) -> str | None:
        """Whose report shows the run; None for an image that has a report of its own."""
        return self.inputs.subject

    def siblings(self, settings: Settings) -> list[Path]:
        """Return the run's series in other spaces, if they are to be denoised too."""
        wanted = settings.denoise_all_spaces and settings.denoising_method
        return [sibling.bold for sibling in self.inputs.siblings] if wanted else []

    def origin(self, settings: Settings) -> Origin:
        """Describe the input files as they are now."""
        files = (InputFile.of(role, p, self.dataset.uri(p)) for role, p in self._files(settings))
        return Origin(
            subject=self.subject,
            entities=dict(self.inputs.entities),
            preprocessed=self.inputs.preprocessed,
            inputs=tuple(files),
        )

    def _files(self, settings: Settings) -> Iterator[tuple[Role, Path]]:
        run = self.inputs
        by_role: dict[Role, list[Path | None]] = {
            "bold": [file for f in run.volumes or [run.bold] for file in (f, *_other_half(f))],
            "mask": [run.mask, *_other_half(run.mask)],
            "mixing": [run.mixing],
            "sidecar": [*run.sidecars],
            "events": [*run.events],
            "confounds": [run.confounds],
            "tissue": [*run.tissue.values()],
            "volume": [*run.volume.files] if run.volume and settings.regressed_maps else [],
            "sibling": [file for series in self.siblings(settings) for file in image_files(series)],
            "mesh": [file for surface in run.meshes.values() for file in image_files(surface)],
        }
        return ((role, path) for role, paths in by_role.items() for path in paths if path)


@dataclass(frozen=True)
class MovedInputs:
    """Where the user says that a stored run's input is now."""

    bids_dir: Path | None = None
    bold: Path | None = None


@dataclass(frozen=True)
class Revision:
    """A stored run that is to get other labels or outputs. Its fit and side files are not read."""

    paths: RunPaths
    settings: Settings  # as given
    moved: MovedInputs = MovedInputs()
    label_file: "LabelFile | None" = None
    override_review: bool = False  # the rules may change labels that a person only accepted


def request_for(
    inputs: RunInputs,
    output_dir: Path,
    settings: Settings,
    dataset: Dataset,
    overwrite: bool = False,
) -> Request:
    """Name a run's outputs. A stored fit keeps its name and, unless overwritten, its mask."""
    paths = RunPaths.of_series(output_dir / inputs.folder, inputs.stem, inputs.bold)
    plain = replace(paths, stem=output_stem(inputs.bold, in_dataset=False))
    if inputs.subject and plain.components.exists():
        paths = plain
    if inputs.mask and inputs.mask in inputs.optional and not overwrite:  # found, and not given
        with suppress(OutputError):
            if read_record(paths.record).origin.mask_computed:
                text = f"The stored fit has a computed mask. --overwrite uses {inputs.mask.name}."
                warnings = (*inputs.warnings, Notice("mask_not_used", text))
                inputs = replace(inputs, mask=None, warnings=warnings)
    return Request(inputs, output_dir, paths, settings, dataset, overwrite)


def _other_half(image: Path | None) -> list[Path]:
    """Return the second file of an Analyze image or a surface pair, as either may change."""
    for half, other in ((".hdr", ".img"), (".img", ".hdr")):
        if image and half in image.suffixes[-2:]:
            head, _, tail = image.name.rpartition(half)
            return [image.with_name(head + other + tail)]
    return list(image_files(image)[1:]) if image else []
