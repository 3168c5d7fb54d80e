"""Which of a participant's series are runs to decompose, and in which space."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from lca_pipeline.errors import InputError, UsageError
from lca_pipeline.io.bids.files import BidsFile
from lca_pipeline.io.bids.names import (
    ANY_CIFTI,
    SPACE_ENTITIES,
    BidsName,
    applies_to,
    same_label,
    without,
)
from lca_pipeline.io.formats import CIFTI, GIFTI, ImageFormat, format_of
from lca_pipeline.system.text import listed, read_json

_LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    "description": "desc",
}
_SAME_NAMES = ("task", "run", "echo", "part", "chunk", "space", "cohort")
_PROPERTIES = ("datatype", "suffix", "extension")
_KEYS = _LONG_NAMES | {key: key for key in (*_LONG_NAMES.values(), *_SAME_NAMES, *_PROPERTIES)}
_OTHER_SECTIONS = ("fmap", "sbref", "flair", "t1w", "t2w", "roi", "pet", "asl", "dwi")
# What pybids' own markers become when a script writes them to JSON.
_MARKERS = {"<Query.NONE: 1>": None, "<Query.ANY: 2>": "*", "<Query.REQUIRED: 2>": "*"}

Choice = str | int | None

NATIVE = "native"
_NATIVE_NAMES = (NATIVE, "func", "bold", "boldref", "run", "orig")
_FIRST_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym", "fsaverage5")


@dataclass(frozen=True)
class BoldFilter:
    """For each entity, the values that pass. None means absent, and "*" any value."""

    choices: Mapping[str, tuple[Choice, ...]] = field(default_factory=dict)

    def accepts(self, name: BidsName) -> bool:
        given = name.entities | {"datatype": "func", "suffix": "bold", "extension": name.extension}
        return all(
            any(_matches(key, choice, given.get(key)) for choice in choices)
            for key, choices in self.choices.items()
        )


def _matches(key: str, choice: Choice, value: str | None) -> bool:
    if choice is None or value is None:
        return choice is None and value is None
    if isinstance(choice, int):
        return value.isdecimal() and value.lstrip("0") == str(choice).lstrip("0")
    if key == "extension":
        return choice == "*" or value.lstrip(".") == choice.lstrip(".")
    return choice == "*" or same_label(key, choice.removeprefix(f"{key}-"), value)


def read_filter(path: Path | None) -> BoldFilter:
    """The `bold` section. fMRIPrep's other sections may be there; a misspelt key may not."""
    if path is None:
        return BoldFilter()
    try:
        sections = {key.strip().casefold(): value for key, value in read_json(path).items()}
    except InputError as error:
        raise UsageError(error.cause, error.remedy, path) from None
    query = sections.get("bold", {})
    unknown = [key for key in sections if key not in _OTHER_SECTIONS]
    if not isinstance(query, dict) or ("bold" not in sections and unknown):
        remedy = 'Write it as {"bold": {"session": "1", "run": [1, 2]}}'
        raise UsageError('The filter has no "bold" section of entities', remedy, path)
    return BoldFilter({_entity(key, path): _choices(key, query[key], path) for key in query})


def _entity(key: str, path: Path) -> str:
    if (name := key.strip().casefold()) in _KEYS:
        return _KEYS[name]
    nearest = get_close_matches(name, _KEYS, n=1)
    known = ", ".join((*_LONG_NAMES, *_SAME_NAMES))
    remedy = f"The nearest is {nearest[0]!r}" if nearest else f"Use any of: {known}"
    raise UsageError(f"{key!r} is not an entity of BOLD series", remedy, path)


def _choices(key: str, value: Any, path: Path) -> tuple[Choice, ...]:
    values = value if isinstance(value, list) else [value]
    if not values or any(type(item) not in (str, int, type(None)) for item in values):
        remedy = 'Give a label, a whole number, null for absent, "*" for any, or a list of them'
        raise UsageError(f"{key!r} cannot be {str(value)[:60]}", remedy, path)
    return tuple(_MARKERS.get(v, v.strip()) if isinstance(v, str) else v for v in values)


@dataclass(frozen=True)
class Selection:
    """What the user asked for. Nothing means everything; labels may carry their prefix."""

    participants: Sequence[str] = ()
    sessions: Sequence[str] = ()
    tasks: Sequence[str] = ()
    space: str | None = None  # a label, with modifiers as fMRIPrep takes them: "MNI...:res-2"
    filter_file: Path | None = None

    def labels(self) -> list[tuple[str, str, list[str]]]:
        """For each entity that is restricted: its name, its BIDS key and the labels asked for."""
        asked = (
            ("participant", "sub", self.participants),
            ("session", "ses", self.sessions),
            ("task", "task", self.tasks),
        )
        return [(kind, key, bare_labels(labels, key)) for kind, key, labels in asked if labels]

    def has_labels(self, entities: Mapping[str, str]) -> bool:
        return all(entities.get(key) in wanted for _, key, wanted in self.labels())


