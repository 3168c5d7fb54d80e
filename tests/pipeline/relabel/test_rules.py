"""Stored labels stand, and whatever is labelled anew gets today's rules."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import tests.release.pinned
from lca_pipeline.settings import LabelSettings
from lca_pipeline.settings.files import load_settings
from tests.pipeline.harness import invoke
from tests.release.pinned import output, record

PINNED = Path(tests.release.pinned.__file__).with_name("v2")
UNREVIEWED = ("--participant-label", "03", "--nprocs", "1")


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(PINNED, tmp_path / "study")


def metrics(study):
    return pd.read_csv(output(study, "03", "lca_metrics.tsv"), sep="\t")


@pytest.mark.parametrize("config", sorted(PINNED.parent.glob("v*/config.yaml")))
def test_a_config_that_an_earlier_release_printed_gives_today_s_rules(config):
    assert load_settings(config).labels.model_dump() == LabelSettings().model_dump()


def test_a_config_loses_only_the_retired_keys(tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text("labels:\n  rules: 0.2\n  network_fast_power: 0.4\n  motion_r: 0.7\n")
    assert load_settings(config).labels == LabelSettings(motion_r=0.7)


def test_an_earlier_run_keeps_its_labels_until_it_is_measured_again(study):
    words = ("run", study / "data", study / "out", *UNREVIEWED, "--config", PINNED / "config.yaml")
    invoke(*words)
    assert metrics(study)["reason"].equals(metrics(PINNED)["reason"])
    events = next(study.glob("data/sub-03/func/*_events.tsv"))
    events.write_text(events.read_text() + "\n")
    invoke(*words)
    assert not metrics(study)["reason"].equals(metrics(PINNED)["reason"])
    assert metrics(study)["thickness"].notna().all()
    assert record(study, "03")["Settings"]["labels"] == LabelSettings().model_dump()


def test_an_edit_that_removes_the_task_is_the_first_concern(study):
    table = metrics(study)
    table.loc[table["task_r"].abs().idxmax(), "label"] = "noise"
    table.to_csv(output(study, "03", "lca_metrics.tsv"), sep="\t", index=False, na_rep="n/a")
    said = invoke("denoise", study / "out", "--bids-dir", study / "data", *UNREVIEWED).stderr
    assert "removes what follows the task: component 1." in " ".join(said.split())
    assert next(iter(record(study, "03")["Concerns"])).startswith("task_")
