"""Files for other tools: confounds tables, XCP-D's YAML, and a MELODIC folder for FSLeyes."""

import hashlib
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import RunPaths, sidecar
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import Notice
from lca_pipeline.fmri.gaps import filled
from lca_pipeline.fmri.labels.assign import NOISE
from lca_pipeline.fmri.metrics.temporal import power_spectrum
from lca_pipeline.fmri.series import Timing
from lca_pipeline.io.fix_labels import format_fix_labels
from lca_pipeline.io.formats import CIFTI, NIFTI
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.system.atomic import atomic, write_text

NO_NOISE = "lca_none"
# XCP-D starts from the entities of the series that it cleans, and these may differ from ours.
_SPATIAL_ENTITIES = ("space", "cohort", "res", "den")
_XCPD_HEADER = """\
# xcp_d FMRIPREP_DIR XCPD_DIR participant --mode linc --file-format {file_format} \\
#     --dummy-scans {dummy_scans} --datasets lca=OUTPUT_DIR --nuisance-regressors THIS_FILE
# This one file serves every run that was decomposed in the same space.
# These `aggr` regressors suit connectivity. They do little for task maps.
# The best cleaning, `adaptive`, is no set of regressors: `lca-fmri export` hands it to XCP-D.
"""
_XCPD_DESCRIPTION = (  # XCP-D copies it into its methods text
    "The time courses of the components that lca-fmri labelled noise were selected as nuisance "
    "regressors, along with one indicator for each volume that was left out of the decomposition."
)

LABELS = "labels.txt"
_CHECKSUM = ".labels.sha256"  # of the label file as we wrote it
_CLASSES = {
    "stripes": "MRI",
    "one_slice": "MRI",
    "edge": "Movement",
    "crescent": "Movement",
    "motion": "Movement",
    "white_matter": "White matter",
}
_README = """\
Components of lca-fmri in MELODIC's layout. To review them, in this folder:

    fsleyes --scene melodic -ad .

Load labels.txt, save your changes under a new name in this folder, and apply them with

    lca-fmri denoise OUTPUT_DIR --labels YOUR_FILE

melodic_IC holds maps with mean 0 and variance 1, not z statistics.
filtered_func_data is not the series: it is the mean image twice, and tells FSLeyes the TR.
"""


def write_regressors(
    path: Path, timecourses: NDArray[np.float64], reasons: Mapping[str, str], description: str
) -> None:
    """A row for each input volume and a column for each key of `reasons`, with a sidecar."""
    columns = {name: f"{description} {reason.rstrip('.')}." for name, reason in reasons.items()}
    if not columns:  # no reader accepts a table without columns
        columns = {NO_NOISE: "No component is labelled noise. These zeros change no regression."}
        timecourses = np.zeros((len(timecourses), 1))
    _write_table(path, timecourses, columns)


def write_dropped(path: Path, n_volumes: int, dropped: Sequence[int]) -> None:
    """The noise regressors are 0 in these volumes, and XCP-D can cut only leading ones."""
    columns = {
        f"dropped_{volume:03d}": f"1 in volume {volume} (from 0), which was left out of the fit."
        for volume in dropped
    } or {"dropped_none": "No volume was left out. These zeros change no regression."}
    _write_table(path, np.equal.outer(np.arange(n_volumes), dropped or [-1]).astype(float), columns)


def _write_table(path: Path, values: NDArray[np.float64], columns: Mapping[str, str]) -> None:
    write_tsv(path, list(columns), values.T, digits=9)
    write_json(sidecar(path), {name: {"Description": text} for name, text in columns.items()})


def write_xcpd_config(paths: RunPaths, entities: Mapping[str, str], dummy_scans: int | str) -> None:
    def table(desc: str, columns: str) -> dict[str, Any]:
        query: dict[str, Any] = {name: entities.get(name) for name in _SPATIAL_ENTITIES}
        query |= {"desc": desc, "suffix": "timeseries", "extension": ".tsv"}
        return {"dataset": "lca", "query": query, "columns": [columns]}

    file_format = "cifti" if paths.format == CIFTI else "nifti"
    tables = {
        "lca_noise": table("lca", "^lca_.*$"),
        "lca_dropped": table("lcaDropped", "^dropped_.*$"),
    }
    config = {"name": "lca", "description": _XCPD_DESCRIPTION, "confounds": tables}
    header = _XCPD_HEADER.format(file_format=file_format, dummy_scans=dummy_scans)
    write_text(paths.xcpd_config, header + yaml.safe_dump(config, sort_keys=False))


def write_melodic(run: StoredRun, like: ImageInfo) -> tuple[Notice, ...]:
    """Replaces the folder, but keeps whatever a person saved in it. Returns warnings."""
    fit, earlier = run.decomposition, run.paths.melodic
    if like.format != NIFTI or not fit.n_components:
        of_format = f": FSLeyes reviews volumes, and this run is {like.format.name}"
        cause = of_format if like.format != NIFTI else ", because there is no component"
        return (Notice("no_ica_folder", f"No .ica folder was written{cause}."),)
    with atomic(earlier) as folder:
        folder.mkdir()
        like.write_maps(folder / "melodic_IC.nii.gz", fit.maps, run.space)
        like.write_volume(folder / "mask.nii.gz", run.space.mask, "mask")
        like.write_volume(folder / "mean.nii.gz", run.mean, "mean")
        two_volumes = Timing(2, run.timing.repetition_time)
        like.write_series(folder / "filtered_func_data.nii.gz", [run.mean] * 2, two_volumes)
        np.savetxt(folder / "melodic_mix", fit.mixing, "%.9g", "  ")
        spectra = power_spectrum(filled(fit.mixing, fit.fitted))
        np.savetxt(folder / "melodic_FTmix", spectra, "%.9g", "  ")
        (folder / "README.txt").write_text(_README)
        # The path is relative to the label file, and names the run wherever the file is taken.
        labels = format_fix_labels(f"../{earlier.name}", _classes(run))
        (folder / LABELS).write_text(labels, "utf-8", "surrogateescape")
        (folder / _CHECKSUM).write_text(_checksum(folder / LABELS))
        return _carry_over(earlier, folder) if earlier.is_dir() else ()


def changed_labels(folder: Path) -> Path | None:
    """Our label file, if a person has saved over it."""
    labels, checksum = folder / LABELS, folder / _CHECKSUM
    is_ours = checksum.is_file() and labels.is_file() and checksum.read_text() == _checksum(labels)
    return labels if labels.is_file() and not is_ours else None


def _classes(run: StoredRun) -> list[str]:
    return [
        _CLASSES.get(rule, "Unclassified noise") if label == NOISE else "Signal"
        for label, rule in zip(run.metrics["label"], run.metrics["auto_rule"], strict=True)
    ]


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _carry_over(earlier: Path, folder: Path) -> tuple[Notice, ...]:
    for entry in earlier.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.copytree(entry, folder / entry.name, symlinks=True)
        elif not (folder / entry.name).exists():
            shutil.copy2(entry, folder / entry.name, follow_symlinks=False)
    if not (changed := changed_labels(earlier)):
        return ()
    copy = folder / f"labels_saved_{_checksum(changed)[:8]}.txt"
    shutil.copy2(changed, copy)
    text = (
        f"{LABELS} in {earlier.name} had been changed and is kept as {copy.name}. Only "
        "`lca-fmri denoise --labels FILE` applies such a file."
    )
    return (Notice("labels_kept", text),)
