"""`submit` against stand-ins for Slurm's commands. cluster/ has the real ones."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys

import nibabel as nib
import pytest

from lca_pipeline.settings.files import load_settings
from lca_pipeline.slurm import estimates
from lca_pipeline.slurm.scheduler import minutes
from lca_pipeline.slurm.script import parse_option
from tests.pipeline.harness import invoke

AWKWARD = "a b 'c' \"d\" $(touch ran) `touch ran`, e:f %j"
# Each call is kept with the files that it names, and is answered from <program>.answer.
STAND_IN = """#!{python} -IS
import json, os, sys
files = [word.partition("=")[2] or word for word in sys.argv[1:]]
texts = [open(f).read() for f in files if f.endswith((".sbatch", ".yaml", ".json"))]
with open(sys.argv[0] + ".calls", "a") as calls:
    print(json.dumps([sys.argv[1:], texts]), file=calls)
if os.path.exists(sys.argv[0] + ".error"):
    sys.exit(open(sys.argv[0] + ".error").read())
if os.path.exists(sys.argv[0] + ".answer"):
    print(open(sys.argv[0] + ".answer").read())
elif sys.argv[0].endswith("sbatch"):
    print(100 + len(open(sys.argv[0] + ".calls").readlines()))
"""


@pytest.fixture
def programs(tmp_path, monkeypatch):
    folder = tmp_path / "bin"
    folder.mkdir()
    for name in ("sbatch", "squeue", "scontrol", "sinfo", "apptainer"):
        (folder / name).write_text(STAND_IN.format(python=os.path.realpath(sys.executable)))
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    return folder


def calls(program):
    path = program.with_suffix(".calls")
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def participants(script):
    return re.search(r"participants=\((.*?)\n\)", script, re.DOTALL)[1].split()


def run_task(script, index, folder):
    variables = os.environ | {"SLURM_ARRAY_TASK_ID": str(index)}
    subprocess.run(["bash", "-c", script], env=variables, cwd=folder, check=True)


def empty_dataset(root, labels):
    for label in labels:
        (root / f"sub-{label}" / "func").mkdir(parents=True)
        (root / f"sub-{label}" / "func" / f"sub-{label}_task-a_desc-preproc_bold.nii.gz").touch()
    return root


def write_hcp_size(path):
    header = nib.Nifti1Header()
    header.set_data_shape((91, 109, 91, 1200))
    header.set_data_dtype("u1")
    with path.open("wb") as sparse:
        header.write_to(sparse)
        sparse.truncate(352 + 91 * 109 * 91 * 1200)


@pytest.fixture
def hcp(tmp_path, monkeypatch):
    """Five participants with four runs of HCP's size, of which only the headers exist."""
    # Round constants, as the real ones are measured anew whenever the fit changes.
    monkeypatch.setattr(estimates, "SECONDS", dict.fromkeys(estimates.SECONDS, 0) | {"value": 2e-8})
    for label in "12345":
        (folder := tmp_path / "hcp" / f"sub-{label}" / "func").mkdir(parents=True)
        for run in "1234":
            write_hcp_size(folder / f"sub-{label}_task-a_run-{run}_desc-preproc_bold.nii")
    yield tmp_path / "hcp"
    shutil.rmtree(tmp_path / "hcp")


def asked_minutes(*words):
    """Of each task, as `submit` prints it."""
    return minutes(re.search(r"tasks? .*--time=([\d:]+)", invoke("submit", *words).output)[1])


