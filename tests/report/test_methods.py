"""The methods paragraph says what was done, and only that."""

import re
from dataclasses import replace

import pytest

from lca_pipeline.derivatives.stored import with_review
from lca_pipeline.derivatives.write import build_record
from lca_pipeline.fmri.labels.assign import TEDANA_REASONS, Edit
from lca_pipeline.fmri.labels.review import Review
from lca_pipeline.io.surfaces.standard import standard
from lca_pipeline.report.methods import cleaning_sentences
from lca_pipeline.report.participant import methods as of_run
from tests.report.runs import grayordinates, make_run, with_floor_and_ica, without_components


def describe_methods(run):
    return of_run.describe_methods(run, build_record(run, {}))


def reviewed(run, reason=None):
    """Nobody has reviewed it, or the first label was changed for this reason."""
    automatic, review = list(run.metrics["auto_label"]), Review()
    if reason is not None:
        other = "noise" if automatic[0] == "signal" else "signal"
        review = review.with_labels({0: Edit(other, reason)}, automatic)
    return with_review(run, review)


def with_six_searches(fit):
    return replace(fit, search=(replace(fit.search[0], kind="search"),) * 6 + fit.search)


@pytest.fixture(scope="module")
def plain():
    return make_run(conditions=(), motion=False, dropped=())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"smoothing_fwhm": 5.5}, "5.5 mm FWHM"),
        ({"high_pass": 0.008}, "high-pass filtered at 0.008 Hz by regressing out 1 cosine"),
        ({"density": "logistic"}, "(Logis-LCA; Risk et al., 2019) with the logistic density"),
        ({"df": 6}, "6 degrees of freedom"),
        ({"search": "restarts", "n_starts": 12}, "most likely of 12 starts"),
        ({"change_fit": with_six_searches}, "6 independent searches"),
        ({"random_seed": 7}, "random seed 7"),
        ({"fdr": 0.01}, "false discovery rate of 0.01"),
        ({"dropped": (0, 1, 2)}, "3 dummy volumes"),
        ({"conditions": ["faces"]}, "The task design was used in labelling"),
        ({"denoising_method": ["aggr"], "noise": (1, 2)}, "(aggressive). This took 2 degrees of"),
        ({"denoising_method": ["aggr"], "noise": ()}, "left the series as it was"),
        ({"change_fit": with_floor_and_ica}, "floor (0.08 nats per voxel)"),
        ({"change_fit": lambda fit: replace(fit, converged=False)}, "without converging"),
    ],
)
def test_a_step_is_stated_only_when_it_was_taken(plain, change, words):
    changed = make_run(**{"conditions": (), "motion": False, "dropped": ()} | change)
    assert words in describe_methods(changed).text
    assert words not in describe_methods(plain).text


def test_the_noise_is_removed_also_if_only_an_export_writes_the_series(plain):
    assert plain.settings.denoising_method == ()
    assert "removed by subtracting their posterior means" in describe_methods(plain).text


def test_a_person_who_edits_with_the_design_in_view_has_used_it(plain):
    blind = make_run(labels={"protect_task": False})
    untouched = describe_methods(reviewed(blind)).text
    assert "used no task design. No person reviewed" in untouched
    edited = describe_methods(reviewed(blind, "")).text
    assert "A person, who could see the task design, reviewed the labels and changed 1." in edited
    assert "A person reviewed" in describe_methods(reviewed(plain, "")).text
    by_echo = describe_methods(reviewed(blind, TEDANA_REASONS["noise"])).text
    assert "by echo time, which changed 1. No person reviewed" in by_echo


def test_a_study_gets_ranges_and_says_what_holds_for_only_some_runs(plain):
    runs = reviewed(plain), make_run(noise=(1, 2, 3), denoising_method=["aggr"])
    text = " ".join(cleaning_sentences([build_record(run, {}) for run in runs]))
    assert "The task design was used in labelling in 1 of 2 runs" in text
    assert "reviewed the labels in 1 of 2 runs" in text
    assert "removed in 1 of 2 runs by regressing out their time courses" in text
    assert re.search(r"components was 4, with \d \(mean; range \d to 3\) labelled noise", text)


def test_raw_data_are_not_passed_off_as_preprocessed(plain):
    raw = replace(plain, origin=plain.origin.model_copy(update={"preprocessed": False}))
    assert "raw dataset" in describe_methods(raw).text
    assert "raw dataset" not in describe_methods(plain).text


@pytest.mark.parametrize("template", ["fsLR 32k", "fsaverage5"])
def test_the_hcp_is_acknowledged_when_its_mesh_is_used(template):
    run = make_run(grayordinates())
    halves = (replace(h, template=standard(template, h.side).mesh) for h in run.space.hemispheres)
    fit = replace(run, space=replace(run.space, hemispheres=tuple(halves)))
    methods, is_theirs = describe_methods(fit), template == "fsLR 32k"
    assert ("Open Access Data Use Terms" in methods.text) == is_theirs
    assert ("1U54MH091657" in " ".join(methods.references)) == is_theirs


def test_a_filter_that_the_run_is_too_short_for_is_not_claimed():
    assert "high-pass" not in describe_methods(make_run(high_pass=0.001)).text


def test_with_no_component_nothing_was_labelled():
    text = describe_methods(make_run(centres=[], change_fit=without_components)).text
    assert text.endswith("This gave no component.")


@pytest.mark.parametrize("change", [{"motion": False}, {"change_fit": with_floor_and_ica}])
def test_citations_and_references_correspond(change):
    methods = describe_methods(make_run(**change))
    cited = re.findall(r"(\w+) (?:et al\.|& \w+),? \(?(\d{4})", methods.text)
    listed = [re.match(r"(\w+),.*?\((\d{4})\)", entry).groups() for entry in methods.references]
    assert sorted(set(cited)) == listed
