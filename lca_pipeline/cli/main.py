"""The `lca-fmri` command: it finds the subcommand, and turns errors into exit codes."""

from pathlib import Path
from typing import Any

import click

from lca_pipeline.cli import denoise, export, options, reproduce, run, submit, table
from lca_pipeline.cli.parsing import CONTEXT

INTERRUPTED = 130
_OWN_OPTIONS = ("-h", "--help", "--version")
_VERBOSITY = ("-v", "-vv", "--verbose", "-q", "--quiet")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)  # click would sort them

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """BIDS-app launchers leave `run` out."""
        if len(args) > 1 and args[0] in _VERBOSITY and args[1] in COMMANDS:
            args = [args[1], args[0], *args[2:]]
        elif args and args[0] not in (*COMMANDS, *_OWN_OPTIONS):
            _refuse_misspelt_command(args[0], ctx)
            args = ["run", *args]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (KeyboardInterrupt, click.Abort):
            click.echo(
                "Interrupted. Repeat the command to go on: finished runs are kept.", err=True
            )
            ctx.exit(INTERRUPTED)
        except Exception as error:
            from lca_pipeline.system.console import explain

            problem = explain(error)
            click.echo(f"Error: {problem}", err=True)
            ctx.exit(problem.exit_code)


def _refuse_misspelt_command(word: str, context: click.Context) -> None:
    from difflib import get_close_matches

    nearest = get_close_matches(word, COMMANDS, n=1)
    if nearest and word.isalpha() and not Path(word).exists():
        context.fail(f"'{word}' is neither a command nor a folder. Did you mean '{nearest[0]}'?")


@options.command("config")
@click.argument("preset", default="default")
def config(preset: str) -> None:
    """Print the settings as commented YAML that --config reads back.

    PRESET is default, paper or fast, or a settings file to check and complete.
    """
    from lca_pipeline.settings.files import dump_settings, load_settings

    click.echo(dump_settings(load_settings(preset)), nl=False)


COMMANDS: dict[str, click.Command] = {
    "run": run.run,
    "fit": run.fit,
    "demo": run.demo,
    "denoise": denoise.denoise,
    "export": export.command,
    "train": denoise.train,
    "submit": submit.command,
    "table": table.command,
    "reproduce": reproduce.command,
    "config": config,
}


@click.group(cls=_Commands, commands=COMMANDS, context_settings=CONTEXT)
@options.version_option
def main() -> None:
    """Split fMRI runs into brain networks and artifacts by likelihood component analysis.

    \b
    lca-fmri demo                                  try it on simulated data
    lca-fmri run BIDS_DIR OUTPUT_DIR participant   every run of a dataset
    lca-fmri COMMAND --help                        a command's options
    """
