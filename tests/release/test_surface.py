"""Every flag, setting and public name of each release is still there, or has an upgrade step."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import click
import pytest
import yaml

import lca_pipeline
from lca_pipeline.cli.main import main
from lca_pipeline.settings.files import load_settings

HERE = Path(__file__).parent
SURFACES = {v: json.loads((HERE / v / "surface.json").read_text()) for v in ("v1", "v2", "v3")}
# Each has its upgrade step in the changelog.
RETIRED_FLAGS = {"--label-rules", "--group-series", "--regressed-maps", "--no-regressed-maps"}
RETIRED_SETTINGS = ("rules", "network_", "group_series", "regressed_maps")  # how their names begin


def kept(settings):
    return {k: value for k, value in settings.items() if not k.startswith(RETIRED_SETTINGS)}


def every(kind):
    return [(release, name) for release in SURFACES for name in SURFACES[release][kind]]


@pytest.mark.parametrize(("release", "name"), every("flags"))
def test_every_flag_and_choice_is_accepted(release, name):
    parameters = main.get_command(click.Context(main), name).params
    flags = {flag for each in parameters for flag in each.opts + each.secondary_opts}
    assert flags >= set(SURFACES[release]["flags"][name]) - RETIRED_FLAGS
    for argument, choices in SURFACES[release]["choices"].get(name, {}).items():
        (parameter,) = (each for each in parameters if each.name == argument)
        assert set(parameter.type.choices) >= set(choices)


@pytest.mark.parametrize("release", SURFACES)
def test_every_setting_is_read_with_its_value(release):
    released = yaml.safe_load((HERE / release / "config.yaml").read_text())
    now = load_settings(HERE / release / "config.yaml", {}).model_dump(mode="json")
    assert now["labels"].items() >= kept(released.pop("labels")).items()
    assert {name: now[name] for name in kept(released)} == kept(released)


@pytest.mark.parametrize(("release", "name"), every("names"))
def test_every_public_name_takes_its_arguments(release, name):
    parameters = inspect.signature(attrgetter(name)(lca_pipeline)).parameters.values()
    now = [[each.name, each.kind.name] for each in parameters]
    released = SURFACES[release]["names"][name]
    by_position = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(by_position)] == by_position
    assert {each[0] for each in now} >= {each[0] for each in released}
    added = (each for each in parameters if each.name not in dict(released))
    assert all(each.default is not inspect.Parameter.empty for each in added)
