"""What click lacks: `_` for `-`, several values after one flag, and help by topic."""

from typing import Any

import click

from lca_pipeline.settings.options import OPTIONS, Stage

LEVELS = ("participant", "group")
CONTEXT = {
    "help_option_names": ["-h", "--help"],
    "token_normalize_func": lambda token: token.replace("_", "-"),
    "max_content_width": 100,
}


_COMMON = ("participant_label", "denoising_method", "nprocs", "config", "dry_run", "overwrite")
_TOPICS = {
    Stage.SELECT: "Choosing runs",
    Stage.DESCRIBE: "Reading the inputs",
    Stage.FIT: "The fit",
    Stage.LABEL: "Labels and outputs",
    Stage.WRITE: "Labels and outputs",
    Stage.GROUP: "The group level",
    Stage.RESOURCES: "Running",
}
_STAGES = {name: declared.stage for name, declared in OPTIONS.items()}
_STAGES |= dict.fromkeys(("derivatives", "bids_filter_file"), Stage.SELECT)
_STAGES |= dict.fromkeys(("verbose", "quiet", "version", "help"), Stage.RESOURCES)
_LONG_HELP = 20  # options; fewer are read more easily as one list


class Command(click.Command):
    """Every option with `multiple=True` takes the words that follow it."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.context_settings = CONTEXT | dict(self.context_settings)

    def topics(self, ctx: click.Context) -> dict[str, list[click.Option]]:
        """Group the options: the command's own and the common ones first, and the rest by stage."""
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        if len(options) < _LONG_HELP:
            return {"Options": options}
        topics: dict[str, list[click.Option]] = {"Common options": []}
        topics |= {title: [] for title in _TOPICS.values()}
        for each in options:
            stage = None if each.name in _COMMON else _STAGES.get(str(each.name))
            topics["Common options" if stage is None else _TOPICS[stage]].append(each)
        return {title: options for title, options in topics.items() if options}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, options in self.topics(ctx).items():
            with formatter.section(title):
                formatter.write_dl([row for each in options if (row := each.get_help_record(ctx))])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        further = self._further_values(args)
        spelt_out = []
        for index, word in enumerate(args):
            spelt_out += [further[index], word] if index in further else [word]
        return super().parse_args(ctx, spelt_out)

    def _further_values(self, args: list[str]) -> dict[int, str]:
        """The flag of each word that is an option's second or later value, by position."""
        options = {flag: p for p in self.params if isinstance(p, click.Option) for flag in p.opts}
        arguments = [p for p in self.params if isinstance(p, click.Argument)]
        further: dict[int, str] = {}
        positional: list[str] = []
        collecting, owed = "", 0
        for index, word in enumerate(args):
            if owed:
                owed -= 1
            elif word == "--":
                positional += args[index + 1 :]
                break
            elif word.startswith("-"):
                flag, equals, _ = word.partition("=")
                option = options.get(flag.replace("_", "-"))
                owed = int(bool(option and not (equals or option.is_flag or option.count)))
                collecting = flag if option and option.multiple else ""
            elif collecting:
                further[index] = collecting
            else:
                positional.append(word)
        # Arguments may come after such an option: they get the last words back.
        missing = sum(argument.required for argument in arguments) - len(positional)
        if any(p.name == "level" for p in arguments) and not set(positional) & set(LEVELS):
            for index in [index for index in further if args[index] in LEVELS][-1:]:
                del further[index]
        for _ in range(min(missing, len(further))):
            further.popitem()
        return further
