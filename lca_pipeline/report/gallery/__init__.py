"""Examples of signal and noise. Every report carries them, as it is read with no network."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True)
class GalleryEntry:
    name: str
    group: str
    title: str
    text: str
    voxel: list[int]  # where its map is the highest of the run's
    features: list[str]  # the columns of the metrics that show what it is
    shows_task: bool = False

    @property
    def file(self) -> str:
        return f"pictures/{self.name}.webp"

    def picture(self) -> bytes:
        return (files(__name__) / self.file).read_bytes()


def read_gallery() -> tuple[str, list[GalleryEntry]]:
    """Return the introduction, and the examples in the order of their groups."""
    content = tomllib.loads((files(__name__) / "examples.toml").read_text(encoding="utf-8"))
    return content["introduction"], [GalleryEntry(**fields) for fields in content["examples"]]
