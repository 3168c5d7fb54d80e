"""The one rule for whether something derived is up to date.

It is, if what it was made from is what is there now, and its files are as they were written.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lca_pipeline.derivatives.record import Record
from lca_pipeline.system.checksums import fingerprint


def differences(made_from: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Return the keys whose values differ, or that only one side has. Values are JSON's."""
    return [key for key in {**now, **made_from} if made_from.get(key) != now.get(key)]


def changed_files(folder: Path, written: Mapping[str, str]) -> Iterator[tuple[Path, str]]:
    """Yield each file that no longer has its fingerprint, with "is missing" or "has changed"."""
    for name, mark in written.items():
        if fingerprint(path := folder / name) != mark or not path.exists():
            yield path, "has changed" if path.exists() else "is missing"


def cleaning_of(record: Record) -> dict[str, Any]:
    """Return what a run's denoised series are made from, beside the input and the method."""
    return {
        "the fit": record.fit_id,
        "the labels": list(record.noise_components),
        "the timing": [record.repetition_time, record.start_time],
        "the events": [file.fingerprint for file in record.origin.files("events")],
    }


def digest(made_from: Any) -> str:
    """Shorten JSON values to a name, for a file that has no room for the values themselves."""
    return hashlib.sha256(json.dumps(made_from, sort_keys=True).encode()).hexdigest()[:16]
