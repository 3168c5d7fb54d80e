"""The command on one dataset in which each run has one of the faults that people bring."""

import json
from dataclasses import replace
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.io.images.runs import image
from tests.pipeline.harness import QUICK, invoke
from tests.pipeline.inputs.changed_runs import as_text, recovery, result_of, simulated_run

SOME_VOXELS = slice(1000, 1004)
CENSORED = [*range(9, 14), 27, *range(38, 42)]


def flagging(run, count):
    flags = np.eye(len(run.confounds), count)
    return run.confounds.join(pd.DataFrame(flags).add_prefix("non_steady_state_outlier0"))


def with_volumes(run, volumes, value):
    data = run.data.copy()
    data[..., volumes] = value
    return replace(run, data=data)


def projected(run, basis, dtype=np.float32):
    """The series with the span of `basis` removed, then rounded as a file would round it."""
    basis = np.linalg.qr(basis - basis.mean(axis=0))[0]
    data = run.data - run.data @ basis @ basis.T
    return replace(run, data=(data.round() if dtype == np.int16 else data).astype(dtype))


def usable_changes(run):
    turned = image(run.mask, run.affine).as_reoriented([[2, -1], [0, 1], [1, -1]])
    typed = as_text(run.events.rename(columns=str.title), sep=";", decimal=",")
    spoilt = run.data.copy()
    voxels = tuple(np.argwhere(run.mask)[SOME_VOXELS].T)
    spoilt[voxels] = np.array([0, 7, np.nan, 1])[:, None]
    spoilt[(*(axis[-1] for axis in voxels), 9)] = np.inf
    fast = np.cos(np.pi * np.outer(np.arange(60) + 0.5, np.arange(40, 60)) / 60)
    noise = np.random.default_rng(0).rayleigh(15, (*run.mask.shape, 9))
    residuals = run.data - run.data.mean(axis=3, keepdims=True)
    return {
        "clean": run,
        "headerTr": replace(run, header={"tr": 1}),
        "stored": replace(
            run,
            data=run.data.astype(np.float64),
            sidecar=None,
            header={"tr": 2000, "unit": "msec", "kind": nib.Nifti2Image},
            mask=turned.get_fdata()[..., None] * 255,
            mask_affine=turned.affine,
        ),
        "typed": replace(
            run,
            sidecar={"VolumeTiming": list(range(0, 120, 2))},
            events=f"Étude 1\n\n{typed}\n;;\n".replace("\n", "\r\n").encode("utf-16"),
            confounds=as_text(run.confounds, sep=",").encode("utf-8-sig"),
        ),
        "startTime": replace(
            run,
            sidecar={"RepetitionTime": 2, "StartTime": 0.75},
            events=run.events.assign(onset=run.events.onset + 0.75),
        ),
        "rat": replace(run, affine=np.diag([0.11, 0.11, 0.11, 1]) @ run.affine),
        "slow": replace(
            run,
            data=run.data[..., 1::3],
            confounds=run.confounds[1::3],
            sidecar={"RepetitionTime": 6, "StartTime": 2},
            header={"tr": 6},
        ),
        "noMask": replace(run, mask=None, events=run.events[:0]),
        "spoilt": replace(run, data=spoilt),
        "bright": replace(with_volumes(run, [0, 1], run.data[..., :2] * 1.3), mask=None),
        "flagged": replace(
            with_volumes(run, [0, 1], np.nan), mask=None, confounds=flagging(run, 2)
        ),
        "nanVolume": with_volumes(run, [17, *range(52, 60)], np.nan),
        "noiseVolumes": replace(with_volumes(run, [17, *range(52, 60)], noise), mask=None),
        "censored": with_volumes(replace(run, data=residuals), CENSORED, 0),
        "filtered": projected(run, fast),
        "filteredInt": projected(run, fast, np.int16),
        "repeated": with_volumes(run, slice(50, 60), run.data[..., 40:50]),
    }


