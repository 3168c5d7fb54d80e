"""Which stored run a label file belongs to: by its fit's name, its time courses, or its name."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.read import revised
from lca_pipeline.derivatives.record import paths_of, read_record
from lca_pipeline.derivatives.review import another_fit
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import InputError, LcaError, UsageError
from lca_pipeline.fmri.fitting.given import are_same_components
from lca_pipeline.fmri.fitting.prepare import drift_basis
from lca_pipeline.fmri.series import Timing
from lca_pipeline.io.labels import LabelFile, read_label_files
from lca_pipeline.io.mixing import read_timecourses
from lca_pipeline.pipeline.relabel.stored_runs import stem_of
from lca_pipeline.system.console import log
from lca_pipeline.system.text import listed

_Timecourses = tuple[NDArray[np.float64], NDArray[np.float64]]  # a fit's, and the drifts it lacks


def assign_labels(paths: Sequence[Path], records: Sequence[Path]) -> dict[Path, list[LabelFile]]:
    """Match each label file to the record of its run. All are read before any is applied."""
    assigned = defaultdict(list)
    stored, fit_of = cache(_stored_timecourses), cache(_fit_id)
    for file in [file for path in dict.fromkeys(paths) for file in read_label_files(path)]:
        if file.fit_id:
            record = _by_fit(file, records, fit_of)
        else:
            record = _by_name(file, _with_its_timecourses(file, records, stored))
        assigned[record].append(file)
    return assigned


def with_label_file(run: StoredRun, file: LabelFile) -> StoredRun:
    """Apply a label file to its run. What tedana leaves as it was, no person has confirmed."""
    _require_same_fit(file, run)
    labels, automatic = file.for_fit(len(run.metrics)), list(run.metrics["auto_label"])
    return revised(run, run.review.with_labels(labels, automatic, chosen=not file.is_tedanas))


def _require_same_fit(file: LabelFile, run: StoredRun) -> None:
    """Refuse labels of other components than the run's, as far as the file shows that."""
    if file.fit_id and file.fit_id != run.fit_id:
        raise another_fit(file.fit_id, file.path)
    if theirs := _foreign_timecourses(file):
        fit, high_pass = run.decomposition, run.settings.high_pass
        drifts = drift_basis(run.timing, np.flatnonzero(fit.fitted), high_pass)
        if not are_same_components(read_timecourses(theirs), fit.mixing, drifts):
            raise _other_components(file, theirs)
    elif file.is_tedanas:
        log.warning(
            "%s has no desc-ICA_mixing.tsv beside it, so only its number of components could be "
            "checked. Its labels are right only if tedana got this fit's table with --mix.",
            file.path,
        )


def _foreign_timecourses(file: LabelFile) -> Path | None:
    """Return the time courses that lie with a file which does not name one of our runs."""
    return None if file.fit_id or _named_stems(file) else file.timecourses


def _with_its_timecourses(
    file: LabelFile, records: Sequence[Path], stored: Callable[[Path], _Timecourses | None]
) -> Sequence[Path]:
    if not (path := _foreign_timecourses(file)):
        return records
    theirs = read_timecourses(path)
    matching = [r for r in records if (ours := stored(r)) and are_same_components(theirs, *ours)]
    if not matching:
        raise _other_components(file, path)
    return matching


def _stored_timecourses(path: Path) -> _Timecourses | None:
    with suppress(LcaError, OSError, ValueError, KeyError):  # a damaged run is not the one meant
        record = read_record(path)
        with np.load(paths_of(path, record).fit_arrays) as arrays:
            mixing = arrays["mixing"]
        timing = Timing(record.number_of_volumes, record.repetition_time)
        kept = np.delete(np.arange(len(mixing)), record.dropped_volumes)
        return mixing, drift_basis(timing, kept, record.resolved_settings().high_pass)
    return None


def _other_components(file: LabelFile, theirs: Path) -> InputError:
    remedy = (
        "Run tedana with --mix and the run's desc-lca_mixing.tsv"
        if file.is_tedanas
        else "Fit the series with --mixing and that file; or, if the labels are of our own "
        "components, move them to another folder"
    )
    cause = f"It labels the components of {theirs}, which are not those of any selected fit"
    return InputError(cause, remedy, file.path)


def _fit_id(record: Path) -> str | LcaError:
    try:
        return read_record(record).fit_id
    except LcaError as error:
        return error


def _by_fit(
    file: LabelFile, records: Sequence[Path], fit_of: Callable[[Path], str | LcaError]
) -> Path:
    named = _named_stems(file)
    for record in [*(each for each in records if named and stem_of(each) in named), *records]:
        if (found := fit_of(record)) == file.fit_id:
            return record
        if isinstance(found, LcaError) and stem_of(record) in named:
            raise found
    raise another_fit(file.fit_id, file.path)


def _by_name(file: LabelFile, records: Sequence[Path]) -> Path:
    named = _named_stems(file)
    matching = [record for record in records if not named or stem_of(record) in named]
    if len(named) > 1:
        cause = f"Its name, its place and its first line point to different runs: {listed(named)}"
        raise InputError(cause, "Correct whichever is wrong", file.path)
    if not matching:
        cause = f"These labels are of {named[0]}, which is not among the selected runs"
        raise InputError(cause, "Check OUTPUT_DIR and the selection", file.path)
    if len(matching) > 1:
        raise UsageError(
            f"Nothing in it tells which of {len(matching)} runs it labels",
            "Select one run, as with --participant-label, or begin the file's name like that "
            f"run's outputs: {stem_of(matching[0])}_desc-lca_labels{file.path.suffix}",
            file.path,
        )
    return matching[0]


def _named_stems(file: LabelFile) -> list[str]:
    """List the runs that the file's name, its folder and its first line point to."""
    names = [file.path.name, file.path.absolute().parent.name, *re.split(r"[/\\]", file.folder)]
    found = (re.match(r"(.+)_desc-lca(\.ica$|[_.A-Z])", name) for name in names)
    return sorted({match[1] for match in found if match})
