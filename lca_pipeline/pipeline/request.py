"""What `run` or `fit` asks of one run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import InputFile, Origin, Role, read_record
from lca_pipeline.errors import Notice, OutputError, RefusedError
from lca_pipeline.io.bids.layout import Dataset, RunInputs
from lca_pipeline.io.bids.names import output_stem
from lca_pipeline.io.formats import image_files
from lca_pipeline.settings import Settings
from lca_pipeline.settings.methods import RECOMMENDED
from lca_pipeline.system.checksums import fingerprint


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
            "volume": [*run.volume.files] if run.volume else [],
            "sibling": [file for series in self.siblings(settings) for file in image_files(series)],
            "mesh": [file for surface in run.meshes.values() for file in image_files(surface)],
        }
        return ((role, path) for role, paths in by_role.items() for path in paths if path)


@dataclass(frozen=True)
class MovedInputs:
    """Where the user says that a stored run's input is now."""

    bids_dir: Path | None = None
    bold: Path | None = None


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


def with_stored_files(request: Request) -> Request:
    """Give `fit` the files that an earlier call named and this one does not, as settings stay."""
    try:
        origin = read_record(request.paths.record).origin
    except OutputError:
        return request
    inputs = request.inputs
    if request.overwrite or not _is_same_image(origin.files("bold")[0], inputs.bold):
        return request
    roles: tuple[Role, ...] = ("mask", "confounds", "mixing", "events")
    *single, events = ([Path(file.path) for file in origin.files(role)] for role in roles)
    mask, confounds, mixing = (next(filter(Path.exists, paths), None) for paths in single)
    if origin.files("mixing") and not (mixing or inputs.mixing):
        cause = "gave this fit its time courses, and is no longer there"
        remedy = "Give it with --mixing, use `lca-fmri denoise`, or search anew with --overwrite"
        raise RefusedError(cause, remedy, origin.files("mixing")[0].path)
    inputs = replace(
        inputs,
        mask=inputs.mask if inputs.mask not in (None, *inputs.optional) else mask or inputs.mask,
        confounds=inputs.confounds or confounds,
        mixing=inputs.mixing or mixing,
        events=inputs.events or tuple(filter(Path.exists, events)),
    )
    return replace(request, inputs=inputs)


def with_series_by_default(request: Request) -> Request:
    """Let `fit` write the adaptive series, unless this call or the stored run chose a method."""
    chosen = "denoising_method" in request.settings.model_fields_set
    with suppress(OutputError):
        stored = read_record(request.paths.record).resolved_settings()
        chosen |= bool(stored.denoising_method) and not request.overwrite
    update = {} if chosen else {"denoising_method": (RECOMMENDED,)}
    return replace(request, settings=request.settings.model_copy(update=update))


def _is_same_image(stored: InputFile, bold: Path) -> bool:
    return stored.path == str(bold.absolute()) or stored.fingerprint == fingerprint(bold)


def _other_half(image: Path | None) -> list[Path]:
    """Return the second file of an Analyze image or a surface pair, as either may change."""
    for half, other in ((".hdr", ".img"), (".img", ".hdr")):
        if image and half in image.suffixes[-2:]:
            head, _, tail = image.name.rpartition(half)
            return [image.with_name(head + other + tail)]
    return list(image_files(image)[1:]) if image else []
