"""What is made of a run's events, timing and motion before anything is fitted."""

import json

import numpy as np
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.io.bids.layout import Dataset, Selection, open_dataset, single_run
from lca_pipeline.pipeline.batch import dataset_requests
from lca_pipeline.pipeline.request import request_for
from lca_pipeline.pipeline.side_files import read_context
from lca_pipeline.settings import Settings
from tests.io.bids.trees import BOLD, DERIVATIVE, FUNC, RUN, make_tree
from tests.io.images.runs import DATA, save

EVENTS = "onset\tduration\n2\t4\n"
OLD = {"GeneratedBy": [{"Name": "fMRIPrep", "Version": "20.1.1"}]}


def write_run(root, start=RUN, **description):
    make_tree(root, f"{start}_{BOLD}", **DERIVATIVE | description)
    return save(root / f"{start}_{BOLD}")


def request_in(root, *derivatives):
    dataset = open_dataset(root, derivatives)
    return dataset_requests(dataset, Selection(), root.parent / "out", Settings(), False)[0]


def context_in(root, *derivatives):
    request = request_in(root, *derivatives)
    return read_context(request, Settings(), request.origin(Settings()))


def context_of(bold, **files):
    request = request_for(single_run(bold, **files), bold.parent / "out", Settings(), Dataset({}))
    return read_context(request, Settings(), request.origin(Settings()))


@pytest.mark.parametrize("task", ["nback", "forrest", "interest", "rsvp", "economics"])
def test_a_dead_link_is_named_and_the_remedy_works(tmp_path, task):
    start = f"{FUNC}/sub-01_task-{task}"
    bold = write_run(tmp_path / "prep", start, DatasetLinks={"raw": str(tmp_path / "gone")})
    (warning,) = context_in(tmp_path / "prep").warnings
    assert all(words in warning for words in (repr(task), str(tmp_path / "gone"), "--derivatives"))
    assert "--events" in context_of(bold).warnings[0]

    events = make_tree(tmp_path / "raw", f"{start}_events.tsv") / f"{start}_events.tsv"
    events.write_text("onset\tduration\n")
    assert events.name in context_in(tmp_path / "raw", tmp_path / "prep").warnings[0]
    events.write_text(EVENTS)
    assert not context_in(tmp_path / "raw", tmp_path / "prep").warnings


@pytest.mark.parametrize("task", ["rest", "restingstate", "REST1", "postRest", "rsfMRI", "rs2"])
def test_rest_needs_neither_events_nor_slice_times(tmp_path, task):
    write_run(tmp_path / "prep", f"{FUNC}/sub-01_task-{task}", **OLD)
    assert not context_in(tmp_path / "prep").warnings


def test_an_old_fmriprep_gives_the_regressors_of_one_that_writes_its_start_time(tmp_path):
    slices = {"RepetitionTime": 2, "SliceTiming": [0, 1.2, 0.6, 1.8]}
    for name, fields, maker in (("old", slices, OLD), ("new", slices | {"StartTime": 0.9}, {})):
        write_run(tmp_path / name, **maker)
        (tmp_path / name / f"{RUN}_events.tsv").write_text(EVENTS)
        (tmp_path / name / "task-a_bold.json").write_text(json.dumps(fields))
    old, new = context_in(tmp_path / "old"), context_in(tmp_path / "new")
    np.testing.assert_array_equal(old.design.regressors, new.design.regressors)
    assert (len(old.warnings), len(new.warnings)) == (1, 0)


def test_a_file_that_was_only_found_cannot_fail_the_run(tmp_path):
    motion, timing = "mc/prefiltered_func_data_mcf.par", "custom_timing_files"
    make_tree(tmp_path, motion, f"{timing}/ev1.txt")
    save(tmp_path / "filtered_func_data.nii.gz")
    np.savetxt(tmp_path / motion, np.zeros((15, 6)))
    (tmp_path / timing / "ev1.txt").write_text("0\n1\n" * 6)
    (tmp_path / timing / "ev2.txt").write_text("2 4 1\n")
    context = context_of(tmp_path)
    assert (context.design.names, context.confounds.motion) == (("ev2",), None)
    assert "without ev1.txt" in context.warnings[0]
    assert "15 rows" in context.warnings[1]
    with pytest.raises(InputError, match="15 rows"):
        context_of(tmp_path, confounds=tmp_path / motion)


@pytest.mark.parametrize("fault", ["unfetched", "cut short"])
def test_a_tissue_map_that_cannot_be_read_is_known_before_the_fit(tmp_path, fault):
    root = tmp_path / "prep"
    write_run(root, f"{FUNC}/sub-01_task-rest_space-MNI")
    (root / "sub-01/anat").mkdir()
    for name in ("CSF", "GM", "WM"):
        path = save(
            root / f"sub-01/anat/sub-01_space-MNI_label-{name}_probseg.nii.gz", DATA[..., 0]
        )
    path.write_bytes(path.read_bytes()[:-30])
    if fault == "unfetched":
        path.unlink()
        path.symlink_to("../../.git/annex/objects/absent")
    context = context_in(root)
    assert set(context.tissue) == {"CSF", "GM"}
    assert [path.name in warning for warning in context.warnings] == [True]


def test_a_stored_fit_of_cifti_without_a_space_keeps_its_name(tmp_path):
    root = make_tree(tmp_path / "prep", f"{RUN}_bold.dtseries.nii")
    assert request_in(root).paths.stem == "sub-01_task-a_space-cifti"
    make_tree(tmp_path / "out", f"{RUN}_desc-lca_components.dscalar.nii")
    assert request_in(root).paths.stem == "sub-01_task-a"


def test_a_mask_of_cpac_replaces_a_stored_fit_only_when_asked(study):
    mask = study.input("desc-brain_mask.nii.gz")
    hidden = mask.rename(study.data / "hidden")
    study.run()
    renamed = hidden.rename(mask.with_name(mask.name.replace("desc-brain", "desc-bold")))
    assert "already finished" in study.run().stdout
    assert f"--overwrite uses {renamed.name}" in study.run("--dry-run").stdout
    assert f"mask      {renamed}" in study.run("--dry-run", "--overwrite").stdout


def test_tissue_maps_under_each_others_names_give_the_same_measures(study):
    before = study.metrics[["csf_fraction", "wm_fraction", "label"]]
    grey, fluid = (study.input(f"label-{name}_probseg.nii.gz") for name in ("GM", "CSF"))
    contents = grey.read_bytes(), fluid.read_bytes()
    fluid.write_bytes(contents[0])
    grey.write_bytes(contents[1])
    assert f"{fluid.name} as GM" in study.run().output
    assert study.metrics[list(before)].equals(before)
