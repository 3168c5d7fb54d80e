"""The memory that a job has to spare, in which it keeps what is slow to read again."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class Shelf:
    """Holds the items of one source at a time. Outside a job it has no room."""

    def __init__(self) -> None:
        self._room = 0
        self._held: dict[Hashable, list[Any]] = {}

    @contextmanager
    def opened(self, room: int) -> Iterator[None]:
        """Let the job in this block use `room` bytes in all, and empty the shelf after it."""
        self._room = room
        try:
            yield
        finally:
            self._room, self._held = 0, {}

    def items(self, source: Hashable, reader: Iterable[Any], peak: int) -> Iterator[Any]:
        """Yield the source's items from the shelf, or else from the lazy `reader`.

        They are kept once all were read, if the job's `peak` bytes with them fit in the room.
        """
        if source in self._held or peak > self._room:
            yield from self._held.get(source, reader)
            return
        self._held, read = {}, []
        for item in reader:
            read.append(item)
            yield item
        self._held = {source: read}


SHELF = Shelf()
