"""Labels in doubt, matches between runs, and the one download that settles them."""

import shlex
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.fmri.labels.assign import automatic_labels
from lca_pipeline.fmri.labels.doubt import doubts
from lca_pipeline.fmri.space import Grid
from lca_pipeline.report.participant.matches import find_matches
from lca_pipeline.report.participant.page import run_page
from lca_pipeline.settings import LabelSettings
from tests.report.runs import BLOBS, blob_maps, head, make_run
from tests.report.test_review import download, listed


def labelled(**columns):
    metrics = pd.DataFrame(columns)
    return metrics.assign(**automatic_labels(metrics, LabelSettings()))


def classified(probabilities, **options):
    """A run whose labels, and so whose doubts, are a classifier's."""
    run = make_run(motion=False, conditions=(), **options)
    labels = np.where(np.array(probabilities) > 0.5, "noise", "signal")
    columns = {"label": labels, "auto_label": labels, "label_source": "auto"}
    return replace(run, metrics=run.metrics.assign(noise_probability=probabilities, **columns))


def test_a_label_is_in_doubt_on_both_sides_of_a_threshold_and_not_far_from_it():
    limit = LabelSettings().slice_alternation
    metrics = labelled(slice_alternation=limit + np.array([-0.25, -0.02, 0.02, 0.5]))
    assert metrics["auto_label"].tolist() == ["signal", "signal", "noise", "noise"]
    near = ["it has a sign of an artifact", "the signs of an artifact are only just enough"]
    assert doubts(metrics, LabelSettings()) == ["", *near, ""]


def test_plain_cortex_is_not_doubted_for_lying_at_the_edge():
    columns = {"edge_excess": [0.6] * 2, "edge_fraction": [0.6] * 2, "whiteness": [0.1] * 2}
    metrics = labelled(thickness=[0.9, 0.6], **columns)
    assert doubts(metrics, LabelSettings()) == ["", "it has a sign of an artifact"]


def test_a_label_of_the_earlier_rules_is_in_doubt_where_the_latest_disagree():
    metrics = labelled(whiteness=[0.1, 1.2]).assign(auto_label="signal")
    found = doubts(metrics, LabelSettings())
    assert found == ["", "this release's rules give the other label"]


def test_a_classifier_s_doubt_is_its_probability_and_not_the_rules():
    metrics = labelled(slice_alternation=[LabelSettings().slice_alternation] * 3)
    found = doubts(metrics.assign(noise_probability=[0.03, 0.4, 0.95]), LabelSettings())
    assert found == ["", "its probability of being noise is 0.40", ""]


def test_matches_are_correlations_within_both_masks_and_only_on_one_grid():
    grid = head()
    smaller = Grid(grid.mask & (np.indices(grid.mask.shape)[2] > 6), grid.affine)

    def reversed_and_noisy(fit):
        return replace(fit, maps=-blob_maps(smaller, BLOBS[::-1], seed=1))

    runs = [
        make_run(grid),
        make_run(smaller, change_fit=reversed_and_noisy),
        make_run(Grid(grid.mask, grid.affine + np.eye(4, k=3))),
    ]
    first, second, elsewhere = find_matches([run_page(run).for_matching for run in runs])
    assert [[(m.run, m.number) for m in found] for found in first] == [
        [(1, n)] for n in (4, 3, 2, 1)
    ]
    own = grid.unmask(runs[0].decomposition.maps[0])[smaller.mask]
    r = np.corrcoef(own, runs[1].decomposition.maps[3])[0, 1]
    assert first[0][0].r == second[3][0].r == pytest.approx(r, abs=1e-3)
    assert elsewhere == [[]] * 4


@pytest.mark.system
def test_doubts_are_marked_and_visited_from_the_label_that_changes_most(report):
    run = classified([0.0, 0.6, 0.4, 0.3])
    page = report(run)
    order = [2, 4, 3]  # by their shares of the variance
    expect(page.locator(".thumbnail.doubted b")).to_have_text(["2", "3", "4"])
    expect(page.locator("#components tr:has(.doubted) td:first-child")).to_have_text([*"234"])
    page.select_option("#filter", "doubt")
    assert listed(page) == order
    page.locator("#filter").blur()
    for number in (*order, order[0]):
        page.keyboard.press("d")
        expect(page.locator("#title")).to_have_text(f"Component {number}")
    page.click("#viewer [aria-pressed='true']")  # agreeing settles a doubt, and is no edit
    expect(page.locator("#doubt-count")).to_have_text("2")
    expect(page.locator("#edits")).to_contain_text("1 confirmation not yet applied")
    page.keyboard.press("u")
    expect(page.locator("#doubt-count")).to_have_text("3")


@pytest.mark.system
def test_a_match_with_the_other_label_is_pointed_out_until_they_agree(report):
    page = report(
        classified([0, 1, 0, 0], stem="sub-01_run-1"),
        classified([0, 0, 0, 0], stem="sub-01_run-2", centres=BLOBS[::-1]),
    )
    expect(page.locator("#matches mark")).to_have_count(0)
    page.keyboard.press("d")
    expect(page.locator("#about")).to_contain_text("its match in run-2 is signal")
    expect(page.locator("#matches li")).to_contain_text(["run-2, #3|r| = 1.00signal: differs"])
    page.keyboard.press("d")
    expect(page.locator("#summary h2")).to_have_text("sub-01_run-2")
    expect(page.locator("#title")).to_have_text("Component 3")
    page.keyboard.press("n")
    expect(page.locator("#runs .doubts")).to_have_text(["0", "0"])


@pytest.mark.system
def test_one_download_changes_both_runs(visit, program, tmp_path):
    write_dataset(tmp_path / "bids", n_runs=2)
    out, command = tmp_path / "out", program("lca-fmri")
    options = ["--config", "fast", "--n-components", "4", "--denoising-method", "nonaggr"]
    subprocess.run([command, "run", tmp_path / "bids", out, "participant", *options], check=True)

    def results():
        tables = [pd.read_csv(path, sep="\t") for path in sorted(out.rglob("*_metrics.tsv"))]
        series = [path.read_bytes() for path in sorted(out.rglob("*Denoised_bold.nii.gz"))]
        return np.array([table["label"] for table in tables]), series

    labels, series = results()
    page = visit(out / "sub-01.html")
    for run, number in ((0, 1), (1, 3)):
        page.click(f"[data-run='{run}']")
        page.locator(f"#run[data-ready='{run}']").wait_for()
        page.click(f"#components tr[data-number='{number}']")
        page.click("#viewer [aria-pressed='false']")
    expect(page.locator("#edits")).to_contain_text("2 edits in 2 runs")
    download(page, out)
    subprocess.run([command, *shlex.split(page.inner_text("#command"))[1:]], cwd=out, check=True)
    edited, cleaned = results()
    assert np.argwhere(edited != labels).tolist() == [[0, 0], [1, 2]]
    assert [one != other for one, other in zip(series, cleaned, strict=True)] == [True, True]
