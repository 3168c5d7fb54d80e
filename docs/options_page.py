"""Write the manual's reference of options and settings from their declarations.

python docs/options_page.py
"""

import re
from pathlib import Path

import click

from lca_pipeline.cli.main import COMMANDS
from lca_pipeline.cli.parsing import Command
from lca_pipeline.settings import LabelSettings
from lca_pipeline.settings.options import OPTIONS, shown_default

PAGE = Path(__file__).parent / "reference/options.md"
INTRODUCTION = """\
<!-- Written by docs/options_page.py. -->
# Options and settings

Defaults are in brackets. An option marked `...` takes several values, and `_` may stand for `-`.
Most options of `run` are also [keys of a settings file](usage.md#settings-files), whose switches a
`--no-` form overrides. Other commands share those that apply to them, as their `--help` shows."""


def page() -> str:
    shared = _topics(COMMANDS["run"])
    known = {_item(option) for options in shared.values() for option in options}
    parts = [INTRODUCTION, *_heading("run")]
    for title, options in shared.items():
        parts += [f"### {title}", "\n".join(map(_item, options))]
    for name in (name for name in COMMANDS if name != "run"):
        items = [_item(each) for options in _topics(COMMANDS[name]).values() for each in options]
        parts += [*_heading(name), "\n".join(item for item in items if item not in known)]
    parts += ["## Settings without a flag", "\n".join(_file_settings())]
    parts += ["### Under `labels:`", "\n".join(_label_settings())]
    return "\n\n".join(part for part in parts if part) + "\n"


def _topics(command: click.Command) -> dict[str, list[click.Option]]:
    assert isinstance(command, Command)
    return command.topics(click.Context(command, **command.context_settings))


def _heading(name: str) -> list[str]:
    command = COMMANDS[name]
    arguments = command.collect_usage_pieces(click.Context(command))[1:]
    return [f"## {name}", f"`{' '.join(arguments)}`: {command.get_short_help_str(limit=200)}"]


def _item(option: click.Option) -> str:
    text, _, default = (option.help or "").partition("  [default: ")
    takes_value = not (option.is_flag or option.count)
    value = f" {option.make_metavar(click.Context(COMMANDS['run']))}" if takes_value else ""
    return _line(", ".join(option.opts) + value, default.removesuffix("]"), text)


def _file_settings() -> list[str]:
    return [
        _line(name, shown_default(name), declared.text)
        for name, declared in OPTIONS.items()
        if declared.value is None
    ]


def _label_settings() -> list[str]:
    return [
        _line(name, str(field.default).lower(), field.description or "")
        for name, field in LabelSettings.model_fields.items()
    ]


def _line(name: str, default: str, text: str) -> str:
    text = re.sub(r"(?<![\w`-])--[a-z][\w=-]*", r"`\g<0>`", text)
    return f"- `{name}`{f' ({default})' if default else ''}: {text}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
