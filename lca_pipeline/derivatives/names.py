"""Every output name, in one place."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lca_pipeline.io.formats import CIFTI, GIFTI, NIFTI, ImageFormat, format_of, image_files

RECORD_ENDING = "_desc-lca_decomposition.json"
FAILURE_ENDING = "_desc-lca_failure.json"
REGRESSED_KINDS = ("volume", "unsmoothed")

# What released BIDS has no name for. The validator matches no pattern with a final slash, or
# with a star in its middle.
BIDS_IGNORE = (
    "*.html",
    "group",
    "logs",
    "code",
    "*.ica",
    "*.npz",
    "*.yaml",
    "*.dscalar.nii",
    "*.dtseries.nii",
    "*_hemi-*",
    "*_space-fsLR_*",
    "*_space-cifti_*",
    "*_den-*",
    "*_cohort-*",
    "*_clusters.*",
    "*_components.*",
    "*_decomposition.json",
    "*_design.tsv",
    "*_failure.json",
    "*_labels.tsv",
    "*_mean.nii.gz",
    "*_metrics.*",
    "*_mixing.tsv",
    "*_review.json",
    "*_statmap.*",
    "*_timeseries.*",
)


def component_names(count: int) -> list[str]:
    """`lca_001` and on: components are numbered from 1 everywhere."""
    return [f"lca_{number:03d}" for number in range(1, count + 1)]


def report_path(output_dir: Path, subject: str | None, stem: str = "") -> Path:
    """A participant's report, or that of one image which `fit` put directly into the folder."""
    return output_dir / (f"sub-{subject}.html" if subject else f"{stem}.html")


def sidecar(path: Path) -> Path:
    """The JSON file that describes an image or a table."""
    head, _, suffix = path.name.rpartition("_")
    return path.with_name(f"{head}_{suffix.split('.')[0]}.json")


def is_denoised(name: str) -> bool:
    """Tell whether a run's file is a denoised series, or describes one."""
    return name.rpartition("_desc-")[2].split("_")[0].endswith(("Denoised", "adaptiveDof"))


class _File:
    """A property that names a run's file."""

    def __init__(self, suffix: str, desc: str = "lca") -> None:
        self.suffix, self.desc = suffix, desc

    def __get__(self, paths: "RunPaths", owner: type) -> Path:
        return paths.file(self.suffix, self.desc)


@dataclass(frozen=True)
class RunPaths:
    """The files of one run. `folder` is `sub-X/[ses-Y/]func`, or the output folder for `fit`."""

    folder: Path
    stem: str
    format: ImageFormat = NIFTI

    record = _File("decomposition.json")  # written last: it marks the run complete
    failure = _File("failure.json")
    components = _File("components")
    thresholded = _File("components", "lcaThresholded")
    fdr = _File("components", "lcaFdr")
    ica_components = _File("components", "ica")
    mask = _File("mask")
    mean = _File("mean")
    adaptive_dof = _File("statmap", "adaptiveDof")
    clusters = _File("clusters.tsv")
    mixing = _File("mixing.tsv")
    metrics = _File("metrics.tsv")
    review = _File("review.json")  # what people decided; the only file that is theirs
    design = _File("design.tsv")
    meshes = _File("mesh.npz")  # the participant's own surfaces, where the run has them
    fit_arrays = _File("fit.npz")
    quality = _File("quality.npz")
    adaptive = _File("adaptive.npz")  # the effect of adaptive denoising; needs no new fit
    sample = _File("sample.npz")  # the voxels in which the benefit is measured
    parcels = _File("parcels.npz")  # for the group level's connectomes
    task_maps = _File("taskmaps.npz")  # z maps before and after denoising
    measures = _File("measures.npz")  # the metrics in full precision, the task and the motion
    regressors = _File("timeseries.tsv")
    dropped_regressors = _File("timeseries.tsv", "lcaDropped")
    systemic = _File("timeseries.tsv", "lcaSystemic")
    xcpd_config = _File("xcpdAggr.yaml")
    labels_download = _File("labels.tsv")  # the name under which the report offers edited labels

    @classmethod
    def of_series(cls, folder: Path, stem: str, series: Path) -> "RunPaths":
        """Name a run's files, with images in the format that suits the series."""
        return cls(folder, stem, format_of(series))

    def file(self, suffix: str, desc: str = "lca") -> Path:
        """Name a file of this run. A suffix with no extension is an image in the run's format."""
        stem, kind = self.stem, self.format
        if "." not in suffix:
            stem = kind.stem(stem)
            suffix += kind.series_extension if suffix == "bold" else kind.maps_extension
        return self.folder / f"{stem}_desc-{desc}_{suffix}"

    @property
    def melodic(self) -> Path:
        return self.folder / f"{self.stem}_desc-lca.ica"

    @property
    def of_thresholds(self) -> tuple[Path, ...]:
        return (*image_files(self.thresholded, self.fdr), self.clusters, sidecar(self.clusters))

    @property
    def of_fit(self) -> tuple[Path, ...]:
        """The files that only a new fit can make again."""
        images = image_files(self.components, self.ica_components, self.mask, self.mean)
        return (*images, self.fit_arrays, self.quality)

    @property
    def of_regression(self) -> tuple[Path, ...]:
        return image_files(*(path for kind in REGRESSED_KINDS for path in self.regressed(kind)))

    def regressed(self, kind: str) -> tuple[Path, ...]:
        """The maps in the unsmoothed series, or those in the volume series with its mean."""
        if kind == "unsmoothed":
            return (self.file("components", "lcaUnsmoothed"),)
        return self.file("components.nii.gz", "lcaVolume"), self.file("mean.nii.gz", "lcaVolume")

    def denoised(self, method: str) -> Path:
        """For the run's other spaces, ask a `RunPaths` with their stem."""
        return self.file("bold", f"{method}Denoised")

    def superseded_labels(self, fit_id: str) -> Path:
        """Where edited labels are kept when another fit takes the place of theirs."""
        return self.file("labels.tsv", f"lcaEdited{fit_id}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle also release 0.2's models, which hold two flags in place of the format."""
        earlier = stored_format(state.pop("is_cifti", False), state.pop("is_gifti", False))
        self.__dict__.update({"format": earlier} | state)


def stored_format(cifti: bool, gifti: bool) -> ImageFormat:
    """Return the format that a record's `Cifti` and `Gifti` stand for."""
    return CIFTI if cifti else GIFTI if gifti else NIFTI
