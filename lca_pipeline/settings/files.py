"""Settings as YAML: defaults, then a preset or a file, then the flags.

YAML's own typing is not used, so that `010` stays a label and `1e-6` is a number.
"""

import difflib
import json
import logging
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from lca_pipeline.errors import LcaError, UsageError
from lca_pipeline.settings import LabelSettings, Settings
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.settings.options import OPTIONS, flag_of
from lca_pipeline.system.text import read_text

log = logging.getLogger(__name__)

MAX_BYTES = 2**20
MAX_DEPTH = 8

_FORM = "Write one `name: value` on each line, indented with spaces as `lca-fmri config` does"
_LISTS = [name for name, declared in OPTIONS.items() if declared.default == ()]
_NULL = ("", "~", "null")
_NAME_AND_VALUE = re.compile(
    r"(?P<name>.{1,40}?) +(?:\.?\d[\d.,e-]* ?(?:mm|hz|s|sec)?|auto|on|off|true|false|yes|no|none"
    rf"|{'|'.join(METHODS)}|spline|logistic|pooled|restarts)",
    re.IGNORECASE,
)

PRESETS = ("default", "paper", "fast")
_FLAGS_ONLY = ("derivatives", "bids_filter_file", "overwrite", "dry_run", "verbose", "quiet")
_PREFIXES = {"participant_label": "sub-", "session_label": "ses-", "task_id": "task-"}


def read_yaml(path: Path) -> dict[str, Any]:
    """Keys come back in lower case with underscores, however they were typed."""
    text = _tidy(_read(path), path)
    try:
        _check_nesting(text, path)
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # the last two: a bad \U escape
        raise UsageError(_syntax_problem(error), _FORM, path) from None
    if root is None or _is_null(root):
        return {}
    if not isinstance(root, yaml.MappingNode):
        raise UsageError("holds no `name: value` lines", _FORM, path)
    return _mapping(root, path)


def _read(path: Path) -> str:
    try:
        return read_text(path, MAX_BYTES)
    except LcaError as error:
        raise UsageError(error.cause, error.remedy, path) from None


def _tidy(text: str, path: Path) -> str:
    """Undoes what editors and web pages do to YAML, and keeps the line numbers."""
    text = text.translate(str.maketrans("\u00a0\u2018\u2019\u201c\u201d", " ''\"\""))
    lines = [line.expandtabs(2).rstrip() for line in text.split("\n")]
    lines = ["" if line.lstrip().startswith("```") else line for line in lines]
    first = next((index for index, line in enumerate(lines) if line), 0)
    if _is_title(lines[first]) and any(lines[first + 1 :]):
        _check_title(lines[first].strip(), first + 1, path)
        lines[first] = ""
    return textwrap.dedent("\n".join(lines))


def _is_title(line: str) -> bool:
    """Words that cannot be a setting with a slip in it."""
    is_words = re.fullmatch(r"\s*[A-Z][^:=_]*", line)
    return bool(is_words) and not _key(line).startswith(tuple(Settings.model_fields))


def _check_title(title: str, line: int, path: Path) -> None:
    """`Smoothing 6` is a setting with two slips, and `Study 2` may be either."""
    if not (found := _NAME_AND_VALUE.fullmatch(title)):
        return
    names = [*Settings.model_fields, *LabelSettings.model_fields]
    words = {word: name for name in reversed(names) for word in (name, *name.split("_"))}
    key = _key(found["name"])
    if nearest := difflib.get_close_matches(key, words, n=1, cutoff=0.8):
        remedy = f"{_FORM}, or start a title with #. {_suggestion(words[nearest[0]])}"
        cause = f"line {line}, {title!r}, looks like a setting but has no colon"
        raise UsageError(cause, remedy, path)
    log.warning("%s: line %d, %r, was taken as a title, and sets nothing.", path, line, title)


