import numpy as np
import pandas as pd
import pytest

from lca_pipeline.fmri.labels.assign import (
    Edit,
    automatic_labels,
    label_warnings,
    noise_summary,
    task_removed,
    task_was_used,
)
from lca_pipeline.fmri.labels.doubt import doubts
from lca_pipeline.fmri.labels.review import Review
from lca_pipeline.fmri.labels.rules import SIGNS
from lca_pipeline.fmri.metrics.features import FEATURE_DESCRIPTIONS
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
CLEAN = NETWORK | {"whiteness": 0.2, "thickness": 0.9, "dim_fraction": 0.2, "deep_fraction": 0.1}
VEIN = {"thickness": 0.4, "dim_fraction": 0.6, "temporal_noise_score": 0.45}
THIN_RIM = RIM | {"edge_excess": 0.89}
DRIFT = {"drift_r": 0.95, "motion_r": 0.95, "temporal_noise_score": 0.9}
SLOW_TASK = {"task_partial_r": 0.9, "task_p": 0.2, "task_p_beyond_motion": 0.6}
SPECKS = {"bulk": 0.1, "thickness": 0.2}
TOO_FAST = {"whiteness": 0.9, "fast_power": 0.9}


def labelled(changes, edits=None, **settings):
    metrics = {name: [value] for name, value in (CLEAN | changes).items()}
    found = automatic_labels(metrics, LabelSettings(**settings))
    review = Review().with_table(edits or {}, found["auto_label"])
    return metrics | review.columns(found["auto_label"], found["auto_reason"]) | found


@pytest.mark.parametrize(
    ("changes", "label", "reason"),
    [
        ({}, "signal", "No clear sign of an artifact"),
        (dict.fromkeys(CLEAN, np.nan), "signal", "No clear sign of an artifact"),
        (TOO_FAST, "noise", "The time course is too fast"),  # however tidy the map and the score
        ({"fast_power": 1.2}, "signal", "No clear sign"),  # all of it is a task's steady rhythm
        ({"whiteness": 0.7}, "signal", "Kept in doubt"),
        ({"whiteness": 0.7, "dim_fraction": 0.6}, "noise", "The time course is too fast"),
        ({"whiteness": 0.7, "deep_fraction": 0.9}, "noise", "The time course is too fast"),
        ({"deep_fraction": 1.0, "dim_fraction": 0.9}, "signal", "No clear sign"),  # the putamen
        (RIM, "signal", "Kept in doubt: 90% of the map lies at the edge"),  # a patch of cortex
        (RIM | {"motion_r": 0.65, "negative_fraction": 0.3}, "signal", "Kept in doubt"),
        (
            THIN_RIM | {"thickness": 0.2, "negative_fraction": 0.0},
            "noise",
            "90% of the map lies at",
        ),
        (RIM | {"dim_fraction": 0.6, "thickness": 0.5}, "signal", "Kept in doubt"),  # pial BOLD
        (NEAR_EDGE | {"thickness": 0.6, "temporal_noise_score": 0.45}, "signal", "Kept in doubt"),
        (VEIN, "noise", "The map is as thin as"),
        (VEIN | {"periodicity": 0.6}, "signal", "Kept in doubt: the time course has the steady"),
        (
            THIN_RIM | {"thickness": 0.2, "periodicity": 0.6},
            "noise",
            "90% of the map lies at the edge",
        ),
        (NEAR_EDGE | {"thickness": 0.6, "motion_r": 0.7}, "noise", "62% of the map lies at"),
        (
            {"motion_r": 0.92, "drift_r": -0.95},
            "signal",
            "Kept in doubt: the time course follows head",
        ),
        ({"drift_r": -0.95, "thickness": 0.5}, "noise", "The time course is a drift"),
        ({"temporal_noise_score": 0.99}, "signal", "Kept in doubt"),
        ({"temporal_noise_score": 0.6, "thickness": 0.53}, "noise", "The time course resembles"),
        ({"negative_fraction": 0.5, "smoothness": 0.1}, "noise", "The map is speckled"),
        ({"negative_fraction": 0.1, "smoothness": 0.1}, "signal", "No clear sign"),
        ({"negative_fraction": 0.5, "smoothness": 0.6} | SPECKS, "noise", "The map is speck"),
        ({"bulk": 0.1}, "signal", "No clear sign"),  # a small nucleus
        ({"bulk": 0.6, "whiteness": 0.7}, "noise", "The time course is too fast"),
        (NEAR_EDGE | {"crescent": 0.2}, "noise", "The map is a crescent"),
        ({"crescent": 0.2}, "signal", "No clear sign"),  # a rodent's cortex
        ({"csf_fraction": 0.75}, "signal", "Kept in doubt: the tissue maps put 75% of the map in"),
        ({"csf_fraction": 1.0, "thickness": 0.4}, "signal", "Kept in doubt"),  # and a small one
        ({"csf_fraction": 0.75, "thickness": 0.5, "whiteness": 0.55}, "noise", "The tissue maps"),
        ({"wm_fraction": 0.9, "whiteness": 0.65}, "noise", "The tissue maps put 90%"),
        (TOO_FAST | TASK | {"csf_fraction": 1}, "signal", "Kept because it follows the task"),
        (DRIFT, "noise", "The time course"),
        (DRIFT | SLOW_TASK, "signal", "Kept because it follows the task (r = 0.90)"),
        (DRIFT | {"task_r": 0.7, "task_partial_r": 0.35}, "signal", "Kept because it follows"),
        (DRIFT | SLOW_TASK | {"thickness": 0.4}, "noise", "The time course"),
        (TOO_FAST | TASK, "signal", "Kept because it follows the task (r = 0.60)"),
        (TOO_FAST | TASK | {"task_partial_r": 0.1}, "noise", "The time course is too fast"),
        (TOO_FAST | TASK | {"task_p_beyond_motion": 0.5}, "noise", "It follows the task"),
        (TOO_FAST | TASK | {"task_p": 0.2}, "noise", "The time course is too fast"),
        (
            THIN_RIM | TASK | {"thickness": 0.2},
            "noise",
            "It follows the task (r = 0.60), but 90% of the map lies at the edge",
        ),
    ],
)
def test_each_label_comes_with_its_reason(changes, label, reason):
    result = labelled(changes)
    assert result["label"] == [label]
    assert result["reason"][0].startswith(reason)
    assert "nan" not in result["reason"][0]


