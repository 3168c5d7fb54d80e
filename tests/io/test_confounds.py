import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lca_pipeline.errors import InputError
from lca_pipeline.io.confounds import read_confounds

NAMES = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
OLD_NAMES = ["X", "Y", "Z", "RotX", "RotY", "RotZ"]
MOTION = np.random.default_rng(0).normal(size=(12, 6)) * np.repeat([0.5, 0.01], 3)


def in_package_form(motion):
    """The file's name and its columns, for each package's way of writing one trace."""
    x, y, z = motion[:, :3].T
    pitch, yaw, roll = np.rad2deg(motion[:, 3:]).T
    hcp = np.column_stack([x, y, z, pitch, yaw, roll])
    afni = np.column_stack([roll, pitch, yaw, z, x, y])
    return {
        "fsl": ("mcf.par", np.column_stack([motion[:, 3:], x, y, z])),
        "spm": ("rp_bold.txt", motion),
        "afni": ("dfile_rall.1D", afni),
        "afni -dfile": ("dfile.1D", np.column_stack([np.arange(len(x)), afni, x, y])),
        "hcp": ("Movement_Regressors.txt", np.hstack([hcp, np.diff(hcp, axis=0, prepend=0)])),
    }


def write_table(path, frame):
    frame.to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


@pytest.mark.parametrize("package", in_package_form(MOTION))
def test_one_trace_in_every_form_by_name_or_by_option(tmp_path, package):
    name, columns = in_package_form(MOTION)[package]
    for path, option in ((tmp_path / name, "auto"), (tmp_path / "m.txt", package.split()[0])):
        np.savetxt(path, columns, header="motion")
        confounds = read_confounds(path, 12, option)
        np.testing.assert_allclose(confounds.motion, MOTION, rtol=1e-12)
        assert not confounds.warnings


@pytest.mark.parametrize(
    ("names", "flag"), [(NAMES, "non_steady_state_outlier"), (OLD_NAMES, "NonSteadyStateOutlier")]
)
def test_fmriprep_columns_go_by_name(tmp_path, names, flag):
    frame = pd.DataFrame(MOTION, columns=names).iloc[:, ::-1].copy()
    frame[[f"{flag}00", f"{flag}01", "motion_outlier00"]] = np.eye(12)[:, [0, 1, 7]]
    confounds = read_confounds(write_table(tmp_path / "c.tsv", frame), 12, "fsl")
    np.testing.assert_array_equal(confounds.motion, MOTION)
    assert confounds.non_steady == (0, 1)


def test_a_missing_first_row_is_no_movement_and_a_later_gap_is_reported(tmp_path):
    frame = pd.DataFrame(MOTION.copy(), columns=NAMES)
    frame.iloc[0] = np.nan
    motion = read_confounds(write_table(tmp_path / "c.tsv", frame), 12).motion
    np.testing.assert_array_equal(motion, MOTION[[1, *range(1, 12)]])
    frame.loc[5, "trans_x"] = np.nan
    with pytest.raises(InputError, match=r"column 'trans_x', row 6 \(line 7\)"):
        read_confounds(write_table(tmp_path / "c.tsv", frame), 12)


@pytest.mark.parametrize("n_volumes", [11, 13])
def test_rows_are_never_trimmed_or_padded(tmp_path, n_volumes):
    path = write_table(tmp_path / "c.tsv", pd.DataFrame(MOTION, columns=NAMES))
    with pytest.raises(InputError, match=f"12 rows, but the image has {n_volumes} volumes"):
        read_confounds(path, n_volumes)


def test_tables_with_no_motion_or_with_part_of_it(tmp_path):
    frame = pd.DataFrame(MOTION, columns=list("abcdef"))
    confounds = read_confounds(write_table(tmp_path / "c.tsv", frame), 12)
    assert confounds.motion is None
    assert "--motion-format" in confounds.warnings[0]
    np.testing.assert_array_equal(read_confounds(tmp_path / "c.tsv", 12, "spm").motion, MOTION)
    frame.columns = [*NAMES[:5], "other"]
    with pytest.raises(InputError, match="not rot_z"):
        read_confounds(write_table(tmp_path / "c.tsv", frame), 12)


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("motion.txt", MOTION, "Neither a header nor the file's name"),
        ("renamed.par", MOTION, "turns by over 30 degrees"),
        ("mat.aff12.1D", np.hstack([MOTION, MOTION]), "12 columns, but AFNI"),
    ],
    ids=["unknown", "misnamed", "matrices"],
)
def test_units_are_never_guessed(tmp_path, name, columns, message):
    np.savetxt(tmp_path / name, columns)
    with pytest.raises(InputError, match=f"{message}.*--motion-format"):
        read_confounds(tmp_path / name, 12)


def test_a_stated_format_with_absurd_rotations_is_done_without(tmp_path):
    np.savetxt(tmp_path / "m.txt", MOTION)
    confounds = read_confounds(tmp_path / "m.txt", 12, "fsl")
    assert confounds.motion is None and "another order" in confounds.warnings[0]


def test_real_fmriprep_tables_agree_with_pandas(shared):
    paths = [*(shared / "data/confounds").rglob("*.tsv")]
    paths.append(shared / "data/aroma/features_test/mc_fmriprep.tsv")
    assert len(paths) >= 5
    for path in paths:
        frame = pd.read_csv(path, sep="\t")
        confounds = read_confounds(path, len(frame))
        expected = frame[OLD_NAMES if "X" in frame else NAMES]
        np.testing.assert_allclose(confounds.motion, expected, rtol=1e-10)
        flagged = frame.filter(like="non_steady").sum(axis=1)
        assert confounds.non_steady == tuple(np.flatnonzero(flagged))
        assert not confounds.warnings


