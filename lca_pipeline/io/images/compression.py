"""Writes gzip files quickly, with the same bytes for the same data."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any

from isal import isal_zlib

_LEVEL = 1  # as small as ISA-L's level 3 for images, and 4 to 15 times as fast
_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"  # with no name, time or system (RFC 1952)


def gzipped(start: bytes, rest: Iterable[Any]) -> Iterator[bytes]:
    """Compress `start`, of 1 to 65,535 bytes, and then each buffer of `rest` into one gzip stream.

    Without a history, ISA-L's level 1 hashes a register that holds its own address, so about one
    file in 4,000 comes out differently. `start` is therefore stored as it is, to be that history.
    """
    yield _HEADER + struct.pack("<BHH", 0, len(start), len(start) ^ 0xFFFF) + start
    compressor = isal_zlib.compressobj(_LEVEL, wbits=-isal_zlib.MAX_WBITS, zdict=start)
    checksum, size = isal_zlib.crc32(start), len(start)
    for content in rest:
        checksum, size = isal_zlib.crc32(content, checksum), size + len(content)
        yield compressor.compress(content)
    yield compressor.flush() + struct.pack("<II", checksum, size % 2**32)
