"""What the group level says of cleaning."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lca_pipeline.derivatives.record import Benefit, Cleaning, read_record
from lca_pipeline.group.benefit.summary import write_benefit
from lca_pipeline.group.page import write_group_page
from tests.group.test_level import one, table
from tests.group.test_page import study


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
    assert "69% more scan time" in said and "CompCor gained more than lca-fmri, by 0.10" in said
    for runs in ([("1", "a", 1.5, 1.4), ("2", "a", 1.0, 0)], [("1", "a", 1.1, 1.4, 0.95, 0.5)]):
        assert "gained more" not in verdict(tmp_path, rows_of(*runs))


def test_a_lost_task_gets_no_praise(rows_of, tmp_path):
    rows = rows_of(("1", "a", 1.5, 0, 0.3), ("2", "a", 1.2, 0))
    rows[0] = replace(rows[0], concerns={"task_lost": "It keeps 30%."})
    said = verdict(tmp_path, rows)
    assert "took part of the task" in said and "more scan time" not in said
