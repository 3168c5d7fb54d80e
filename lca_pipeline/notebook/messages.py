"""Turn the commands' errors and log messages into Python's exceptions and warnings."""

import inspect
import logging
import os
import re
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

from lca_pipeline.errors import LcaError
from lca_pipeline.settings import Settings
from lca_pipeline.system.console import log

# The parameters of ImageLCA that stand for a setting.
PARAMETERS = {
    "n_components": "n_components",
    "t_r": "tr",
    "smoothing_fwhm": "smoothing_fwhm",
    "high_pass": "high_pass",
    "random_state": "random_seed",
}
_NAMES = {setting: name for name, setting in PARAMETERS.items()} | {
    "nprocs": "n_jobs",
    "denoising_method": "method",
    **{name: name for name in ("mask", "events", "confounds")},
}
_PACKAGE = str(Path(__file__).parents[1])


@contextmanager
def python_call() -> Iterator[Path]:
    """Provide a scratch folder, and meanwhile raise logged warnings, and errors as ValueError."""
    with tempfile.TemporaryDirectory(prefix="lca-fmri-") as name:
        folder = Path(name).resolve()
        log.addHandler(handler := _WarningHandler(folder))
        try:
            yield folder
        except LcaError as error:
            raise ValueError(reword(str(error), folder)) from None
        finally:
            log.removeHandler(handler)


def reword(text: str, folder: Path | None = None) -> str:
    """Replace the options in a message by parameters, and remove the scratch folder's path."""

    def parameter(option: re.Match[str]) -> str:
        name = option[1].replace("-", "_")
        is_setting = name in Settings.model_fields
        return _NAMES.get(name, f"settings[{name!r}]" if is_setting else option[0])

    text = text.replace(f"{folder}{os.sep}", "") if folder else text
    text = text.replace("with `lca-fmri denoise`", "with `relabel`")
    return re.sub(r"(?<![\w/-])--([a-z][a-z-]+)", parameter, text)


class _WarningHandler(logging.Handler):
    def __init__(self, folder: Path) -> None:
        super().__init__(logging.WARNING)
        self._folder, self._thread = folder, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:  # another thread's call has a handler of its own
            text = reword(record.getMessage(), self._folder)
            codes = [getattr(each, "code", None) for each in (record.msg, *(record.args or ()))]
            kind = ConvergenceWarning if "not_converged" in codes else UserWarning
            warnings.warn(text, kind, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """Return the stack level of the user's line, just outside this package's outermost frame."""
    frame, depth, outermost = inspect.currentframe(), 0, 1
    while frame:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    return outermost + 1
