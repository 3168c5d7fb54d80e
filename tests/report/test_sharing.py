"""No decision is lost between tabs, people and `denoise`, in Chromium and in Firefox."""

import shlex
import shutil
import tempfile
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.pipeline.study_review import write_study_review
from lca_pipeline.report.participant import components
from tests.pipeline.harness import QUICK, invoke
from tests.report import firefox
from tests.report.firefox import until

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Two people with two runs each, of which components 2 and 4 are in doubt."""
    folder = tmp_path_factory.mktemp("sharing")
    write_dataset(folder / "data", n_subjects=2, n_runs=2, shared_networks=2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            components, "doubts", lambda metrics, *_: ["", "it is odd"] * (len(metrics) // 2)
        )
        invoke("run", folder / "data", folder / "out", "participant", *QUICK, "--nprocs", 1)
        write_study_review(folder / "out")
        yield folder / "out"


@pytest.fixture
def out(fitted, tmp_path):
    return shutil.copytree(fitted, tmp_path / "out")


@pytest.fixture(scope="module")
def firefox_esr(program, tmp_path_factory):
    with firefox.launch(program("firefox-esr"), tmp_path_factory.mktemp("ff") / "profile") as app:
        yield app


class Person:
    """A browser that has seen nothing yet."""

    def __init__(self, new_tab, downloads):
        self._new_tab, self._downloads, self._saved = new_tab, downloads, count()

    def open(self, path, address=""):
        tab = self._new_tab()
        tab.goto(path.as_uri() + address)
        until(lambda: tab.evaluate("!!document.querySelector('#run[data-ready]')"))
        return tab

    def download(self, tab):
        path = self._downloads / tab.evaluate("byId('download').dataset.name")
        if isinstance(tab, firefox.Tab):
            tab.click("#download")
            until(lambda: path.exists() and path.stat().st_size)
        else:
            with tab.expect_download() as started:
                tab.click("#download")
            started.value.save_as(path)
        return path.rename(path.with_name(f"{self._downloads.name}-{next(self._saved)}.tsv"))


@pytest.fixture(params=["chromium", "firefox"])
def person(request, tmp_path):
    is_firefox = request.param == "firefox"
    browser, errors = request.getfixturevalue("firefox_esr" if is_firefox else "browser"), []

    def arrive():
        downloads = Path(tempfile.mkdtemp(dir=tmp_path))
        if is_firefox:
            return Person(browser.new_context(downloads), downloads)
        context = browser.new_context(viewport={"width": 1280, "height": 720})
        context.on("weberror", lambda error: errors.append(error.error))
        request.addfinalizer(context.close)
        return Person(context.new_page, downloads)

    yield arrive
    assert (browser.errors if is_firefox else errors) == []


def text(tab, name):
    return tab.evaluate(f"commands.then(() => opening).then(() => byId({name!r}).textContent)")


def press(tab, keys):
    for key in keys:
        tab.keyboard.press(key)
    text(tab, "edits")


def other_label(tab):
    return "n" if tab.evaluate("byId('signal').ariaPressed") == "true" else "s"


def stored(out):
    tables = [pd.read_csv(path, sep="\t") for path in sorted(out.rglob("*_metrics.tsv"))]
    return pd.concat(tables).set_index(["fit_id", "component"])[["label", "label_source"]]


def rows(path):
    return pd.read_csv(path, sep="\t").set_index(["fit_id", "component"])["label"]


def test_an_old_tab_keeps_its_edits_and_reverts_none(person, out):
    reader, before = person(), stored(out)
    first = reader.open(out / "sub-01.html")
    first.evaluate("byId('review').scrollIntoView()")
    for _ in range(3):
        press(first, other_label(first) + "j")
    invoke("denoise", out, "--labels", reader.download(first))
    assert (stored(out)["label"] != before["label"]).sum() == 3

    second = reader.open(out / "sub-01.html")
    assert text(second, "edits") == "No edits."
    first.bring_to_front()
    assert text(first, "edits").startswith("3 edits")
    press(first, other_label(first))
    until(lambda: second.bring_to_front() or text(second, "edits").startswith("1 edit "))
    first.bring_to_front()
    download = reader.download(first)
    assert len(rows(download)) == 4
    assert "had been decided" not in invoke("denoise", out, "--labels", download).output
    assert (stored(out)["label"] != before["label"]).sum() == 4


def test_two_people_s_halves_apply_in_either_order_and_end_every_doubt(person, out, tmp_path):
    files = []
    for half in ("1/2", "2/2"):
        reader = person()
        tab = reader.open(out / "review.html")
        tab.evaluate(f"(byId('share').value = {half!r}, byId('share').onchange(), null)")
        assert text(tab, "settled").startswith("0%")
        press(tab, other_label(tab))
        while text(tab, "doubts-left") != "0":
            press(tab, "d")
            press(tab, "s" if other_label(tab) == "n" else "n")
        assert text(tab, "settled").startswith("100%")
        files.append(reader.download(tab))
    assert rows(files[0]).index.intersection(rows(files[1]).index).empty

    command, again = shlex.split(text(tab, "command")), shutil.copytree(out, tmp_path / "again")
    assert command == ["lca-fmri", "denoise", ".", "--labels", "review_labels.tsv"]
    for folder, order in ((out, files), (again, files[::-1])):
        for file in order:
            invoke("denoise", folder, "--labels", file)
    decided = stored(out).query("label_source != 'auto'")
    assert stored(out).equals(stored(again))
    assert decided["label"].sort_index().equals(pd.concat(map(rows, files)).sort_index())
    assert (decided["label_source"] == "edited").sum() == 2

    fresh = person()
    for page in ("review.html", "sub-01.html", "sub-02.html"):
        assert text(fresh.open(out / page), "doubts-left") == "0"
    assert set(write_study_review(out).values()) == {0}
    stem, number = (
        pd.read_csv(files[0], sep="\t")
        .join(decided["label_source"], ["fit_id", "component"])
        .query("label_source == 'confirmed'")[["run", "component"]]
        .iloc[0]
    )
    reason = text(fresh.open(out / "sub-01.html", f"#run={stem}&component={number}"), "reason")
    assert reason.startswith("Label confirmed.") and "in doubt" not in reason.lower()


def test_loading_merges_and_an_applied_decision_is_not_undone_unseen(person, out):
    ann, bob = person(), person()
    theirs = bob.open(out / "review.html")
    press(theirs, "ndsds")
    file = bob.download(theirs)
    tab = ann.open(out / "review.html")
    press(tab, "nsds")
    tab.set_input_files("#label-file", [file])
    said = until(lambda: text(tab, "loaded"))
    assert "added 1 decision. It agrees with 1 of the 2 labels decided before (50%" in said
    assert f"this browser has signal, and {file.name} has noise" in text(tab, "dispute-list")
    assert rows(ann.download(tab)).tolist() == ["signal"] * 3
    press(tab, "u")
    assert len(rows(ann.download(tab))) == 2 and text(tab, "dispute-list") == ""

    invoke("denoise", out, "--labels", file)
    tab = ann.open(out / "review.html")
    assert "noise was decided and applied (left out of the download)" in text(tab, "dispute-list")
    assert len(rows(ann.download(tab))) == 1
    tab.click("#dispute-list button")
    press(tab, "s")
    said = invoke("denoise", out, "--labels", ann.download(tab)).output
    assert said.count("had been decided as noise") == 1
