"""Tells whether a file's content changed. Dates are no guide: copies and checkouts reset them."""

from pathlib import Path

from isal.isal_zlib import crc32

UNREADABLE = "unreadable"
_BLOCK = 1 << 20
_SAMPLED_BLOCKS = 32


def fingerprint(path: Path) -> str:
    """Return the file's size and a checksum of its content.

    A gzip file ends in the checksum of all that it holds, so a large series is only sampled.
    Component maps are always read in full, to notice damage anywhere in them.
    """
    try:
        if path.is_dir():
            return "folder"
        size = path.stat().st_size
        sampled = path.suffix == ".gz" and "_components." not in path.name
        stride = max(_BLOCK, size // _SAMPLED_BLOCKS) if sampled else _BLOCK
        checksum = 0
        with path.open("rb") as file:
            for offset in [*range(0, size, stride), max(0, size - 8)]:
                file.seek(offset)
                checksum = crc32(file.read(_BLOCK), checksum)
    except OSError:
        return UNREADABLE
    return f"{size}:{checksum:08x}"
