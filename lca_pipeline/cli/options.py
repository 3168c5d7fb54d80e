"""The options that commands share. Nothing heavy is imported until a command runs."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lca_pipeline import __version__
from lca_pipeline.cli.parsing import Command
from lca_pipeline.settings.options import OPTIONS, Stage, flag_of, shown_default

if TYPE_CHECKING:
    from lca_pipeline.io.bids.layout import Selection
    from lca_pipeline.settings import Settings

Decorator = Callable[[Any], Any]

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
OUTPUT_FOLDER = click.Path(file_okay=False, readable=False, path_type=Path)


class InputPath(click.Path):
    """A file, or a link to one that was never fetched: its reader says what to do about that."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not os.path.lexists(value):
            self.fail(f"File '{value}' does not exist.", param, ctx)
        return super().convert(value, param, ctx)


FILE = InputPath(dir_okay=False, readable=False, path_type=Path)
FILE_OR_FOLDER = InputPath(readable=False, path_type=Path)


def _flag(name: str) -> Decorator:
    """Make a setting's flag. Its value stays text: the settings check it as they check a file's."""
    declared, flag = OPTIONS[name], flag_of(name)
    if not declared.value:
        text = declared.text + ("  [default: on]" if declared.default else "")
        return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=text)
    return click.option(
        flag,
        *declared.aliases,
        metavar=declared.value,
        multiple=declared.value.endswith("..."),
        help=f"{declared.text}  [default: {shown_default(name)}]",
    )


# Each key is a setting, and the name under which the command receives the flag.
SETTINGS = {name: _flag(name) for name, declared in OPTIONS.items() if declared.value is not None}


def of_stages(*stages: Stage) -> list[str]:
    return [name for name in SETTINGS if OPTIONS[name].stage in stages]


config_option = click.option(
    "--config", metavar="FILE|PRESET", help="A YAML file of settings, or default, paper or fast."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Fit finished runs again.")
dry_run_option = click.option(
    "--dry-run", is_flag=True, help="List each run with its files and memory, and write nothing."
)


def command(name: str) -> Decorator:
    """`click.command`, with `_` for `-`, several values after a flag, -v, -q and --version."""
    common = _together(
        click.option(
            "-v",
            "--verbose",
            count=True,
            expose_value=False,
            callback=_set_verbosity,
            help="Say more; twice for the details of an internal error.",
        ),
        click.option(
            "-q",
            "--quiet",
            is_flag=True,
            expose_value=False,
            callback=_set_verbosity,
            help="Only warnings and errors.",
        ),
        version_option,
    )
    return lambda function: common(click.command(name, cls=Command)(function))


def version_option(function: Any) -> Any:
    return click.version_option(__version__, message="lca-fmri %(version)s")(function)


def setting_options(*names: str) -> Decorator:
    """--config and the flags of these settings. Pass what they give to `resolve_settings`."""
    return _together(config_option, *(SETTINGS[name] for name in names))


def flags_of(*names: str) -> Decorator:
    return _together(*(SETTINGS[name] for name in names))


def dataset_options(function: Any) -> Any:
    """-d and --bids-filter-file, received as `derivatives` and `bids_filter_file`."""
    return _together(
        click.option(
            "-d",
            "--derivatives",
            metavar="[NAME=]PATH...",
            multiple=True,
            help="Where the preprocessed data are.",
        ),
        click.option("--bids-filter-file", type=FILE, help="Select runs by entities (JSON)."),
    )(function)


def resolve_settings(config: str | None, flags: Mapping[str, Any]) -> "Settings":
    from lca_pipeline.settings.files import load_settings

    settings = load_settings(config, flags)
    for name in (name for name, declared in OPTIONS.items() if declared.value == "FILE"):
        if (path := getattr(settings, name)) and not os.path.lexists(path):
            raise click.BadParameter(f"File '{path}' does not exist.", param_hint=flag_of(name))
    if settings.classifier:  # one error now, and not one for each run after its fit
        from lca_pipeline.derivatives.classifier import read_classifier

        read_classifier(Path(settings.classifier))
    if settings.group_maps and not settings.dual_regression:
        raise click.UsageError("--group-maps is for dual regression. Add --dual-regression.")
    return settings


def selection_of(settings: "Settings", bids_filter_file: Path | None) -> "Selection":
    from lca_pipeline.io.bids.layout import Selection

    return Selection(
        settings.participant_label,
        settings.session_label,
        settings.task_id,
        settings.space,
        bids_filter_file,
    )


def _set_verbosity(context: click.Context, option: click.Parameter, value: int) -> None:
    from lca_pipeline.system.console import start_logging

    level = context.meta.get("verbosity", 0) + (-value if option.name == "quiet" else value)
    context.meta["verbosity"] = level
    start_logging(level)


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        # click lists a function's options from the outermost decorator in.
        is_built = isinstance(function, click.Command)
        for decorator in decorators if is_built else reversed(decorators):
            function = decorator(function)
        return function

    return apply
