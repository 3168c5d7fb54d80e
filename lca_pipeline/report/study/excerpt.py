"""What a participant's report hands on to `review.html`: its doubts, with thinned maps.

It is made while the runs are in memory, and stored in the report. The study's page then reads no
image, and is as current as the reports.
"""

import hashlib
import json
import mmap
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lca_pipeline.report.page import data_uri, embed_json, pack, render, unpack
from lca_pipeline.report.participant.maps import SLIDER_END, encode

Json = dict[str, Any]

# Nearly all of a map's bytes are in what lies below its threshold, and in its finer steps.
LEVELS = np.array([3, 4, 5, 7, 10, 15, 30.0])
_START, _END = b'<script type="application/json" id="excerpt">', b"</script>"
_OF_A_RUN = ("fileStem", "fdr", "repetitionTime", "times", "dropped", "frequencies", "task")
_NOT_SHOWN = ("density", "basins", "measures", "ica")
_MOST_ROWS = 16_000  # of a WebP picture


def make_excerpt(entries: list[Json], runs: Sequence[Json], matches: list[list[bytes]]) -> Json:
    """Return the runs' entries with only their candidates, and the parts that show those.

    `entries`, `runs` and the pictures of the `matches` are those of the participant's page.
    """
    parts: dict[str, str] = {}

    def add(content: Json) -> str:
        text = pack(np.frombuffer(embed_json(content).encode(), np.uint8), np.uint8)
        parts[name := hashlib.sha256(text.encode()).hexdigest()[:12]] = text
        return name  # runs on one mesh so share their cortex

    wanted, excerpts = _candidates(entries), []
    for index, (entry, run) in enumerate(zip(entries, runs, strict=True)):
        numbers = sorted(number for at, number in wanted if at == index)
        common = [add(_run_part(run)), add(_cortex_part(run["data"]))] if numbers else []
        candidates = {}
        for number in numbers:
            match = matches[index][number - 1] if matches[index] else None
            own = add(_component_part(run["data"], number, match))
            state = {"isOpen": _is_open(entries, index, number), "parts": [*common, own]}
            candidates[number] = entry["components"][number - 1] | state
        excerpts.append(entry | {"components": None, "candidates": candidates})
    return {"runs": excerpts, "parts": parts}


def read_excerpt(report: Path) -> Json:
    """Return the excerpt at the end of a report, without reading the rest."""
    with report.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as page:
        start = page.rfind(_START) + len(_START)
        return json.loads(page[start : page.find(_END, start)])


def _twin(entries: list[Json], index: int, number: int) -> tuple[int, int] | None:
    """Return the run and number of a component's best match, if it counts as the same source."""
    best = next(iter(entries[index]["components"][number - 1]["matches"]), None)
    return (best["run"], best["number"]) if best and best["comesBack"] else None


def _is_open(entries: list[Json], index: int, number: int) -> bool:
    """Tell whether a label is in doubt, as `doubtOf` in doubts.js does before any decision."""

    def labelled(index: int, number: int) -> tuple[str, str]:
        return list(entries[index]["written"].items())[number - 1]

    (name, label), twin = labelled(index, number), _twin(entries, index, number)
    differs = twin is not None and labelled(*twin)[1] != label
    is_doubted = differs or bool(entries[index]["components"][number - 1]["doubt"])
    return is_doubted and name not in entries[index]["decided"]


def _candidates(entries: list[Json]) -> set[tuple[int, int]]:
    """Find the labels that are or were in doubt, and those that changing one would put in doubt."""
    every = {
        (index, number): component
        for index, entry in enumerate(entries)
        for number, component in enumerate(entry["components"], 1)
    }
    found = {at for at, component in every.items() if component["doubt"] or _is_open(entries, *at)}
    while more := {at for at in every.keys() - found if _twin(entries, *at) in found}:
        found |= more
    return found


def _run_part(run: Json) -> Json:
    data, regressed = run["data"], run["data"]["regressed"]
    views = {view: name for view, name in run["maps"]["views"].items() if "ica" not in view}
    controls = run["maps"] | {"views": views, "highest_level": np.searchsorted(LEVELS, SLIDER_END)}
    part = {name: data[name] for name in (*_OF_A_RUN, "motion", "colours")}
    part |= {"viewer": render("report/study/run.html", run=run | {"maps": controls})}
    part |= {"levels": LEVELS, "slices": _small_slices(data["slices"]), "regressed": None}
    if regressed:
        volume = regressed["anatomy"]
        anatomy = volume and volume | {"slices": _small_slices(volume["slices"])}
        part["regressed"] = {"title": regressed["title"], "anatomy": anatomy}
    return part


def _cortex_part(data: Json) -> Json:
    """Halve the views' resolution, and leave out the vertices' numbers."""
    surfaces = []
    for view in data["surfaces"]:
        half = {"height": -(-view["height"] // 2), "width": -(-view["width"] // 2)}
        for name, kind in (("places", np.int32), ("greys", np.uint8)):
            half[name] = pack(unpack(view[name], kind).reshape(-1, view["width"])[::2, ::2], kind)
        surfaces.append(view | half)
    return {"surfaces": surfaces, "vertices": None}


def _component_part(data: Json, number: int, match: bytes | None) -> Json:
    own = {key: v for key, v in data["components"][number - 1].items() if key not in _NOT_SHOWN}
    regressed = data["regressed"] and data["regressed"]["maps"][number - 1]
    return {
        "component": _thinned(own, data["levels"]),
        "regressed": regressed and _thinned(regressed, data["levels"]),
        "match": match and _webp(Image.open(BytesIO(match)).convert("RGB"), 60),
    }


def _thinned(shown: Json, levels: NDArray[np.float64]) -> Json:
    """Encode a map of `map_data` again with our few levels. It opens with the same voxels."""
    if "map" not in shown:
        return shown
    lower, upper = (np.union1d(levels, [abs(bound)]) + 1e-6 for bound in shown["bounds"])
    recoded = encode(np.concatenate([[0], upper, -lower[::-1]]), LEVELS, shown["bounds"])
    return shown | {"map": pack(recoded[unpack(shown["map"], np.int8)], np.int8, repetitive=False)}


def _small_slices(slices: Json | None) -> Json | None:
    """Store the mean image as a lossy picture, whose pixels are its voxels in their order."""
    if not slices:
        return None
    greys, depth = unpack(slices["greys"], np.uint8), slices["shape"][2]
    width = depth * -(-len(greys) // (depth * _MOST_ROWS))
    sheet = np.pad(greys, (0, -len(greys) % width)).reshape(-1, width)
    mask = pack(unpack(slices["mask"], np.uint8), np.uint8, level=8)
    return slices | {"mask": mask, "greys": None, "picture": _webp(Image.fromarray(sheet), 30)}


def _webp(picture: Image.Image, quality: int) -> str:
    picture.save(stream := BytesIO(), "WEBP", quality=quality, method=1)
    return data_uri(stream.getvalue(), "image/webp")
