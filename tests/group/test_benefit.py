"""What the group level says of cleaning."""

import re
from dataclasses import replace

import numpy as np
import pytest
from nilearn.signal import clean
from scipy import stats

from benchmarks.motion import moving_people
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import Benefit, Cleaning, read_record
from lca_pipeline.fmri.benefit.parcels import cubes
from lca_pipeline.group.benefit import connectomes
from lca_pipeline.group.benefit.measures import likeness, qc_fc
from lca_pipeline.group.benefit.summary import write_benefit
from lca_pipeline.group.page import write_group_page
from lca_pipeline.group.survey import survey
from lca_pipeline.io.bids.layout import Selection, open_dataset
from tests.group.test_level import one, table, volumes
from tests.group.test_page import study
from tests.pipeline.harness import Study, invoke


@pytest.fixture
def rows_of(six):
    """Makes runs from tuples of the participant, the task, our gain and that of CompCor."""
    record = read_record(one(six[0] / "out/sub-01", "decomposition.json"))

    def row(subject, task, gain, rival, kept=0.95, rival_kept=1.0):
        costs = {"false_positives": 4, "dof_removed": 5}
        compcor = (
            {"compcor": Cleaning(gain=rival, task_kept={"a": rival_kept}, **costs)} if rival else {}
        )
        shares = {"a": kept, "b": None, "c": 1.0}
        benefit = Benefit(gain=gain, task_kept=shares, networks_kept=1, others=compcor, **costs)
        own = record.model_copy(update={"benefit": benefit})
        return replace(study(1)[0], subject=subject, entities={"task": task}, record=own)

    return lambda *runs: [row(*each) for each in runs]


def verdict(tmp_path, rows):
    write_group_page(tmp_path / "group.html", rows)
    page = (tmp_path / "group.html").read_text()
    part = page[page.index('id="verdict"') : page.index('id="attention"')]
    return " ".join(re.sub("<.*?>", "", part).split())


def test_intervals_are_over_participants_and_not_over_runs(rows_of, tmp_path):
    runs = [("1", "a", 1.0, 0), ("1", "a", 1.2, 0), ("2", "a", 1.3, 1), ("3", "a", 1.15, 1.1)]
    write_benefit(tmp_path / "benefit.tsv", rows_of(*runs, ("1", "b", 2.0, 0)))
    found = table(tmp_path / "benefit.tsv").set_index(["task", "cleaning"])
    assert found.index.tolist() == [("a", "compcor"), ("a", "lca"), ("b", "lca")]
    assert found[["n_participants", "n_runs"]].to_numpy().tolist() == [[2, 2], [3, 4], [1, 1]]
    ours, expected = found.loc["a", "lca"], stats.ttest_1samp([1.1, 1.3, 1.15], 0)
    np.testing.assert_allclose(ours[["gain_low", "gain_high"]], expected.confidence_interval())
    assert ours["task_kept"] == 0.95 and np.isnan(found.loc[("b", "lca"), "gain_low"])


def test_a_rival_wins_only_in_the_same_runs_and_if_it_keeps_the_task(rows_of, tmp_path):
    said = verdict(
        tmp_path, rows_of(("1", "a", 1.1, 1.2), ("2", "a", 1.1, 1.2), ("3", "a", 1.7, 0))
    )
    assert "from 1.10 to 1.70, with a median of 1.10" in said and "rule out chance" in said
    assert "69% more scan time" in said and "CompCor gained more than lca-fmri, by 0.10" in said
    for runs in ([("1", "a", 1.5, 1.4), ("2", "a", 1.0, 0)], [("1", "a", 1.1, 1.4, 0.95, 0.5)]):
        assert "gained more" not in verdict(tmp_path, rows_of(*runs))


def test_connectomes_that_share_only_a_decay_with_distance_are_not_alike():
    rng = np.random.default_rng(0)
    distance = rng.uniform(10, 150, 20_000)
    z = 9 * np.exp(-distance / 30) + rng.normal(size=(4, 20_000))
    assert abs(likeness(z, distance)) < 0.02
    shared = likeness(z + rng.normal(size=20_000), distance)
    assert shared == pytest.approx((2 * (1 + 1 / 3)) ** -0.5, abs=0.02)


def test_qc_fc_exceeds_its_limit_in_one_of_twenty_studies_though_edges_go_together():
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        z, motion = rng.normal(size=(20, 1)) + rng.normal(size=(20, 30)), rng.gamma(2, size=20)
        found.append(qc_fc(z, motion))
    observed, chance, limit = np.transpose(found)
    assert observed[-1] == pytest.approx(np.median(abs(stats.pearsonr(z, motion[:, None])[0])))
    assert 0.02 < np.mean(observed > limit) < 0.09
    assert chance.mean() == pytest.approx(observed.mean(), rel=0.07)


@pytest.mark.parametrize("method", ["adaptive", "aggr"])
def test_stored_parcels_give_the_connectome_of_the_denoised_series(data, out, method):
    own = Study(data, out / "sub-01")
    own.flip_label(own.metrics["label"].tolist().index("signal"))
    invoke("denoise", out, "--participant-label", "01", "--denoising-method", method)
    (row,) = survey(open_dataset(data), Selection(("01",)), out)
    run = read_run(row.stored.record)
    centres, means = cubes(run.space)
    found = connectomes.run_connectomes(row, list(map(tuple, centres.tolist())))
    series = volumes(own.output(f"{row.denoising_method}Denoised_bold.nii.gz"), row.stored.mask)
    task, drift = run.design.regressors, np.cos(np.pi * (np.arange(60) + 0.5) / 60)
    confounds = np.column_stack([task, np.gradient(task, axis=0), drift])
    parcels = clean(
        np.float64(series) @ means.T,
        detrend=False,
        standardize="zscore_sample",
        confounds=confounds,
    )
    expected = np.corrcoef(parcels.T)[np.triu_indices(len(centres), 1)]
    np.testing.assert_allclose(np.tanh(found["lca"]), expected, atol=1e-3)
    assert np.abs(np.tanh(found["none"]) - expected).max() > 0.1


@pytest.mark.system
@pytest.mark.parametrize("artifact", [0, 1])
def test_qc_fc_shows_planted_motion_and_only_that(tmp_path, artifact):
    data, out = tmp_path / "data", tmp_path / "out"
    moving_people(data, 16, artifact, seed=1)  # one seed in twenty is above the limit by chance
    invoke(data, out, "--config", "fast", "--n-components", 5, "--nprocs", 1)
    invoke(data, out, "group", "--group-components", 4, "--nprocs", 1)
    found = table(one(out / "group", "connectomes.tsv")).set_index("cleaning")
    shows = found["qc_fc"] > found["qc_fc_limit"]
    assert shows["none"] == artifact and not shows["motion6"]
    assert ('<span class="outlier">yes' in (out / "group.html").read_text()) == artifact


@pytest.mark.system
def test_the_tables_of_cleanings_fit_a_laptop(data, out, visit):
    invoke(data, out, "group", "--group-components", 4, "--nprocs", 1)
    page = visit(out / "group.html", width=1280)
    assert page.locator(".cleanings tbody tr").count() == 2 * 6
    for box in page.locator("html, .scroll").all():
        assert box.evaluate("box => box.scrollWidth <= box.clientWidth")


def test_a_lost_task_gets_no_praise(rows_of, tmp_path):
    rows = rows_of(("1", "a", 1.5, 0, 0.3), ("2", "a", 1.2, 0))
    rows[0] = replace(rows[0], concerns={"task_lost": "It keeps 30%."})
    said = verdict(tmp_path, rows)
    assert "took part of the task" in said and "more scan time" not in said
