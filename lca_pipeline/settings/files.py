"""Settings as YAML: defaults, then a preset or a file, then the flags.

YAML's own typing is not used, so that `010` stays a label and `1e-6` is a number.
"""

import difflib
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from lca_pipeline.errors import LcaError, UsageError
from lca_pipeline.settings import LabelSettings, Settings
from lca_pipeline.settings.options import OPTIONS, flag_of
from lca_pipeline.system.text import read_text

MAX_BYTES = 2**20

_FORM = (
    "Write one `name: value` on each line, with plain spaces, as `lca-fmri config` does. "
    "Start any other line with #"
)
_LISTS = [name for name, declared in OPTIONS.items() if declared.default == ()]
_NULL = ("", "~", "null", "Null", "NULL")
_DECIMAL_COMMA = re.compile(r"\d*,\d+([eE][-+]?\d+)?")

PRESETS = ("default", "paper", "fast")
_FLAGS_ONLY = ("derivatives", "bids_filter_file", "overwrite", "dry_run", "verbose", "quiet")
_PREFIXES = {"participant_label": "sub-", "session_label": "ses-", "task_id": "task-"}


class _Loader(yaml.BaseLoader):
    """Read values as text, and keys in lower case with underscores, however they were typed."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):  # a few of them can multiply a file without limit
            raise _fault(self.peek_event(), "write the value out in the place of this alias")
        return super().compose_node(parent, index)

    def construct_scalar(self, node: Any) -> Any:
        # A word processor curls the quotes around a value. Those within it are the user's own.
        text = re.sub(r"^[\u2018\u201c](.*)[\u2019\u201d]$", r"\1", node.value.strip())
        return None if not node.style and text in _NULL else text

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        values = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise _fault(key_node, "a setting's name is expected")
            if (key := _key(key_node.value)) in values:
                raise _fault(key_node, f"'{key}' is set a second time")
            value = self.construct_object(value_node, deep=True)
            if key not in _LISTS and isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
                whole, value = value.replace(",", ""), value.replace(",", ".")
                if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value):
                    raise _fault(value_node, f"the comma reads two ways: write {whole} or {value}")
            values[key] = {} if key == "labels" and value is None else value
        return values


def _fault(where: Any, problem: str) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=where.start_mark)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        values = yaml.load(read_text(path, MAX_BYTES).expandtabs(2), _Loader) or {}
    except LcaError as error:
        raise UsageError(error.cause, error.remedy, path) from None
    except RecursionError:
        raise UsageError("is nested too deeply", _FORM, path) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # the last two: a bad \U escape
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        where = f" at or just above line {mark.line + 1}" if mark else ""
        raise UsageError(f"cannot be read as YAML{where} ({problem})", _FORM, path) from None
    if not isinstance(values, dict):
        raise UsageError("holds no `name: value` lines", _FORM, path)
    return values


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
    """Return commented YAML that `load_settings` reads back to the same settings."""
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
    """Check the values. Without a path they came from flags, which an error then names."""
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
            line = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=2**30)
            yield f"{indent}{name}: {line.strip()[1:-1]}"  # without the outer list's brackets
