"""Every command in the manual is run by a test, or the page says that it is not."""

import re
import shlex
import shutil
from pathlib import Path

import click
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from lca_pipeline.cli.main import COMMANDS
from lca_pipeline.demo.dataset import write_dataset
from tests.export.layout import write_project
from tests.manual.pages import PAGES, ROOT, blocks, shell, text_of
from tests.pipeline.harness import invoke

NOT_RUN = "not run by the tests"
# Blocks whose results another test checks, by page and language.
ELSEWHERE = {
    ("guide.md", "sh"): "manual/test_guide.py",
    ("guide.md", "python"): "manual/test_guide.py",
    ("tutorial.md", "sh"): "notebook/test_tutorial.py",
    ("tutorial.md", "python"): "notebook/test_tutorial.py",
    ("maps.md", "sh"): "pipeline/test_maps.py",
    ("maps.md", "python"): "pipeline/test_maps.py",
    ("handover.md", "python"): "export/test_dataset.py",
    ("dual-regression.md", "python"): "group/test_dual.py",
}


def in_prose(name):
    prose = re.sub(r"^```.*?^```", "", text_of(name), flags=re.M | re.S)
    return re.findall(r"`((?:lca-fmri|python|make|pip|\.ci/run) [^`]+)`", prose)


def steps(name):
    """The page's Python blocks and shell lines that this file runs, with their language."""
    found = []
    for block in blocks(name):
        if (name, block.language) in ELSEWHERE or block.code.lower().startswith(f"# {NOT_RUN}"):
            continue
        if block.language == "python":
            found.append(("python", block.code))
        elif block.language == "sh":
            found += [("sh", line) for line in block.lines if NOT_RUN not in line.lower()]
    # In prose, a command without arguments is only named.
    whole = [line for line in in_prose(name) if re.match(r"lca-fmri \w+ \w", line)]
    return found + [("sh", line) for line in whole]


@pytest.mark.parametrize("name", PAGES)
def test_no_command_escapes(name):
    assert {block.language for block in blocks(name)} <= {"sh", "python", "yaml", "json", "text"}
    if any(not line.startswith("lca-fmri") for line in in_prose(name)):
        assert NOT_RUN in " ".join(text_of(name).lower().split())
    for (page, _), test in ELSEWHERE.items():
        assert page != name or name in (ROOT / "tests" / test).read_text()


@pytest.mark.parametrize("name", PAGES)
def test_even_commands_that_are_not_run_have_real_options(name):
    lines = [line for block in blocks(name) if block.language == "sh" for line in block.lines]
    for line in lines + in_prose(name):
        for word, rest in re.findall(rf"lca-fmri ({'|'.join(COMMANDS)}) ([^;>]*)", line):
            options = [each for each in COMMANDS[word].params if isinstance(each, click.Option)]
            flags = {flag for each in options for flag in each.opts + each.secondary_opts}
            given = {each.split("=")[0] for each in shlex.split(rest, comments=True)}
            assert {each for each in given if each.startswith("--")} <= flags, line


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A reviewed study, and one of its runs in the other layouts that the manual names."""
    folder = tmp_path_factory.mktemp("manual")
    truth = write_dataset(folder / "fmriprep", n_subjects=4, shared_networks=2)[0]
    invoke("run", folder / "fmriprep", folder / "out", "--nprocs", 1)
    for metrics in folder.glob("out/*/func/*_metrics.tsv"):
        shutil.copy(metrics, folder / "out" / metrics.name.replace("metrics", "labels"))
    names = {"bold.nii.gz": truth.bold, "mask.nii.gz": truth.mask}
    for name, path in (
        names | {"events.tsv": truth.events, "confounds.tsv": truth.confounds}
    ).items():
        shutil.copy(path, folder / name)
    motion = pd.read_csv(truth.confounds, sep="\t").to_numpy()
    np.savetxt(folder / "motion.par", np.roll(motion, 3, axis=1))
    for name, text in {"left": "8 16 1", "right": "40 16 1", "noise": "[2, 3]"}.items():
        (folder / f"{name}.txt").write_text(text)
    _write_other_layouts(folder, truth)
    return folder


def _write_other_layouts(folder, truth):
    for number in (1, 2, 3):
        (ica := folder / f"run{number}.feat/filtered_func_data.ica").mkdir(parents=True)
        shutil.copy(truth.bold, ica.with_name("filtered_func_data.nii.gz"))
        shutil.copy(truth.mask, ica.with_name("mask.nii.gz"))
        np.savetxt(ica / "melodic_mix", np.roll(truth.timecourses, number, axis=1))
        ica.with_name("hand_labels_noise.txt").write_text("[2, 4]")
    (folder / "spm").mkdir()
    for number, volume in enumerate(nib.four_to_three(nib.load(truth.bold)), 1):
        volume.to_filename(folder / f"spm/swrf-{number:05d}.nii")
    series = nib.load(truth.bold).get_fdata(dtype="f4")[nib.load(truth.mask).get_fdata() > 0]
    for side, part in zip(("lh", "rh"), np.array_split(series, 2), strict=True):
        nib.MGHImage(part[:, None, None], np.eye(4)).to_filename(folder / f"rest.{side}.mgz")
    leaves = pd.DataFrame(np.random.default_rng(0).laplace(size=(200, 4)), columns=list("abcd"))
    leaves.assign(**{"Class": ["oak", "elm"] * 100, "Specimen Number": range(200)}).to_csv(
        folder / "leaf.csv", index=False
    )


@pytest.mark.system
@pytest.mark.parametrize("name", [name for name in PAGES if steps(name)])
def test_the_pages_commands_succeed(name, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "study"))
    if name in ("surfaces.md", "other-tools.md", "tables.md"):
        shutil.rmtree("out")
    if name == "surfaces.md":
        shutil.rmtree("fmriprep")
        Path("fmriprep").symlink_to(write_project(tmp_path / "raw").prep)
    names = {}
    for language, code in steps(name):
        Path("noise.txt").touch()  # a reader writes it after seeing the fit
        exec(code, names) if language == "python" else shell(code)