def test_a_dry_run_needs_no_slurm_and_writes_nothing(data, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    flags = ("--partition", "short", "--account", "lab", "--max-concurrent", 2)
    script = invoke("submit", data, tmp_path / "new", "--dry-run", *flags).stdout
    assert script.startswith("#!/bin/bash\n") and not (tmp_path / "new").exists()
    for line in ("--array=0-5%2", "--partition=short", "--account=lab"):
        assert f"\n#SBATCH {line}\n" in script
    assert "--dry-run" in invoke("submit", data, tmp_path / "new", code=1).stderr
    assert not (tmp_path / "new").exists()


def test_only_unfinished_participants_are_submitted(data, out, programs):
    shutil.rmtree(out / "sub-02")
    (out / "sub-05.html").unlink()
    invoke("submit", data, out)
    (array, (script,)), (group, (group_script,)) = calls(programs / "sbatch")
    assert participants(script) == ["02", "05"] and "--array=0-1" in array
    assert "--dependency=afterany:101" in group and group_script.endswith("run_level group\n")
    changed = invoke("submit", data, out, "--threshold", 3, "--dry-run").stdout
    assert len(participants(changed)) == 6


def test_queued_participants_are_not_submitted_again(data, tmp_path, programs):
    invoke("submit", data, tmp_path / "new")
    (programs / "squeue.answer").write_text("101 1\n101 4\n")
    assert "2 queued, 4 to do" in invoke("submit", data, tmp_path / "new").stdout
    (_, (script,)), (group, _) = calls(programs / "sbatch")[2:]
    assert participants(script) == ["01", "03", "04", "06"]
    assert "--dependency=afterany:101:103" in group


def test_a_finished_study_gets_only_the_group_step_and_then_nothing(data, out, programs):
    invoke("submit", data, out)
    ((_, (script,)),) = calls(programs / "sbatch")
    assert script.endswith("run_level group\n")
    invoke(data, out, "group", "--group-components", 2, "--nprocs", 1)
    assert "Nothing to submit" in invoke("submit", data, out).stdout
    assert "Nothing to submit" in invoke("submit", data, out, "--group-components", 2).stdout
    for other in (3, "auto"):
        assert "the group step" in invoke("submit", data, out, "--group-components", other).stdout


def test_dual_regression_is_submitted_until_it_is_finished(data, out, programs):
    invoke(data, out, "group", "--group-components", 2, "--nprocs", 1)
    assert "for the group step" in invoke("submit", data, out, "--dual-regression").stdout
    ((_, (script,)),) = calls(programs / "sbatch")
    assert "dual_regression: true" in script
    invoke(data, out, "group", "--group-components", 2, "--nprocs", 1, "--dual-regression")
    assert "Nothing to submit" in invoke("submit", data, out, "--dual-regression").stdout


def test_every_participant_runs_once_beyond_the_array_limit(tmp_path, programs):
    labels = [f"{number:02d}" for number in range(7)]
    data = empty_dataset(tmp_path / "data", labels)
    (programs / "scontrol.answer").write_text("MaxArraySize = 5\nScheduler = max_array_tasks=3")
    invoke("submit", data, tmp_path / "out", "--container", programs)
    array, (script,) = calls(programs / "sbatch")[0]
    assert "--array=0-2" in array
    for index in range(3):
        run_task(script, index, tmp_path)
    given = [word for argv, _ in calls(programs / "apptainer") for word in argv if "-label" in word]
    assert sorted(given) == [f"--participant-label=sub-{label}" for label in labels]


def test_awkward_text_reaches_the_container_unchanged(tmp_path, programs):
    data, out = empty_dataset(tmp_path / f"in {AWKWARD}", [AWKWARD]), tmp_path / f"out {AWKWARD}"
    (image := tmp_path / f"{AWKWARD}.sif").touch()
    script = invoke("submit", data, out, "--container", image, "--dry-run").stdout
    run_task(script, 0, tmp_path)
    ((argv, _),) = calls(programs / "apptainer")
    assert argv[argv.index(str(image)) :][1:-1] == [
        *("lca-fmri", "run", str(data), str(out), "participant"),
        f"--participant-label=sub-{AWKWARD}",
    ]
    assert list(csv.reader(word for word in argv if word.startswith("type="))) == [
        ["type=bind", f"src={data}", f"dst={data}", "ro"],
        ["type=bind", f"src={out}", f"dst={out}"],
    ]
    assert not list(tmp_path.rglob("ran"))


def test_settings_and_filter_are_those_of_the_submission(data, tmp_path, programs):
    config, chosen = tmp_path / "mine.yaml", tmp_path / "filter.json"
    config.write_text("smoothing_fwhm: 6\nlabels:\n  motion_r: 0.9\n")
    chosen.write_text('{"bold": {"task": ["blocks", "END"]}}')
    flags = ("--config", config, "--bids-filter-file", chosen, "--tr", 1.5, "--nprocs", 2)
    script = invoke("submit", data, tmp_path / "new", *flags, "--container", programs, "--dry-run")
    expected = load_settings(config, {"tr": 1.5, "nprocs": 2, "omp_nthreads": 2})
    config.unlink()
    chosen.write_text("{}")
    run_task(script.stdout, 0, tmp_path)
    ((_, (settings, filter_text)),) = calls(programs / "apptainer")
    config.write_text(settings)
    frozen = load_settings(config)
    assert frozen.model_dump() == expected.model_dump()
    # Any other would count as given, and replace a finished run's own value.
    given = {"smoothing_fwhm", "labels", "tr", "nprocs", "omp_nthreads", "participant_label"}
    assert frozen.model_fields_set == given and frozen.labels.model_fields_set == {"motion_r"}
    assert json.loads(filter_text) == {"bold": {"task": ["blocks", "END"]}}
    assert not list((tmp_path / "new" / "logs" / "slurm").iterdir())


def test_folders_that_links_lead_to_are_mounted(data, tmp_path):
    (tmp_path / "annex").mkdir()
    (data / "sub-01").rename(tmp_path / "elsewhere")
    (data / "sub-01").symlink_to(tmp_path / "elsewhere")
    bold = next((tmp_path / "elsewhere").rglob("*bold.nii.gz"))
    bold.rename(tmp_path / "annex" / "object")
    bold.symlink_to("../../annex/object")
    script = invoke("submit", data, data / "derivatives" / "lca", "--container", data, "--dry-run")
    mounts = re.findall(rf"dst={re.escape(str(tmp_path))}/(\S+)", script.stdout)
    assert mounts == ["annex,ro", "data,ro", "data/derivatives/lca", "elsewhere,ro"]


def mounted(tmp_path, *words):
    """The mounts below `tmp_path`, and the script."""
    script = invoke("submit", *words, "--container", tmp_path, "--dry-run").stdout
    return set(re.findall(rf"dst={re.escape(str(tmp_path))}/(\S+)", script)), script


def link(path, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    target.touch()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(target)
    return path


@pytest.mark.parametrize(
    "name",
    [
        "sub-01/anat/sub-01_hemi-R_midthickness.surf.gii",
        "sub-01/func/sub-01_task-a_hemi-R_space-fsnative_bold.func.gii",
        "sub-02/ses-1/func/sub-02_ses-1_task-a_events.tsv",  # the group step reads everyone
        "dataset_description.json",
        "logs/CITATION.md",
    ],
)
def test_any_linked_file_of_a_dataset_is_mounted_link_by_link(tmp_path, name):
    data = empty_dataset(tmp_path / "data", ["01"])
    link(data / name, link(tmp_path / "first" / "file", tmp_path / "second" / "file"))
    found, _ = mounted(tmp_path, data, tmp_path / "out", "--participant-label", "01")
    assert found == {"data,ro", "first,ro", "second,ro", "out"}


def test_named_files_and_linked_outputs_are_mounted(tmp_path, monkeypatch):
    data = empty_dataset(tmp_path / "data", ["01"])
    link(tmp_path / "atlas" / "x_hemi-L_dseg.label.gii", tmp_path / "left" / "object")
    link(tmp_path / "atlas" / "x_hemi-R_dseg.label.gii", tmp_path / "right" / "object")
    for folder in ("out", "big/sub-01", "here"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "out" / "sub-01").symlink_to(tmp_path / "big" / "sub-01")
    monkeypatch.chdir(tmp_path / "here")
    atlas = ("--atlas", "../atlas/x_hemi-L_dseg.label.gii")
    found, script = mounted(tmp_path, data, tmp_path / "out", *atlas)
    assert found == {"atlas,ro", "left,ro", "right,ro", "data,ro", "out", "big/sub-01"}
    assert "/here" not in script


def test_a_raw_dataset_that_a_link_leads_to_is_named_outright(tmp_path):
    data = empty_dataset(tmp_path / "fmriprep", ["01"])
    (tmp_path / "disk" / "raw" / "sub-01").mkdir(parents=True)
    (tmp_path / "alias").symlink_to("disk")
    (data / "sourcedata").mkdir()
    (data / "sourcedata" / "raw").symlink_to(tmp_path / "alias" / "raw")
    found, script = mounted(tmp_path, data, tmp_path / "out")
    assert found == {"disk/raw,ro", "fmriprep,ro", "out"}
    assert f"bids_dir={tmp_path}/disk/raw\n" in script and f"=preprocessed={data} " in script


def test_many_links_share_a_mount_and_none_hides_the_program(tmp_path):
    data = empty_dataset(tmp_path / "data", ["01"])
    for number in range(20):
        link(data / f"sub-01/anat/{number}", tmp_path / f"store/{number}/object")
    (data / "system").symlink_to("/usr")
    found, script = mounted(tmp_path, data, tmp_path / "out")
    assert found == {"data,ro", "store,ro", "out"} and "dst=/usr" not in script


def test_a_participant_who_is_submitted_again_is_named_with_the_reason(data, out, programs):
    """As when a job cannot see a file: it ends well, and leaves a result that lacks the file."""
    (events,) = data.glob("sub-03/func/*events.tsv")
    events.write_text(events.read_text() + "1\t1\tfaces\n")
    assert "another task" not in invoke("submit", data, out).stderr
    (log := out / "logs/slurm/participants-101_0.log").touch()
    said = invoke("submit", data, out).stderr
    assert re.search(rf"sub-03 needs another task \(.*the events changed\).*{log}", said)
    assert "see the same files" in said and "sub-02" not in said


def test_those_whose_export_is_missing_or_out_of_date_are_submitted(data, out, tmp_path):
    def script(*flags):
        words = ("--export", tmp_path / "dest", "--participant-label", "01", "02", "03")
        return invoke("submit", data, out, *words, "--dry-run", *flags).stdout

    assert participants(script()) == ["01", "02", "03"]
    assert "--denoising-method=aggr " in script("--denoising-method", "aggr")
    invoke("export", out, tmp_path / "dest", "--participant-label", "01", "02", "--nprocs", 1)
    assert participants(script()) == ["03"] and "--denoising-method=adaptive " in script()
    (table,) = out.glob("sub-02/func/*metrics.tsv")
    table.write_text(table.read_text().replace("\tsignal\t", "\tnoise\t", 1))
    invoke("denoise", out, "--participant-label", "02", "--nprocs", 1)
    assert participants(script()) == ["02", "03"]
    # The export's links to the input must not make that writable.
    (data / "README").touch()
    (tmp_path / "dest" / "README").symlink_to(data / "README")
    found, _ = mounted(tmp_path, data, out, "--export", tmp_path / "dest")
    assert found == {"data,ro", "out", "dest"}
    said = invoke(
        "submit", data, out, "--export", tmp_path / "dest", "--denoising-method", "aggr", code=2
    )
    assert "denoised by adaptive" in said.stderr


def test_an_export_that_every_task_would_refuse_submits_nothing(data, tmp_path, programs):
    for flags in ([data], [programs], [tmp_path / "x", "--denoising-method", "aggr", "nonaggr"]):
        invoke("submit", data, tmp_path / "new", "--export", *flags, code=2)
    assert not calls(programs / "sbatch")


def test_requests_grow_with_the_header_and_give_way_to_the_users(data, tmp_path):
    def requests(*flags):
        script = invoke("submit", data, tmp_path / "new", "--dry-run", *flags).stdout
        return re.findall(r"#SBATCH --(?:mem|time)\S*=(\S+)", script)

    small = requests()
    bold = next(data.rglob("*bold.nii.gz"))
    bold.unlink()
    write_hcp_size(bold.with_suffix(""))
    memory, time = requests()
    bold.with_suffix("").unlink()
    masked_bytes = 230_000 * 1200 * 4
    assert 3.5 * masked_bytes < int(memory[:-1]) * 2**20 < 12 * masked_bytes and time > small[1]
    assert requests("--sbatch-option=--mem-per-cpu=3G", "--sbatch-option=--time 9") == ["3G", "9"]


@pytest.mark.parametrize(
    ("typed", "arguments"),
    [
        ("--qos long", ["--qos=long"]),
        ("-Cavx2", ["-C", "avx2"]),
        ("--exclusive", ["--exclusive"]),
        ("--comment=a b=c", ["--comment=a b=c"]),
    ],
)
def test_sbatch_options_are_read_as_people_type_them(typed, arguments):
    assert parse_option(typed).arguments == arguments


@pytest.mark.parametrize(
    "flag",
    [
        "--sbatch-option=qos=long",
        "--sbatch-option=--array=1-3",
        "--partition=short\ntouch ran",
        "--container=docker://lab/lca-fmri",
        "--container=absent.sif",
    ],
)
def test_bad_options_submit_nothing(data, tmp_path, programs, flag):
    invoke("submit", data, tmp_path / "new", flag, code=2)
    assert not calls(programs / "sbatch")


@pytest.mark.parametrize("program", ["sbatch", "squeue"])
def test_slurms_own_complaint_is_passed_on(data, tmp_path, programs, program):
    (programs / f"{program}.error").write_text("Invalid account")
    assert "Invalid account" in invoke("submit", data, tmp_path / "new", code=1).stderr
    assert not list((tmp_path / "new").rglob("participants-*"))


def test_the_time_is_printed_and_follows_the_cpus_and_the_arrays_size(hcp, tmp_path, programs):
    one = asked_minutes(hcp, tmp_path / "out")
    assert f"--time={one // 60:02d}:{one % 60:02d}:00" in calls(programs / "sbatch")[0][0]
    assert 30 < one < 5 * 60
    assert one / 4 < asked_minutes(hcp, tmp_path / "out", "--nprocs", 4, "--dry-run") < 0.7 * one
    assert asked_minutes(hcp, tmp_path / "out", "--max-tasks", 2) == pytest.approx(3 * one, abs=35)
    assert "--array=0-1" in calls(programs / "sbatch")[-2][0]


def test_measured_times_correct_the_next_request(hcp, tmp_path, programs):
    out = tmp_path / "out"
    first = asked_minutes(hcp, out)
    logs = out / "logs" / "slurm"
    expected = json.loads((logs / "participants-101.json").read_text())["ExpectedSeconds"][0]

    def log(task, share, status):
        line = (
            f"Participant {task} of the array took {share * expected:.0f} s and ended with {status}"
        )
        (logs / f"participants-101_{task}.log").write_text(f"12:00:00 fitted\n{line}\n")

    def with_margin(share):
        return pytest.approx(10 + estimates.MEASURED_MARGIN * share * expected / 60, abs=5)

    for task, (share, status) in enumerate([(0.1, 0), (0.3, 0), (0.01, 1)]):
        log(task, share, status)
    assert asked_minutes(hcp, out, "--dry-run") == first  # a failure is no measurement
    log(3, 0.2, 0)
    assert asked_minutes(hcp, out, "--dry-run") == with_margin(0.3)
    assert asked_minutes(hcp, out, "--dry-run", "--partition", "old") == first
    log(4, 3, 143)
    assert asked_minutes(hcp, out, "--dry-run") == with_margin(3) != first


PARTITIONS = {
    "scontrol": "PartitionName=short Default=YES DefaultTime=NONE MaxTime=00:20:00 State=UP\n"
    "PartitionName=long Default=NO MaxTime=2-00:00:00\nPartitionName=free MaxTime=UNLIMITED",
    "sinfo": "short* 20:00\nshort* 20:00\nlong 2-00:00:00\nfree infinite",
}


@pytest.mark.parametrize(
    ("teller", "flags", "longer"),
    [
        ("scontrol", [], "long, free"),
        ("sinfo", [], "long, free"),
        ("scontrol", ["--sbatch-option=-t 20:01"], "long, free"),
        ("scontrol", ["--sbatch-option=--qos=long"], "long, free"),
        ("scontrol", ["--sbatch-option=-pshort,long", "--sbatch-option=--time=2-1"], "free"),
        ("scontrol", ["--sbatch-option=-t20"], None),
        ("sinfo", ["--partition=short,long"], None),
        ("scontrol", ["--sbatch-option=--qos=long", "--sbatch-option=--time=9:00:00"], None),
    ],
)
def test_a_time_above_the_partitions_submits_nothing(
    hcp, tmp_path, programs, teller, flags, longer
):
    (programs / f"{teller}.answer").write_text(PARTITIONS[teller])
    if teller == "sinfo":
        (programs / "scontrol.error").write_text("Permission denied")
    said = invoke("submit", hcp, tmp_path / "out", *flags, code=2 if longer else 0).stderr
    assert len(calls(programs / "sbatch")) == (0 if longer else 2)
    assert not longer or re.search(f"allows only .*--time=.*allows it: {longer}\\.", said)


def test_a_limit_that_only_the_group_step_exceeds_submits_nothing(hcp, tmp_path, programs):
    (programs / "scontrol.answer").write_text(PARTITIONS["scontrol"])
    empty_dataset(hcp, range(100, 200))
    flags = ("--participant-label", 1, "--n-components", 1)
    assert "The group step would" in invoke("submit", hcp, tmp_path / "o", *flags, code=2).stderr
    assert not calls(programs / "sbatch")


def test_times_are_read_in_each_of_slurms_forms():
    forms = ["90", "89:01", "1:30:00", "1-2", "1-2:03", "1-2:03:04", "UNLIMITED", "2h"]
    assert list(map(minutes, forms)) == [90, 90, 90, 1560, 1563, 1564, float("inf"), None]


def test_a_sites_limit_on_queued_jobs_names_the_option(hcp, tmp_path, programs):
    (programs / "sbatch.error").write_text("sbatch: error: QOSMaxSubmitJobPerUserLimit")
    assert "--max-tasks" in invoke("submit", hcp, tmp_path / "out", code=1).stderr
