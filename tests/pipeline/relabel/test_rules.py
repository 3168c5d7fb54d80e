"""A finished run keeps its release's label rules until the user asks for others."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import tests.release.pinned
from tests.pipeline.harness import invoke
from tests.release.pinned import labels, output, record

PINNED = Path(tests.release.pinned.__file__).with_name("v2")
UNREVIEWED = ("--participant-label", "03", "--nprocs", "1")
NEW_FEATURES = ["whiteness", "periodicity", "thickness", "dim_fraction", "deep_fraction"]


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(PINNED, tmp_path / "study")


def metrics(study):
    return pd.read_csv(output(study, "03", "lca_metrics.tsv"), sep="\t")


def rules(study):
    return record(study, "03")["Settings"]["labels"]["rules"]


def measure_again(study):
    """Change the events' file, and not its meaning."""
    events = next(study.glob("data/sub-03/func/*_events.tsv"))
    events.write_text(events.read_text() + "\n")
    invoke("run", study / "data", study / "out", *UNREVIEWED)


def test_a_changed_side_file_leaves_a_run_its_earlier_rules(study):
    measure_again(study)
    assert rules(study) == "0.2"
    assert metrics(study)["reason"].equals(metrics(PINNED)["reason"])


def test_one_command_gives_an_earlier_run_the_latest_rules_and_another_takes_them_back(study):
    words = ("denoise", study / "out", "--bids-dir", study / "data", *UNREVIEWED)
    invoke(*words, "--label-rules", "0.3")
    upgraded = metrics(study)
    assert not upgraded["reason"].equals(metrics(PINNED)["reason"])
    measure_again(study)
    assert rules(study) == "0.3"
    assert upgraded["thickness"].notna().all()
    pd.testing.assert_frame_equal(
        upgraded[[*NEW_FEATURES, "reason"]], metrics(study)[[*NEW_FEATURES, "reason"]]
    )
    invoke(*words, "--config", PINNED / "config.yaml")  # complete, as that release wrote it
    assert rules(study) == "0.2"
    assert labels(study, "03") == labels(PINNED, "03")


def test_a_classifier_keeps_the_rules_that_it_was_trained_with(study):
    def probabilities(model, rules):
        given = ("--classifier", model, "--label-rules", rules)
        invoke("denoise", study / "out", "--bids-dir", study / "data", *UNREVIEWED, *given)
        return metrics(study)["noise_probability"]

    invoke("train", study / "out", study / "new.json")
    assert json.loads((study / "new.json").read_text())["Rules"] == "0.3"
    for model in (study / "new.json", study / "classifier.json"):
        assert probabilities(model, "0.2").equals(probabilities(model, "0.3"))
