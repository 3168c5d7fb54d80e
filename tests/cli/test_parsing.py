import re
import subprocess
import sys
from pathlib import Path

import click
import pytest
import yaml
from click.testing import CliRunner

from lca_pipeline import __version__
from lca_pipeline.cli import options
from lca_pipeline.cli.main import COMMANDS, main
from lca_pipeline.settings import LabelSettings, Settings

REFERENCE = (Path(__file__).parents[2] / "docs/reference/options.md").read_text()


def subcommand(name):
    return main.get_command(click.Context(main), name)


@pytest.mark.parametrize(
    ("line", "labels", "level"),
    [
        (". out --participant-label 01 sub-02", ("01", "sub-02"), "participant"),
        (". out group --participant_label 01 02 --n_components 3", ("01", "02"), "group"),
        (
            ". out --participant-label=01 02 --participant-label 03",
            ("01", "02", "03"),
            "participant",
        ),
        (". out --participant-label 01 02 group", ("01", "02"), "group"),
        ("--participant-label 01 02 . out group", ("01", "02"), "group"),
        ("--participant-label 01 --melodic . out", ("01",), "participant"),
        (". out participant --participant-label 01 group", ("01", "group"), "participant"),
        ("--participant-label a_b --tr -1 -- . out", ("a_b",), "participant"),
    ],
)
def test_several_values_follow_one_flag(line, labels, level):
    given = subcommand("run").make_context("run", line.split()).params
    assert (given["participant_label"], given["level"]) == (labels, level)
    assert (given["bids_dir"], given["output_dir"]) == (Path(), Path("out"))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_long_option_works_with_underscores(name):
    command = subcommand(name)
    for option in (p for p in command.params if isinstance(p, click.Option)):
        for flag in (f for f in option.opts if f.startswith("--") and "-" in f[2:]):
            words = ["--" + flag[2:].replace("-", "_")] + ["1"] * (not option.is_flag)
            context = click.Context(command, **command.context_settings)
            assert option.name in command.make_parser(context).parse_args(words)[0]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_documented(name):
    for option in (p for p in subcommand(name).params if isinstance(p, click.Option)):
        assert option.help, option.name
        for flag in option.opts:
            assert re.search(rf"(?<![\w-]){flag}(?![\w-])", REFERENCE), f"{name} {flag}"


def test_every_setting_is_documented_with_its_default():
    of_run, _, rest = REFERENCE.partition("\n## fit")
    text = of_run + rest.partition("## Settings without a flag")[2]
    items = re.findall(r"^- `(?:--)?([\w-]+)[^`]*`(?: \((.*?)\))?: ", text, re.M)
    shown = {name.replace("-", "_"): default for name, default in items}
    printed = yaml.safe_load(CliRunner().invoke(main, ["config"]).stdout)
    labels = printed.pop("labels")
    assert {*printed, "labels"} == set(Settings.model_fields)
    assert set(labels) == set(LabelSettings.model_fields)
    for name, default in (printed | labels).items():
        if default is None or default == []:
            assert shown[name], name  # in words, such as "all"
        elif isinstance(default, bool):
            assert (shown[name] in ("on", "true")) == default, name
        else:
            assert type(default)(shown[name]) == default, name


def test_the_defaults_in_the_help_are_the_real_ones():
    for option in subcommand("run").params:
        if option.name in options.SETTINGS and not option.is_flag:
            default = getattr(Settings(), option.name)
            shown = re.search(r"default: (.+)]", option.help)[1]
            assert default in (None, ()) or type(default)(shown) == default, option.name


def test_the_help_of_run_has_every_option_once_and_the_common_ones_first():
    text = CliRunner().invoke(main, ["run", "--help"]).stdout
    titles = re.findall(r"^(\w[\w ]+):$", text, re.M)
    assert titles[0] == "Common options" and len(titles) > 4
    assert text.index("  --denoising-method") < text.index(titles[1]) < text.index("  --density")
    for option in (p for p in subcommand("run").params if isinstance(p, click.Option)):
        assert len(re.findall(rf"^  (\S+, )?{max(option.opts, key=len)}[ ,\n]", text, re.M)) == 1


def test_help_imports_no_numerical_library():
    script = (
        "import sys; from lca_pipeline.cli.main import main\n"
        "for line in (['--help'], ['run', '--help']): main(line, standalone_mode=False)\n"
        "print(*sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert set(COMMANDS) <= set(printed) and "click" in printed
    heavy = {"numpy", "scipy", "pandas", "nibabel", "sklearn", "matplotlib", "pydantic", "rich"}
    assert not heavy & set(printed)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("--version", 0, __version__),
        ("run --version", 0, __version__),
        ("-q config paper", 0, "n_starts: 56"),
        ("dmeo", 2, "Did you mean 'demo'"),
        ("no/such/folder out participant", 2, "does not exist"),
        (". out everyone", 2, "'participant', 'group'"),
        (". out --n-componets 3", 2, "--n-components"),
        (". out --density normal", 2, "--density cannot be 'normal'"),
        ("fit no-such.nii out", 2, "does not exist"),
        ("config slow", 2, "presets"),
    ],
)
def test_messages_and_exit_codes(line, code, message):
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == code and message in result.output


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (KeyError("x"), 1, "internal error"),
        (MemoryError(), 1, "memory"),
    ],
)
def test_nothing_ends_in_a_traceback(monkeypatch, error, code, message):
    def fail(_):
        raise error

    monkeypatch.setattr("lca_pipeline.settings.files.load_settings", fail)
    result = CliRunner().invoke(main, ["config"], catch_exceptions=False)
    assert result.exit_code == code and message in result.stderr
    assert "Traceback" not in result.output