def _check_nesting(text: str, path: Path) -> None:
    """Before any tree is built: depth overflows the stack, and aliases can multiply a file."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise UsageError(f"is nested more than {MAX_DEPTH} deep", _FORM, path)
        if isinstance(event, yaml.AliasEvent):
            cause = f"uses the YAML alias *{event.anchor}"
            raise UsageError(cause, "Write the value out in its place", path)


def _syntax_problem(error: Exception) -> str:
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
    where = f" at or just above line {mark.line + 1}" if mark else ""
    return f"is not valid YAML{where} ({problem})"


def _mapping(node: yaml.MappingNode, path: Path) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key_node, value_node in node.value:
        line = key_node.start_mark.line + 1
        if not isinstance(key_node, yaml.ScalarNode):
            raise UsageError(f"line {line} does not start with a setting's name", _FORM, path)
        key = _key(key_node.value)
        if key in values:
            raise UsageError(f"line {line} sets '{key}' a second time", "Keep one of them", path)
        values[key] = _value(value_node, key, path)
    return values


def _value(node: yaml.Node, key: str, path: Path) -> Any:
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, path)
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, key, path) for item in node.value]
    if _is_null(node):
        return {} if key == "labels" else None
    text = node.value.strip()
    if key in _LISTS or not re.fullmatch(r"\d*,\d+([eE][-+]?\d+)?", text):
        return text
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        cause = f"line {node.start_mark.line + 1}: the comma in {text} can be read in two ways"
        raise UsageError(cause, f"Write {text.replace(',', '')} or {text.replace(',', '.')}", path)
    return text.replace(",", ".")


def _is_null(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value.lower() in _NULL


def _key(text: str) -> str:
    return re.sub(r"[-\s]+", "_", text.strip().lstrip("-").lower())


def load_settings(config: str | Path | None = None, flags: Mapping[str, Any] = {}) -> Settings:
    """Read a preset or a YAML file, and lay the flags over it. A flag of None was not given."""
    values = read_yaml(path := _locate(config)) if config else {}
    if values:
        _validate(values, path)
    given = {name: value for name, value in flags.items() if value is not None and value != ()}
    return _validate(values | given, None)


def dump_settings(settings: Settings, only_given: bool = False) -> str:
    """Commented YAML that `load_settings` reads back to the same settings."""
    heading = "# Settings of lca-fmri. Pass this file to --config; flags override it.\n"
    return heading + "".join(f"{line}\n" for line in _lines(settings, "", only_given))


def _locate(config: str | Path) -> Path:
    if str(config).lower() in PRESETS:
        package = Path(__file__).resolve().parents[1]
        # A wheel carries the presets inside the package; a checkout has them beside it.
        folder = (
            package / "presets" if (package / "presets").is_dir() else package.parent / "configs"
        )
        return folder / f"{str(config).lower()}.yaml"
    path = Path(config)
    if not path.exists():
        remedy = f"Give a YAML file, or one of the presets {', '.join(PRESETS)}"
        raise UsageError("is neither a file nor a preset", remedy, path)
    return path


def _validate(values: Mapping[str, Any], path: Path | None) -> Settings:
    """Without a path, the values came from flags and are named so."""
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
    keys = [str(key) for key in problem["loc"]]
    nested = keys[0] == "labels" and len(keys) > 1
    model, key = (LabelSettings, keys[1]) if nested else (Settings, keys[0])
    name = flag_of(key) if path is None else ".".join(keys[: 1 + nested])
    if problem["type"] == "extra_forbidden":
        raise UsageError(f"there is no setting '{name}'", _suggestion(key), path)
    expected = re.sub(r"^(Value error, )?Input ", "it ", problem["msg"])
    expected = re.sub(r", unable to .*| or instance of .*", "", expected)
    value = "empty" if problem["input"] is None else repr(problem["input"])[:80]
    raise UsageError(
        f"{name} cannot be {value}: {expected}",
        f"Correct it. {key}: {model.model_fields[key].description}",
        path,
    )


def _suggestion(key: str) -> str:
    if key in _FLAGS_ONLY:
        return f"Give it on the command line, as {flag_of(key)}"
    known = {name: f"'{name}' under 'labels:'" for name in LabelSettings.model_fields}
    known |= {name: f"'{name}'" for name in Settings.model_fields}
    nearest = difflib.get_close_matches(key, known, n=1, cutoff=0.4)
    listing = "`lca-fmri config` lists every setting"
    return f"The nearest is {known[nearest[0]]}; {listing}" if nearest else listing


def _lines(model: BaseModel, indent: str, only_given: bool) -> Iterator[str]:
    for name, field in type(model).model_fields.items():
        if only_given and name not in model.model_fields_set:
            continue
        value = getattr(model, name)
        if name in _PREFIXES:  # without its prefix, a label with a space would be read as two
            value = tuple(v if v.isalnum() else _PREFIXES[name] + v for v in value)
        yield ""
        for line in textwrap.wrap(field.description or "", 96 - len(indent)):
            yield f"{indent}# {line}"
        if isinstance(value, BaseModel):
            yield f"{indent}{name}:"
            yield from _lines(value, indent + "  ", only_given)
        else:
            yield f"{indent}{name}: {_scalar(value)}"


def _scalar(value: Any) -> str:
    """JSON is YAML, but other YAML readers take 1e-06 without a point for text."""
    if isinstance(value, float):
        return re.sub(r"^(\d+)e", r"\1.0e", repr(value))
    if isinstance(value, tuple):
        return f"[{', '.join(map(_scalar, value))}]"
    if isinstance(value, str) and not value.isprintable():
        escaped = (f"\\U{ord(character):08x}" for character in value)
        return f'"{"".join(escaped)}"'
    return json.dumps(value, ensure_ascii=False)