@dataclass(frozen=True)
class BoldFile:
    """A series, and where it lies in its dataset."""

    file: BidsFile
    root: Path
    folder: Path  # relative to the root

    @property
    def entities(self) -> dict[str, str]:
        return with_session(self.file.entities, self.folder)

    @property
    def named(self) -> BidsName:
        return replace(self.file.name, entities=self.entities)

    @property
    def format(self) -> ImageFormat:
        return format_of(self.file.path)

    @property
    def is_preprocessed(self) -> bool:
        named = self.entities.get("desc") == "preproc" or "space" in self.entities
        return named or self.format == CIFTI

    def run_key(self, *ignoring: str) -> tuple[Path, frozenset[tuple[str, str]]]:
        """What the resamplings of one run share."""
        shared = without(self.entities, "desc", *SPACE_ENTITIES, *ignoring)
        return self.folder, frozenset(shared.items())


def with_session(entities: dict[str, str], folder: Path) -> dict[str, str]:
    """A name's entities, with the session of its `func` folder where the name leaves it out."""
    level = folder.parent.name
    session = {"ses": level.removeprefix("ses-")} if level.startswith("ses-") else {}
    return entities | session | entities


def group_by_run(series: Sequence[BoldFile], bold_filter: BoldFilter) -> list[list[BoldFile]]:
    """Each run's resamplings, the preferred first. Echoes give way to their combination."""
    if "part" not in bold_filter.choices:
        series = [s for s in series if s.entities.get("part", "mag") == "mag"]
    if "desc" not in bold_filter.choices:
        series = [s for s in series if s.entities.get("desc", "preproc") == "preproc"]
    else:
        wanted = BoldFilter({"desc": bold_filter.choices["desc"]})
        series = [s for s in series if wanted.accepts(s.file.name)]
    if "echo" not in bold_filter.choices:
        combined = {s.run_key() for s in series if "echo" not in s.entities and s.is_preprocessed}
        series = [
            s for s in series if "echo" not in s.entities or s.run_key("echo") not in combined
        ]
    runs: dict[object, list[BoldFile]] = {}
    for found in series:
        runs.setdefault(found.run_key(), []).append(found)
    return [sorted(run, key=preference) for run in runs.values()]


def preference(found: BoldFile) -> tuple[object, ...]:
    space, resolution = found.entities.get("space", NATIVE), found.entities.get("res", "")
    rank = _FIRST_SPACES.index(space) if space in _FIRST_SPACES else len(_FIRST_SPACES)
    individual = {"T1w": 1, "anat": 1, "fsnative": 1}.get(space, 2 if space in _NATIVE_NAMES else 0)
    # 2 mm, then the acquired resolution, then the coarsest: finer grids add memory, not detail.
    number = float(resolution) if resolution.isdecimal() else 0
    coarseness = (number != 2, resolution not in ("", "native"), -number)
    return (
        found.format == GIFTI,
        not found.is_preprocessed,
        found.format,
        individual,
        rank,
        space,
        coarseness,
        found.entities.get("den") != "91k",
        found.entities.get("desc") != "preproc",
    )


def space_label(entities: Mapping[str, str]) -> str:
    modifiers = [f"{key}-{entities[key]}" for key in SPACE_ENTITIES[1:] if key in entities]
    return ":".join([entities.get("space", NATIVE), *modifiers])


def in_space(entities: Mapping[str, str], space: str | None) -> bool:
    if not space:
        return True
    label, *modifiers = space.removeprefix("space-").replace("_", ":").split(":")
    wanted = {key: value for key, _, value in (part.partition("-") for part in modifiers)}
    given = entities.get("space", NATIVE)
    same = given == label or (given in _NATIVE_NAMES and label in _NATIVE_NAMES)
    same |= (given, label) == (ANY_CIFTI, "fsLR")  # which is how CIFTI is asked for
    return same and applies_to(wanted, entities)


def bare_labels(labels: Iterable[str], entity: str) -> list[str]:
    """Labels without their prefix, and without the slash that completing a folder's name adds."""
    return list(dict.fromkeys(label.rstrip("/").removeprefix(f"{entity}-") for label in labels))


def no_such(kind: str, absent: Iterable[str], present: Iterable[str], root: Path) -> InputError:
    cause = f"There is no {kind} {', '.join(absent)}"
    if labels := sorted(set(present)):
        return InputError(cause, f"Choose from: {listed(labels)}", root)
    return InputError(cause, f"The selected data have no {kind} labels; leave the option out", root)
