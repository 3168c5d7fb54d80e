"""Every run states what cleaning did, again when its labels change, and never praises a loss."""

import shutil

import numpy as np
import pandas as pd
import pytest

from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.verdict import gain_in_words
from lca_pipeline.pipeline.current import current_record
from tests.pipeline.harness import invoke, rewrite_image


def label_all(study, label):
    table = study.metrics.assign(label=label)
    table.to_csv(study.output("_metrics.tsv"), sep="\t", index=False, na_rep="n/a")


def page_of(study):
    return (study.out / "sub-01.html").read_text(encoding="utf-8")


def test_a_run_states_its_benefit_beside_its_rivals_with_no_series_written(by_default):
    study, _, result = by_default
    benefit = study.record["Benefit"]
    assert not list(study.out.rglob("*Denoised*"))
    assert benefit["Gain"] > 0.98 and benefit["TaskKept"]["faces"] > 0.9
    assert set(benefit["Others"]) == {"none", "motion6", "motion24", "compcor", "systemic"}
    assert benefit["Others"]["motion24"]["DofRemoved"] == 24
    words = gain_in_words(benefit["Gain"])
    assert words in result.stdout and words in page_of(study)
    assert 'alt="z map of faces after cleaning"' in page_of(study)


def test_a_gain_is_worth_its_square_in_scan_time():
    assert list(map(gain_in_words, (1.15, 1.01, 0.9))) == [
        "as much as 32% more scan time",
        "no measurable gain",
        "as bad as 19% less scan time",
    ]


def test_a_lost_task_gets_a_concern_and_no_praise_even_without_the_input(study):
    study.run("--overwrite")  # so that its input is this copy
    path = study.output("_decomposition.json")
    shutil.move(study.data, study.data.with_name("away"))
    label_all(study, "noise")
    waiting = current_record(path)
    result = invoke("denoise", study.out)
    assert current_record(path).benefit == waiting.benefit
    assert study.record["Benefit"]["TaskKept"]["faces"] < 0.3
    assert {"task_lost", "networks_lost"} <= set(study.record["Concerns"]) & set(waiting.concerns)
    assert "cleaning: signal was lost" in result.output
    page = page_of(study)
    assert "Signal was lost" in page and 'class="answer good"' not in page
    assert 'alt="z map' not in page and not list(study.out.rglob("*_taskmaps.npz"))

    invoke("denoise", study.out, "--bids-dir", study.data.with_name("away"))
    maps = read_run(path).task_maps
    assert (maps.after[0] > 4).sum() < (maps.before[0] > 4).sum() / 2
    assert "up to date" in invoke("denoise", study.out).output


def test_with_no_noise_component_nothing_is_gained_and_a_rival_that_wins_is_named(study):
    label_all(study, "signal")
    invoke("denoise", study.out, "--bids-dir", study.data)
    benefit, maps = study.record["Benefit"], read_run(study.output("_decomposition.json")).task_maps
    assert (benefit["Gain"], benefit["DofRemoved"]) == (1, 0)
    np.testing.assert_array_equal(maps.before, maps.after)
    assert "No measurable gain" in page_of(study) and "would do better" in page_of(study)


@pytest.mark.parametrize("count", ["auto", "8"])
def test_pure_noise_shows_no_gain(study, count):
    rng = np.random.default_rng(0)
    rewrite_image(study.input("_bold.nii.gz"), lambda data: rng.normal(500, 20, data.shape))
    study.run("--overwrite", "--n-components", count)
    if count != "auto":
        label_all(study, "noise")
        invoke("denoise", study.out)
    benefit = study.record["Benefit"]
    assert benefit["Gain"] < 1.02 and set(benefit["TaskKept"].values()) == {None}
    assert "too weak to tell" in page_of(study)


def test_compcor_is_that_of_the_confounds_where_they_have_it(study):
    path = study.input("_timeseries.tsv")
    table = pd.read_csv(path, sep="\t")
    columns = np.random.default_rng(0).normal(size=(7, len(table)))
    table = table.assign(**{f"a_comp_cor_0{n}": each for n, each in enumerate(columns)})
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    study.run()
    sample = read_run(study.output("_decomposition.json")).sample
    np.testing.assert_allclose(sample.compcor, columns[:5].T)
    assert "aCompCor" in page_of(study)