@pytest.mark.parametrize(
    ("name", "package", "told_by_name"),
    [
        ("motion/prefiltered_func_data_mcf.par", "fsl", True),
        ("motion/fsl_mcflirt_movpar.txt", "fsl", False),
        ("confounds/nilearn/spm_confounds.txt", "spm", False),
        ("hcp/tfMRI_EMOTION_LR/Movement_Regressors.txt", "hcp", True),
        ("hcp/tfMRI_EMOTION_RL/Movement_Regressors.txt", "hcp", True),
        ("hcp/tfMRI_EMOTION_LR/Movement_Regressors_dt.txt", "hcp", True),
        ("hcp/tfMRI_EMOTION_RL/Movement_Regressors_dt.txt", "hcp", True),
    ],
)
def test_real_motion_files(shared, name, package, told_by_name):
    path = shared / "data" / name
    stored = np.loadtxt(path)
    if not told_by_name:
        with pytest.raises(InputError, match="--motion-format"):
            read_confounds(path, len(stored))
    confounds = read_confounds(path, len(stored), "auto" if told_by_name else package)
    np.testing.assert_allclose(in_package_form(confounds.motion)[package][1][:, :6], stored[:, :6])
    assert bool(confounds.warnings) == name.endswith("_dt.txt")


@pytest.mark.parametrize(
    ("name", "option"), [("mc.txt", "fsl"), ("mc_fsl.txt", "fsl"), ("rp_mc_spm.txt", "hcp")]
)
def test_the_real_trace_of_ica_aroma_is_the_same_in_each_form(shared, name, option):
    folder = shared / "data/aroma/features_test"
    expected = pd.read_csv(folder / "mc_fmriprep.tsv", sep="\t")[NAMES]
    confounds = read_confounds(folder / name, 168, option)
    np.testing.assert_allclose(confounds.motion, expected, 1e-9)
    assert not confounds.warnings


def test_ica_aromas_spm_file_holds_degrees_which_are_converted(shared):
    path = shared / "data/aroma/features_test/rp_mc_spm.txt"
    confounds = read_confounds(path, 168)
    expected = pd.read_csv(path.with_name("mc_fmriprep.tsv"), sep="\t")[NAMES]
    np.testing.assert_allclose(confounds.motion, expected, 1e-9)
    assert "read as degrees" in confounds.warnings[0]


@pytest.mark.parametrize(("scale", "option"), [(180 / np.pi, "spm"), (1, "hcp")])
def test_degrees_and_radians_mistaken_for_each_other_are_put_right(tmp_path, scale, option):
    np.savetxt(tmp_path / "m.txt", MOTION * np.repeat([0.1, 0.1 * scale], 3))
    confounds = read_confounds(tmp_path / "m.txt", 12, option)
    np.testing.assert_allclose(confounds.motion, 0.1 * MOTION)
    assert "out of proportion" in confounds.warnings[0]


def test_a_sidecar_given_as_confounds_is_refused(shared):
    for path in (shared / "data/confounds").rglob("*.json"):
        with pytest.raises(InputError, match="JSON"):
            read_confounds(path, 30)


PIECES = ["\t".join(NAMES) + "\n", "0\t" * 5, "0 " * 5, "0.1", "n/a", "x", ",", "\t", "\n", "\n"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=10), st.integers(1, 2))
def test_any_text_gives_finite_motion_or_our_error(tmp_path_factory, pieces, n_volumes):
    path = tmp_path_factory.getbasetemp() / "any.par"
    path.write_text("".join(pieces))
    try:
        motion = read_confounds(path, n_volumes).motion
        assert motion is None or (motion.shape == (n_volumes, 6) and np.isfinite(motion).all())
    except InputError as error:
        assert error.path == path


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("sub-1_task-a_motion.tsv", OLD_NAMES),
        ("renamed.tsv", OLD_NAMES + [f"{name}Dt" for name in OLD_NAMES]),
        ("any.tsv", [f"{name}_{'degrees' if 'rot' in name else 'mm'}" for name in NAMES]),
    ],
)
def test_abcd_tables_hold_degrees(tmp_path, name, header):
    frame = pd.DataFrame(in_package_form(MOTION)["hcp"][1][:, : len(header)], columns=header)
    confounds = read_confounds(write_table(tmp_path / name, frame.assign(fd=0.1)), 12)
    np.testing.assert_allclose(confounds.motion, MOTION)
    assert not confounds.warnings


@pytest.mark.parametrize(("package", "extra"), [("fsl", 0), ("afni", 0), ("hcp", 0), ("hcp", 2)])
def test_a_format_that_is_given_wins_over_the_header(tmp_path, package, extra):
    frame = pd.DataFrame(in_package_form(MOTION)[package][1][:, :6], columns=NAMES)
    path = write_table(tmp_path / "c.tsv", frame.assign(**dict.fromkeys("ab"[:extra], 1)))
    confounds = read_confounds(path, 12, package)
    np.testing.assert_allclose(confounds.motion, MOTION)
    assert "header suggests other" in confounds.warnings[0]
