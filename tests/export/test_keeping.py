"""An export loses nothing that cannot be made again, and keeps nothing that is out of date."""

import gzip
import itertools
import multiprocessing
import os
import random
import shutil
import signal
from contextlib import suppress

import pytest
from click.testing import CliRunner

from lca_pipeline.cli.main import main
from lca_pipeline.system import locks
from tests.export.layout import MNI, OTHER, PREPROC, SECOND, func, series_in, write_json
from tests.export.test_updates import ONE, flip_label, result, seems_exported, stamps
from tests.pipeline.harness import contents, rewrite_image

T1W, TABLE = "space-T1w_desc-preproc_bold.nii.gz", "desc-confounds_timeseries.tsv"


def own_files(project):
    return contents(project.dest / "sub-02")


def set_aside(project):
    return set(contents(project.dest / ".set-aside").values())


def delete(project, *endings):
    for ending in endings:
        func(project.prep, OTHER, ending).unlink()


def drop(project, *endings):
    delete(project, *endings)
    for ending in endings:
        func(project.prep, OTHER, ending).symlink_to("../.git/annex/objects/key")


def empty_the_folder(project):
    shutil.rmtree(project.prep / "sub-02")
    (project.prep / "sub-02").mkdir()


def cut_confounds(project):
    path = func(project.prep, OTHER, TABLE)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))


HARMLESS = {
    "deleted": (0, lambda p: delete(p, PREPROC, T1W)),
    "dropped": (0, lambda p: drop(p, PREPROC, T1W, TABLE, f"{MNI}_desc-brain_mask.nii.gz")),
    "one space deleted": (0, lambda p: delete(p, T1W, TABLE)),
    "all deleted": (0, empty_the_folder),
    "no fit": (1, lambda p: shutil.rmtree(p.out / "sub-02")),
    "damaged record": (1, lambda p: result(p, "decomposition.json").write_text("{")),
}


@pytest.mark.parametrize("event", HARMLESS)
def test_what_cannot_be_made_again_stays(project, event):
    before, (code, happen) = own_files(project), HARMLESS[event]
    happen(project)
    said = project.export(*ONE, code=code).output
    assert own_files(project) == before and not set_aside(project)
    assert ("cannot be made again" in said) == (event != "one space deleted")


OUTDATING = {
    "no longer in the dataset": lambda p: (empty_the_folder(p), flip_label(p)),
    "has changed since": lambda p: rewrite_image(func(p.prep, OTHER, PREPROC), lambda v: v + 1),
    "59 rows": cut_confounds,
    "participant is no longer": lambda p: shutil.rmtree(p.prep / "sub-02"),
}


@pytest.mark.parametrize("cause", OUTDATING)
def test_what_is_out_of_date_and_cannot_be_made_again_is_set_aside_and_named(project, cause):
    before = {name: digest for name, digest in own_files(project).items() if "_bold." in name}
    OUTDATING[cause](project)
    said = project.export(*ONE, code=1).output
    assert cause in said and f"Left out (the cause is above): {OTHER}" in said
    assert "Set aside" in said and str(project.dest / ".set-aside") in said
    assert set(before.values()) <= set_aside(project) and not seems_exported(project)
    assert not (project.dest / "sub-02").exists() and not any(project.dest.rglob("sub-02*.nii.gz"))


def test_what_was_set_aside_returns_when_it_is_right_again(project):
    before = own_files(project)
    empty_the_folder(project)
    for code in (1, 0):
        flip_label(project)
        project.export(*ONE, code=code)
    assert own_files(project) == before and not (project.dest / ".set-aside").exists()


def test_new_labels_set_aside_only_the_series_that_has_no_input(project):
    lost = contents(project.dest)[str(func("", OTHER, T1W))]
    delete(project, T1W)
    flip_label(project)
    assert f"{OTHER}_{T1W}" in project.export(*ONE).output and lost in set_aside(project)
    assert [name for name in own_files(project) if "_bold.nii" in name] == [
        f"ses-1/func/{OTHER}_{PREPROC}"
    ]


def test_a_run_that_is_left_out_takes_its_masks_and_tables_with_it(project):
    rewrite_image(func(project.prep, SECOND, PREPROC), lambda values: values + 1)
    project.export("--participant-label", "01", code=1)
    assert {path.name for path in project.dest.glob("sub-01/*")} == {"anat", "figures", "ses-1"}


def test_an_edited_table_is_set_aside_and_not_lost(project):
    before = own_files(project)
    func(project.dest, OTHER, TABLE).write_text("mine")
    assert f"changed: {OTHER}_{TABLE}" in project.export(*ONE).output
    (kept,) = stamps(project.dest / ".set-aside")
    assert own_files(project) == before and kept.read_text() == "mine"


def test_a_participant_who_was_removed_goes_with_or_without_runs(project):
    write_json(project.prep / "sub-03/anat/sub-03_desc-preproc_T1w.json", {})
    project.export()
    assert (project.dest / "sub-03").exists()
    (note := project.dest / "sub-02" / "notes.txt").write_text("mine")
    for folder in (project.prep / "sub-02", project.out / "sub-02", project.prep / "sub-03"):
        shutil.rmtree(folder)
    assert "2 up to date, 1 removed" in project.export().output
    left = [name for name in contents(project.dest) if "sub-02" in name or "03" in name]
    assert left == [str(note.relative_to(project.dest))]


