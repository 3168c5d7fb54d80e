"""Text files as people save them: any common encoding and line ending, and JSON."""

import json
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from lca_pipeline.errors import InputError
from lca_pipeline.system.console import log

MAX_TEXT_BYTES = 256 * 2**20
MAX_JSON_BYTES = 32 * 2**20
MAX_JSON_DEPTH = 64

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x1f\x8b": "compressed with gzip",
    b"MATLAB 5": "a MATLAB file",
    b"MATLAB 7": "a MATLAB file",
    b"{\\rtf": "rich text",
}
_SAVE_AS_TEXT = "Save it as plain text in UTF-8"
_FETCH = "If this is a DataLad dataset, fetch the file with `datalad get`"


@contextmanager
def explain_read_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to read `path` into our own error."""
    try:
        yield
    except FileNotFoundError:
        if path.is_symlink():
            raise InputError("The file is a link whose target is missing", _FETCH, path) from None
        raise InputError("The file does not exist", "Check the path", path) from None
    except OSError as error:
        cause = f"It cannot be read ({error.strerror or error})"
        raise InputError(cause, "Check the path and its permissions", path) from None


def read_start(path: Path, n_bytes: int) -> bytes:
    """Return the first bytes of an ordinary file whose content is present."""
    with explain_read_errors(path):
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("This is not an ordinary file", "Give the path of a file", path)
        with path.open("rb") as file:
            start = file.read(n_bytes)
    if start.startswith(b"/annex/objects/"):
        raise InputError("The file is only a git-annex pointer to its content", _FETCH, path)
    if start.startswith(b"version https://git-lfs"):
        raise InputError("The file is only a Git LFS pointer", "Run `git lfs pull`", path)
    return start


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return the file's text, with "\\n" for every line ending."""
    start = read_start(path, 512)
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"The file is {kind}, not plain text", _SAVE_AS_TEXT, path)
    with explain_read_errors(path):
        if (size := path.stat().st_size) > max_bytes:
            cause = "The file has {}; the limit is {}".format(*distinct_sizes(size, max_bytes))
            raise InputError(cause, "Check that this is the right file", path)
        text = _decode(path.read_bytes(), path)
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes, path: Path) -> str:
    with suppress(UnicodeDecodeError):
        if b"\0" not in content:
            return content.decode()  # BIDS, JSON and YAML prescribe UTF-8, so it is never a guess
    # A table has too few words to tell one code page of 8 bits from another.
    encodings = _WIDE_ENCODINGS if b"\0" in content else ["cp1252"]
    match = from_bytes(content, cp_isolation=encodings, threshold=1).best()
    if match is None or "\0" in str(match):
        raise InputError("The file holds binary data, or text that is damaged", _SAVE_AS_TEXT, path)
    if match.encoding == "cp1252":
        cause = "is not UTF-8 and was read as Western European text"
        log.warning("%s %s. If names look wrong, save it as UTF-8.", path.name, cause)
    return str(match)


def read_json(path: Path) -> dict[str, Any]:
    """Return a JSON object. A key given twice with different values is refused."""
    text = read_text(path, MAX_JSON_BYTES)
    if not text.strip():
        raise InputError("The file is empty", "Restore it, or write a JSON object in it", path)
    too_deep = f"The JSON is nested more than {MAX_JSON_DEPTH} levels deep", "Check the file"
    try:
        content = json.loads(text, object_pairs_hook=_without_conflicts, strict=False)
    except json.JSONDecodeError as error:
        cause = f"Invalid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        remedy = "Look there for a stray comma, a comment, or quotes that are not plain double ones"
        raise InputError(cause, remedy, path) from None
    except RecursionError:
        raise InputError(*too_deep, path) from None
    except ValueError as error:
        raise InputError(f"Invalid JSON: {error}", "Correct the file", path) from None
    if not isinstance(content, dict):
        raise InputError("The JSON is not an object", 'Write it as {"key": value, ...}', path)
    if _depth(content) > MAX_JSON_DEPTH:
        raise InputError(*too_deep, path)
    return content


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content and content[key] != value:
            raise ValueError(f"the key {key!r} is given twice, with different values")
        content[key] = value
    return content


def _depth(content: Any) -> int:
    depth, level = 0, [content]
    while level:
        depth += 1
        members = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in members for item in group if isinstance(item, dict | list)]
    return depth


def listed(items: Iterable[str], most: int = 30) -> str:
    """Join names for a message, such as "a, b and 3 more"."""
    names = list(items)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 run" or "2 runs"."""
    return f"{count} {noun}" if count == 1 else f"{count:,} {noun}s"


def format_size(n_bytes: float) -> str:
    """Return a size such as "1.5 GB". The units are powers of 1024, as Slurm's are."""
    for unit, scale in (("TB", 2**40), ("GB", 2**30), ("MB", 2**20), ("kB", 2**10)):
        if n_bytes >= scale:
            return f"{n_bytes / scale:,.1f} {unit}"
    return f"{n_bytes:.0f} bytes"


def distinct_sizes(first: int, second: int) -> tuple[str, str]:
    """Format two sizes, in bytes if rounding would make them look alike."""
    if format_size(first) == format_size(second):
        return f"{first:,} bytes", f"{second:,} bytes"
    return format_size(first), format_size(second)
