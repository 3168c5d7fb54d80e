"""Turn what people type for a setting into a value, whose type the model then checks."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lca_pipeline.settings.methods import METHODS

MOST = 100_000  # a larger count is a slip of the keyboard
_OFF = ("", "off", "none", "null", "no", "false", "n/a")
_WORD = re.compile(r"[^\s,;]+")

Parser = Callable[[Any], Any]


def lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def off_or_number(value: Any) -> Any:
    off = lower(value) in _OFF or re.fullmatch(r"0+(\.0*)?", str(value).strip())
    return None if off else value


def auto_or_number(value: Any) -> Any:
    return None if lower(value) == "auto" else value


def file_or_off(value: Any) -> Any:
    """Make a path absolute, so that a job or a later command finds it from any folder."""
    if not isinstance(value, str | os.PathLike):
        return value
    return None if lower(value) in _OFF else str(Path(value).expanduser().absolute())


def methods(value: Any) -> Any:
    if not _is_text(values := _listed(value)):
        return values
    names = sorted(set(_WORD.findall(" ".join(values).lower())) - set(_OFF))
    if set(names) - METHODS.keys():
        raise ValueError(f"Input should be any of {', '.join(map(repr, METHODS))}")
    return tuple(names)


def labels(prefix: str) -> Parser:
    """Parse one label, a list, or a list typed on one line. `sub-a b` is one folder's name."""

    def split(text: str) -> list[str]:
        is_one = text.rfind(prefix) == 0 or re.search(r"[^\w+/,;\s-]", text)
        return [text] if is_one else _WORD.findall(text)

    def parse(value: Any) -> Any:
        if not _is_text(values := _listed(value)):
            return values
        words = [word.removeprefix(prefix) for text in values for word in split(text)]
        if values and not (words and all(words)):  # as from an unset shell variable
            raise ValueError("Input should be a label, not blank")
        return tuple(dict.fromkeys(words))

    return parse


def count_or_auto(lowest: int) -> Parser:
    def parse(value: Any) -> Any:
        text = str(value).strip().lower()
        if text == "auto":
            return text
        whole = re.fullmatch(r"\+?([0-9][0-9_]{0,9})(?<!_)(\.0+)?", text)
        if not whole or not lowest <= (count := int(whole[1].replace("_", ""))) <= MOST:
            raise ValueError(f"Input should be auto, or a whole number from {lowest} to {MOST}")
        return count

    return parse


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else [] if value is None else value


def _is_text(values: Any) -> bool:
    return isinstance(values, list | tuple) and all(isinstance(each, str) for each in values)
