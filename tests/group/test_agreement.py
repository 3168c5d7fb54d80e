import re

import numpy as np
import pandas as pd
import pytest

from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.derivatives.verdict import gain_in_words
from tests.pipeline.harness import Study, invoke


def test_the_report_the_record_and_the_group_table_agree(tmp_path):
    """A dummy volume with a large movement tells apart any figure that counts it."""
    (truth,) = write_dataset(tmp_path / "data")
    motion = pd.read_csv(truth.confounds, sep="\t")
    motion.loc[0, "trans_x"] = 30
    motion.to_csv(truth.confounds, sep="\t", index=False)
    study = Study(tmp_path / "data", tmp_path / "out")
    study.run("--dummy-scans", 2)
    invoke(study.data, study.out, "group", "--nprocs", 1)

    steps = np.abs(np.diff(motion.to_numpy()[2:], axis=0)) @ np.repeat([1, 50], 3)
    record, summary = study.record, study.record["Summary"]
    assert summary["MeanFramewiseDisplacement"] == pytest.approx(steps.mean(), rel=1e-4)
    count, n_noise = record["NumberOfComponents"], len(record["NoiseComponents"])

    row = pd.read_csv(study.out / "group/runs.tsv", sep="\t").iloc[0]
    assert row["mean_fd"] == pytest.approx(summary["MeanFramewiseDisplacement"])
    assert row["task_r"] == pytest.approx(abs(summary["BestTaskR"]))
    assert (row["n_components"], row["n_signal"]) == (count, count - n_noise)

    benefit = record["Benefit"]
    assert (row["gain"], row["dof_removed"]) == (benefit["Gain"], benefit["DofRemoved"])

    page = " ".join(re.sub(r"<[^>]*>", " ", (study.out / "sub-01.html").read_text()).split())
    for figure in (
        f"The head moved {steps.mean():.2f} mm between volumes",
        f"Of {count} components, {count - n_noise} kept as signal and {n_noise} removed",
        f"Component {int(summary['BestTaskComponent'][4:])} follows the task best",
        f"(r = {summary['BestTaskR']:.2f} with",
        gain_in_words(row["gain"]).capitalize(),
    ):
        assert figure in page