@pytest.mark.parametrize("can_be_remade", [True, False])
def test_an_unzipped_twin_goes_with_its_series(project, can_be_remade):
    series = [func(project.dest, OTHER, ending) for ending in (PREPROC, T1W)]
    for path, added in zip(series, (b"", b"edit"), strict=True):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()) + added)
    project.export(*ONE)
    assert all(path.with_suffix("").exists() for path in series)
    flip_label(project)
    delete(project, *(() if can_be_remade else (PREPROC,)))
    project.export(*ONE, code=0 if can_be_remade else 1)
    assert not any(project.dest.rglob("*_desc-preproc_bold.nii"))
    assert any(path.read_bytes().endswith(b"edit") for path in stamps(project.dest / ".set-aside"))


def test_a_dry_run_lists_what_the_export_then_does(project):
    flip_label(project)
    func(project.dest, OTHER, "events.tsv").unlink()
    rewrite_image(func(project.prep, SECOND, PREPROC), lambda values: values + 1)
    times, before = stamps(project.raw), contents(project.dest)
    listing = project.export("--dry-run", code=1).stdout.splitlines()[:-1]
    assert stamps(project.raw) == times
    project.export(code=1)
    after, listed = contents(project.dest), {line[11:]: line[:11].strip() for line in listing}
    names = {name for name in before | after if name.startswith("sub-")}
    assert {name for name in names if before.get(name) != after.get(name)} <= listed.keys() <= names
    for name, verb in listed.items():
        is_aside = any(other.startswith(f".set-aside/{name}.") for other in after)
        gone = "set aside" if is_aside else "remove"
        assert verb == (gone if name not in after else "replace" if name in before else "write")
    assert set(listed.values()) == {"write", "replace", "remove", "set aside"}


def test_a_dry_run_makes_no_folder(project):
    shutil.rmtree(project.dest)
    assert f"write      {func('', OTHER, T1W)}" in project.export("--dry-run").stdout
    assert not project.dest.exists()


def export_and_die(project, step):
    """Kill the command and its workers just before their `step`th rename or deletion."""
    count = multiprocessing.Value("i", 0)

    def deadly(function):
        def call(*args, **kwargs):
            count.value += 1
            if count.value == step:
                os.killpg(0, signal.SIGKILL)
            return function(*args, **kwargs)

        return call

    if not (child := os.fork()):
        os.setsid()
        os.replace, os.unlink = deadly(os.replace), deadly(os.unlink)
        with suppress(BaseException):
            project.export(*ONE)
        os._exit(0)
    return os.waitpid(child, 0)[1] != 0


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.system) for n in (1, 2))])
def test_any_sequence_of_events_loses_nothing_and_leaves_nothing_stale(
    project, tmp_path, monkeypatch, seed
):
    monkeypatch.setattr(locks, "STALE_SECONDS", 0.05)
    rng, names = random.Random(seed), [str(func("", OTHER, e)) for e in (PREPROC, T1W)]
    right = []  # the series under each of two sets of labels
    for _ in range(2):
        right.append({name: contents(project.dest)[name] for name in names})
        flip_label(project)
        project.export(*ONE)
    labels, edits, numbers = 0, set(), itertools.count()
    for _ in range(25 if seed else 5):
        for event in rng.sample(["input", "input", "labels", "labels", "edit", "kill", "kill"], 3):
            if event == "input":
                name = rng.choice([*names, str(func("", OTHER, TABLE))])
                given, away = project.prep / name, tmp_path / name.replace("/", "_")
                given.rename(away) if given.exists() else away.rename(given)
            elif event == "labels":
                flip_label(project)
                labels = 1 - labels
            elif event == "edit":
                path = func(project.dest, OTHER, rng.choice([TABLE, "events.tsv"]))
                if path.exists():
                    edits.discard(path.read_bytes())
                    path.write_bytes(edit := f"edit {next(numbers)}".encode())
                    edits.add(edit)
            else:
                export_and_die(project, rng.randint(1, 30))
        inputs = [contents(root) for root in (project.prep, project.raw / "sub-02", project.out)]
        is_whole = (project.prep / names[0]).exists()
        words = ["export", str(project.out), str(project.dest), *ONE]
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        assert done.exit_code in ((0,) if is_whole else (0, 1)) and "internal" not in done.output
        assert [
            contents(root) for root in (project.prep, project.raw / "sub-02", project.out)
        ] == inputs
        now = contents(project.dest)
        assert edits <= {path.read_bytes() for path in stamps(project.dest) if ".tsv" in path.name}
        for name in names:
            assert now.get(name, right[labels][name]) == right[labels][name]
            if is_whole and (project.prep / name).exists():
                assert name in now
            # A killed export may have finished the successor.
            assert {right[0][name], right[1][name]} & set(now.values())
        assert {str(name) for name in series_in(project.dest) if "sub-02" in name.parts} <= {*names}