def refused_changes(run):
    few = np.zeros_like(run.mask)
    few[tuple(np.argwhere(run.mask)[:30].T)] = 1
    gap = run.confounds.copy()
    gap.loc[20, "trans_x"] = np.nan
    return {
        "tr0": replace(run, sidecar=None, header={"tr": 0}),
        "sparse": replace(run, sidecar={"VolumeTiming": [t + 5 * (t // 3) for t in range(60)]}),
        "otherGrid": replace(run, mask=run.mask[::2]),
        "emptyMask": replace(run, mask=run.mask * 0),
        "3d": replace(run, data=run.data[..., 0]),
        "five": replace(run, data=run.data[..., :5], confounds=run.confounds[:5]),
        "fewVoxels": replace(run, mask=few),
        "allFlagged": replace(run, confounds=flagging(run, 60)),
        "lowRank": replace(run, data=run.data[..., np.arange(60) % 4]),
        "longConfounds": replace(run, confounds=pd.concat([run.confounds, run.confounds[:1]])),
        "gap": replace(run, confounds=gap),
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changed")
    run, truth = simulated_run(folder / "base")
    data, out = folder / "données brutes", folder / "résultats 1"
    for name, changed in (usable_changes(run) | refused_changes(run)).items():
        changed.write(data, name)
    unfetched = run.write(data, "unfetched")
    unfetched.unlink()
    unfetched.symlink_to("../../.git/annex/objects/missing")
    (data / "sub-02/func").mkdir(parents=True)
    (data / "sub-02/func/sub-02_task-a_desc-preproc_bold.nii.gz").write_text("broken")
    (data / "sub-01/func/._sub-01_task-a_acq-clean_events.tsv").write_bytes(b"\0\5\26\7")
    for path in (data, *data.rglob("*")):
        if not path.is_symlink():
            path.chmod(0o555)
    called = invoke("run", data, out, *QUICK, "--participant-label", "01", "--nprocs", 1, code=1)
    for path in (data, *data.rglob("*/")):
        path.chmod(0o755)
    return SimpleNamespace(run=run, truth=truth, out=out, log=called.stderr, summary=called.stdout)


def test_failures_do_not_stop_the_other_runs(study):
    assert "17 fitted, 12 failed" in study.summary
    assert "sub-02" not in study.log


@pytest.mark.parametrize("name", ["headerTr", "stored", "typed", "startTime", "rat"])
def test_the_result_is_that_of_the_clean_input(study, name):
    clean, changed = result_of(study.out, "clean"), result_of(study.out, name)
    np.testing.assert_array_equal(changed.image("components"), clean.image("components"))
    pd.testing.assert_frame_equal(changed.metrics, clean.metrics, rtol=1e-5)
    assert changed.record["RepetitionTime"] == 2
    assert clean.metrics.task_r.abs().max() > 0.8
    assert bool(changed.warnings) == (name == "headerTr")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("headerTr", "The sidecar&#39;s is used"),
        ("noMask", "voxels was computed"),
        ("spoilt", "4 of the 2400 voxels"),
    ],
)
def test_a_warning_reaches_the_log_the_json_and_the_report(study, name, words):
    assert words in (study.out / "sub-01.html").read_text()
    for text in (study.log, result_of(study.out, name).warnings):
        assert words.replace("&#39;", "'") in text


def test_a_short_slow_run_keeps_its_networks(study):
    clean, slow = (result_of(study.out, name) for name in ("clean", "slow"))
    networks, maps = (each.image("components")[study.run.mask > 0].T for each in (clean, slow))
    matches = np.abs(networks[clean.metrics.label == "signal"] @ maps.T).argmax(axis=1)
    assert list(slow.metrics.label[np.unique(matches)]) == ["signal", "signal"]


def test_censored_volumes_make_no_spike_and_cost_no_network(study):
    clean, censored = (result_of(study.out, name) for name in ("clean", "censored"))
    assert censored.record["DroppedVolumes"] == CENSORED
    networks, maps = (each.image("components")[study.run.mask > 0].T for each in (clean, censored))
    is_network = clean.metrics.label == "signal"
    found = censored.metrics.iloc[np.abs(networks[is_network] @ maps.T).argmax(axis=1)]
    assert list(found.label) == ["signal", "signal"]
    np.testing.assert_allclose(found.spikiness, clean.metrics.spikiness[is_network], atol=0.06)


def test_a_computed_mask_and_no_events(study):
    clean, changed = result_of(study.out, "clean"), result_of(study.out, "noMask")
    np.testing.assert_array_equal(changed.image("components"), clean.image("components"))
    assert changed.metrics.task_r.isna().all()


def test_unusable_voxels_are_left_out(study):
    result = result_of(study.out, "spoilt")
    left_out = np.argwhere(study.run.mask != result.image("mask"))
    np.testing.assert_array_equal(left_out, np.argwhere(study.run.mask)[SOME_VOXELS])
    assert all(np.isfinite(result.image(name)).all() for name in ("components", "mean"))


def test_dummy_volumes_flagged_or_not_cannot_affect_the_mask_or_the_fit(study):
    bright, flagged = result_of(study.out, "bright"), result_of(study.out, "flagged")
    assert bright.record["DroppedVolumes"] == flagged.record["DroppedVolumes"] == [0, 1]
    np.testing.assert_array_equal(bright.image("components"), flagged.image("components"))
    pd.testing.assert_frame_equal(bright.metrics, flagged.metrics)
    for name in ("MedianDvars", "MedianDvarsDenoised", "VarianceRemoved"):
        assert flagged.record["Summary"][name] == pytest.approx(
            bright.record["Summary"][name], 1e-4
        )


def test_dark_volumes_are_named_and_cannot_affect_the_mask_or_the_fit(study):
    blank, dark = result_of(study.out, "nanVolume"), result_of(study.out, "noiseVolumes")
    assert blank.record["DroppedVolumes"] == dark.record["DroppedVolumes"] == [17, *range(52, 60)]
    assert "volumes 17, 52, 53" in dark.warnings
    np.testing.assert_array_equal(blank.image("components"), dark.image("components"))


@pytest.mark.parametrize(
    ("name", "rank"), [("filtered", 39), ("filteredInt", 39), ("repeated", 49)]
)
def test_the_true_rank_is_used(study, name, rank):
    result = result_of(study.out, name)
    assert f"have rank {rank}," in result.warnings
    maps = result.image("components")[study.run.mask > 0].T
    assert recovery(maps, study.truth.maps).min() > 0.7


@pytest.mark.parametrize(
    ("name", "ending", "words"),
    [
        ("tr0", "bold.nii.gz", ["0 s is not plausible", "--tr"]),
        ("sparse", "bold.json", ["VolumeTiming", "not supported"]),
        ("otherGrid", "mask.nii.gz", ["9 x 22 x 18", "18 x 22 x 18"]),
        ("emptyMask", "mask.nii.gz", ["0 of its 7,128"]),
        ("3d", "bold.nii.gz", ["3D", "1 volume"]),
        ("five", "bold.nii.gz", ["5 volumes"]),
        ("fewVoxels", "bold.nii.gz", ["30 usable voxels", "60 volumes"]),
        ("allFlagged", "bold.nii.gz", ["60 are dummy volumes"]),
        ("lowRank", "bold.nii.gz", ["4 components", "rank 3"]),
        ("longConfounds", "timeseries.tsv", ["61 rows", "60 volumes"]),
        ("gap", "timeseries.tsv", ["'trans_x', row 21"]),
        ("unfetched", "bold.nii.gz", ["datalad get"]),
    ],
)
def test_a_refusal_names_the_file_and_the_cause_and_leaves_no_result(study, name, ending, words):
    (left,) = study.out.rglob(f"*_acq-{name}_*")
    assert left.name.endswith("failure.json")
    message = json.loads(left.read_text())["Message"]
    path = message.split(": ")[0]
    assert f"_acq-{name}_" in path
    assert path.endswith(ending)
    assert all(word in message for word in words), message
    assert message in study.log