def test_thresholds_are_settings():
    thin = {"thickness": 0.25}
    assert labelled(THIN_RIM | thin)["label"] == ["noise"]
    assert labelled(THIN_RIM | thin, edge_excess=1)["label"] == ["signal"]
    assert labelled(NEAR_EDGE | thin)["label"] == ["signal"]
    assert labelled(NEAR_EDGE | thin, edge_excess=0.35)["label"] == ["noise"]
    assert labelled({"motion_r": 0.71}, motion_r=0.7)["label"] == ["noise"]
    assert labelled({"csf_fraction": 0.61}, csf_fraction=0.6)["label"] == ["noise"]


def test_smoothness_turns_its_rule_off_at_zero_and_not_at_one():
    rough = {"negative_fraction": 0.6, "smoothness": 0.2}
    assert labelled(rough | {"smoothness": 0.95}, smoothness=1)["label"] == ["noise"]
    assert labelled(rough, smoothness=0)["label"] == ["signal"]


def random_metrics(seed):
    """Networks, each with a few features anywhere in their range and a few unknown."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([CLEAN] * 400).reindex(columns=[*FEATURE_DESCRIPTIONS, "drift_r"])
    table = table.mask(rng.random(table.shape) < 0.15, rng.random(table.shape))
    return table.mask(rng.random(table.shape) < 0.03)


def called_noise(metrics, **settings):
    return np.array(automatic_labels(metrics, LabelSettings(**settings))["auto_label"]) == "noise"


@pytest.mark.parametrize("sign", SIGNS, ids=lambda sign: sign.feature)
def test_a_worse_feature_never_turns_noise_into_signal(sign):
    metrics = random_metrics(0)
    worse = metrics.assign(**{sign.feature: metrics[sign.feature] + sign.onset})
    assert (called_noise(worse) >= called_noise(metrics)).all()


@pytest.mark.parametrize(
    "feature", [x.feature for x in SIGNS if x.kind not in ("shape", "spectrum")]
)
def test_no_single_sign_removes_a_slow_and_compact_component(feature):
    assert labelled({feature: 1.0})["label"] == ["signal"]


def test_with_every_rule_turned_off_nothing_is_noise():
    low = ("smoothness", "cluster_fraction", "thickness", "bulk", "size")
    off = {x: 0 if x.endswith(low) else 1 for x in LabelSettings().active_thresholds()}
    metrics = random_metrics(1)
    assert called_noise(metrics).mean() > 0.2
    assert not called_noise(metrics, **off).any()


@pytest.mark.parametrize("protect", [True, False])
def test_the_use_of_the_task_is_a_setting_and_on_record(protect):
    settings = LabelSettings(protect_task=protect)
    result = labelled(TOO_FAST | TASK, protect_task=protect)
    summary = noise_summary(result, settings)
    assert summary["TaskUsedInLabels"] is protect
    assert summary["TaskProtectedComponents"] == [1] * protect
    assert summary["NoiseComponents"] == [1] * (not protect)
    assert task_was_used(result, settings) is protect


def test_following_both_the_task_and_motion_is_kept_and_flagged():
    result = labelled(TASK | {"motion_r": 0.9})
    assert (result["label"], result["task_and_motion"]) == (["signal"], [True])
    assert "Both the task and head motion correlate with component 1" in label_warnings(result)[0]
    assert label_warnings(labelled(TASK)) == ()


def test_an_edit_stands_beside_the_automatic_label():
    result = labelled({}, {0: Edit("noise", "a vein")})
    columns = ("label", "reason", "label_source", "auto_label")
    assert [result[name][0] for name in columns] == ["noise", "a vein", "edited", "signal"]
    assert "The only component is labelled noise" in label_warnings(result)[0]


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"motion_r": 0.7}, ""),
        ({"motion_r": 0.7, "thickness": 0.65}, "it has a sign of an artifact"),
        ({"motion_r": 0.9}, "it has a sign of an artifact"),
        (TASK | {"motion_r": 0.7, "temporal_noise_score": 0.8}, ""),
        (TASK | {"motion_r": 0.7, "task_p_beyond_motion": 0.3}, "it follows both the task and"),
        (TASK | {"thickness": 0.3}, "it follows the task, but has a sign of an artifact"),
        (TASK | THIN_RIM | {"thickness": 0.2}, "it is removed, although it follows the task"),
    ],
)
def test_a_clean_network_is_not_in_doubt_and_the_task_is_always_named(changes, doubt):
    result = labelled(changes)
    (found,) = doubts(pd.DataFrame(result), LabelSettings())
    assert found.startswith(doubt) and bool(found) == bool(doubt)
    assert ("follows the task" in result["reason"][0]) == ("task_p" in changes)


def test_removing_what_follows_the_task_is_named_whoever_does_it():
    def notice(changes, edits=None, **settings):
        return task_removed(labelled(changes, edits, **settings), LabelSettings(**settings))

    assert notice(TASK) is None
    assert notice(TOO_FAST) is None
    assert notice(TOO_FAST | TASK | {"task_p_beyond_motion": 0.1})
    assert notice(TOO_FAST | TASK | {"task_p_beyond_motion": 0.1, "drift_r": 0.8}) is None
    assert "follows the task: component 1." in notice(TASK, {0: Edit("noise")})
    assert notice(TOO_FAST | TASK, protect_task=False).code == "task_removed"
    assert notice(THIN_RIM | TASK | {"thickness": 0.2})
    assert notice(TOO_FAST | TASK | {"task_partial_r": 0.35, "task_p_beyond_motion": 0.1}) is None
