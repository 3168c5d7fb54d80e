import numpy as np
import pandas as pd
import pytest

from lca_pipeline.fmri.labels.assign import (
    Edit,
    automatic_labels,
    label_warnings,
    methods_text,
    noise_summary,
    with_edits,
)
from lca_pipeline.fmri.labels.doubt import doubts
from lca_pipeline.settings.labels import LabelSettings

NETWORK = {
    "temporal_noise_score": 0.1,
    "fast_power": 0.2,
    "cluster_fraction": 0.9,
    "edge_fraction": 0.3,
    "edge_excess": 0.1,
    "motion_r": 0.3,
    "task_r": 0.0,
}
RIM = {"edge_fraction": 0.9, "edge_excess": 0.85}
NEAR_EDGE = {"edge_fraction": 0.62, "edge_excess": 0.5}
TASK = {"task_r": 0.5, "task_partial_r": 0.6, "task_p": 1e-4}
WHITE = {"temporal_noise_score": 0.7, "fast_power": 1.0}


def labelled(changes, edits=None, **settings):
    metrics = {name: [value] for name, value in (NETWORK | changes).items()}
    return metrics | with_edits(automatic_labels(metrics, LabelSettings(**settings)), edits)


@pytest.mark.parametrize(
    ("changes", "label", "reason"),
    [
        ({}, "signal", "No sign of an artifact; 90% of the map lies in clusters"),
        (dict.fromkeys(NETWORK, np.nan), "signal", "No sign of an artifact"),
        (RIM, "noise", "90% of the map lies at the edge"),
        (NEAR_EDGE, "signal", "Kept in doubt: 62% of the map lies at the edge"),
        (NEAR_EDGE | {"motion_r": 0.71}, "noise", "62% of the map lies at the edge; r = 0.71 with"),
        ({"motion_r": 0.71}, "signal", "Kept in doubt: r = 0.71 with motion"),
        ({"motion_r": 0.9}, "noise", "r = 0.90 with motion"),
        ({"drift_r": -0.95}, "noise", "The time course is a drift"),
        (WHITE, "noise", "The time course is too fast"),
        ({"fast_power": 1.0}, "signal", "Kept in doubt"),
        ({"temporal_noise_score": 0.99}, "signal", "Kept in doubt"),
        ({"temporal_noise_score": 0.99, "cluster_fraction": 0.3}, "noise", "The time course looks"),
        (WHITE | {"task_r": -0.5}, "signal", "Kept because it follows the task (r = -0.50)"),
        ({"wm_fraction": 0.9, "task_r": 0.5}, "signal", "Kept because it follows the task"),
        (WHITE | TASK, "signal", "Kept because it follows the task (partial r = 0.60)"),
        (WHITE | TASK | {"task_partial_r": 0.1}, "noise", "The time course is too fast"),
        (WHITE | TASK | {"task_p": 0.2}, "noise", "The time course is too fast"),
        (
            TASK | {"motion_r": 0.9, "task_p_beyond_motion": 0.5},
            "noise",
            "r = 0.90 with motion;",
        ),
        ({"negative_fraction": 0.5, "smoothness": 0.1}, "noise", "The map is speckled"),
        ({"negative_fraction": 0.5, "smoothness": 0.7}, "signal", "No sign of an artifact"),
        (RIM | {"negative_fraction": 0.05}, "signal", "Kept in doubt"),
        (RIM | {"negative_fraction": 0.05, "motion_r": 0.7}, "noise", "90% of the map lies at"),
        (NEAR_EDGE | {"temporal_noise_score": 0.6, "negative_fraction": 0.1}, "signal", "Kept in"),
        (NEAR_EDGE | {"temporal_noise_score": 0.6, "negative_fraction": 0.4}, "noise", "62% of"),
        (RIM | {"task_r": 0.8}, "noise", "90% of the map lies at the edge; a clear artifact"),
    ],
)
def test_each_label_comes_with_its_reason(changes, label, reason):
    result = labelled(changes)
    assert result["label"] == result["auto_label"] == [label]
    assert result["reason"][0].startswith(reason)
    assert "nan" not in result["reason"][0]


def test_thresholds_are_settings():
    assert labelled(RIM, edge_excess=1)["label"] == ["signal"]
    assert labelled(NEAR_EDGE, edge_excess=0.4)["label"] == ["noise"]


def test_a_smoothness_of_one_leaves_its_rule_on_and_in_doubt():
    result = labelled({"negative_fraction": 0.6, "smoothness": 0.95}, smoothness=1)
    assert result["auto_rule"] == ["speckled"]
    assert "smoothness" in doubts(pd.DataFrame(result), LabelSettings(smoothness=1))[0]


@pytest.mark.parametrize("protect", [True, False])
def test_the_use_of_the_task_is_a_setting_and_on_record(protect):
    settings = LabelSettings(protect_task=protect)
    result = labelled(WHITE | {"task_r": 0.6}, protect_task=protect)
    summary = noise_summary(result, settings)
    assert summary["TaskUsedInLabels"] is protect
    assert summary["TaskProtectedComponents"] == [1] * protect
    assert summary["NoiseComponents"] == [1] * (not protect)
    assert ("The task design was used" in methods_text(result, settings)) is protect


def test_following_both_the_task_and_motion_is_kept_and_flagged():
    result = labelled({"task_r": 0.7, "motion_r": 0.9})
    assert (result["label"], result["task_and_motion"]) == (["signal"], [True])
    assert "Both the task and head motion correlate with component 1" in label_warnings(result)[0]
    assert label_warnings(labelled({"task_r": 0.7})) == ()


def test_an_edit_stands_beside_the_automatic_label():
    result = labelled({}, {0: Edit("noise", "a vein")})
    columns = ("label", "reason", "label_source", "auto_label")
    assert [result[name][0] for name in columns] == ["noise", "a vein", "edited", "signal"]
    assert "The only component is labelled noise" in label_warnings(result)[0]
    assert "changed by hand" in methods_text(result, LabelSettings())
