"""The written page, without a browser."""

import base64
import json
import re
import weakref
import zlib
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lca_pipeline.derivatives.record import Failure
from lca_pipeline.errors import Notice
from lca_pipeline.fmri.maps.fdr import fdr_maps
from lca_pipeline.lca.options import Dimension
from lca_pipeline.report.page import embed_json, format_number
from lca_pipeline.report.participant.maps import encode, levels_for
from lca_pipeline.report.participant.page import write_report
from tests.report.runs import head, make_run, with_floor_and_ica, without_components

MARKUP = "</script><b>x"


class Page(HTMLParser):
    """The visible text, the addresses and the JSON of a page."""

    def __init__(self, path):
        super().__init__()
        self.text, self.addresses, self.data, self.inside = "", [], {}, None
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.addresses += [attributes[name] for name in ("src", "href") if name in attributes]
        self.inside = attributes if tag in ("script", "style") else None

    def handle_endtag(self, tag):
        self.inside = None

    def handle_data(self, data):
        if self.inside is None:
            self.text += f" {data}"
        elif self.inside.get("type") == "application/json":
            self.data[self.inside["id"]] = json.loads(data)


@pytest.fixture
def written(tmp_path):
    def write(*runs, failures=()):
        write_report(tmp_path / "page.html", runs, failures)
        return Page(tmp_path / "page.html")

    return write


@pytest.fixture(scope="module")
def run():
    return make_run(change_fit=with_floor_and_ica)


def test_the_top_says_whether_it_worked(written, run):
    text = written(replace(run, input_warnings=(Notice("tr", "The TR was guessed."),))).text
    for fact in (
        "48 volumes (2 dropped)",
        "Fit Converged",
        "Components 4 chosen from the data",
        "Is this run usable? Yes, with care It has 1 warning.",
        "Of 4 components, 3 kept as signal and 1 removed as noise",
        "Unstable 1",
        "Component 1 follows the task best (r = 0.99 with faces)",
        "Found only by LCA 1",
        "The TR was guessed.",
    ):
        assert fact in text


def test_a_fit_that_stopped_early_or_at_the_cap_says_so(written, run):
    fit = run.decomposition
    stopped = replace(fit, converged=False, dimension=replace(fit.dimension, capped=True))
    text = written(replace(run, decomposition=stopped)).text
    assert "Fit Not converged" in text
    assert "stopped at the cap" in text


def test_a_concern_comes_first_and_nothing_beside_it_reassures(written, run, tmp_path):
    moved = replace(run, motion=run.motion * 10)
    text = written(make_run(stem="sub-01_task-still"), moved).text
    assert text.index("task-blocks Not as it is Too much head motion.") < text.index("usable?")
    assert "usable? Not as it is Too much head motion." in written(moved).text
    assert 'class="answer good"' not in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_jerk_is_said_at_the_top(written, run):
    assert "usable? Yes The head moved" in written(run).text
    jerked = run.motion + np.outer(np.arange(len(run.motion)) >= 30, [3, 0, 0, 0, 0, 0])
    text = written(replace(run, motion=jerked)).text
    assert re.search(r"Yes, with care A sudden movement. The head moved 3.\d mm at volume 31", text)


def test_no_component_is_no_result_where_voxels_are_too_few(written):
    def blind(fit):
        return replace(fit, dimension=Dimension(0.3, (0.2,), (0.2,), capped=False))

    text = written(make_run(head(np.eye(3) * 14), [], change_fit=blind)).text
    assert "too few voxels" in text and "That is a result" not in text


def test_an_earlier_result_is_not_passed_off_as_that_of_a_failed_attempt(written, run):
    other, own = (Failure(stem=stem, input="", message="No mask.") for stem in ("rest", run.stem))
    text = written(run, failures=[other]).text
    assert "1 of 2 runs failed" in text and "earlier result" not in text
    text = written(run, failures=[own]).text
    assert "1 of 1 run failed" in text and "earlier result" in text


def test_no_component_is_a_result(written):
    page = written(make_run(centres=[], change_fit=without_components))
    assert "No component stands out from noise" in page.text
    assert "Download labels" not in page.text
    assert page.data["run-0-data"]["dimension"]["floor"] == 0.08


def test_the_page_refers_to_no_other_file_and_names_no_folder(written, run, tmp_path):
    assert {address[:5] for address in written(run).addresses} == {"data:"}
    assert "/data/" not in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_same_result_gives_the_same_bytes(tmp_path):
    for name in "ab":
        write_report(tmp_path / name, [make_run(change_fit=with_floor_and_ica)])
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_names_stay_text(written):
    failure = Failure(stem=MARKUP, input="", message="Undecodable: \udce9")
    page = written(make_run(stem="a b;$(x)<b>", conditions=[MARKUP]), failures=[failure])
    assert f"with {MARKUP}" in page.text
    assert f"failed {MARKUP} Undecodable: ?" in page.text
    assert page.data["runs-data"][0]["stem"] == "a b;$(x)<b>"
    assert re.search(r"--labels [\w.-]+_labels\.tsv --denoising-method adaptive", page.text)


def test_each_run_is_released_before_the_next_is_read(tmp_path):
    earlier = []

    def remembered(run):
        earlier.append(weakref.ref(run.decomposition.maps))
        return run

    def runs():
        for number in range(3):
            assert [maps() for maps in earlier] == [None] * number
            yield remembered(make_run(stem=f"sub-01_run-{number}"))

    write_report(tmp_path / "page.html", runs())
    assert len(Page(tmp_path / "page.html").data["runs-data"]) == 3


def test_the_page_s_map_holds_the_voxels_beyond_the_threshold(written):
    run = make_run(threshold=1.234)
    data = written(run).data["run-0-data"]
    codes = np.frombuffer(zlib.decompress(base64.b64decode(data["components"][1]["map"])), np.int8)
    values, upper = run.decomposition.maps[1], data["components"][1]["bounds"][1]
    levels = sorted({*data["levels"], upper})
    assert (values > 1.234).any()
    assert np.array_equal(codes > levels.index(1.234), values > 1.234)
    assert np.array_equal(codes > levels.index(upper), fdr_maps(values[None])[0] > 0)


def test_spectra_and_histograms_have_their_units(written, run):
    data = written(run).data["run-0-data"]
    component = data["components"][0]
    assert component["course"][:2] == [None, None]
    # The blocks repeat every 24 volumes of 2 s.
    assert data["frequencies"][np.argmax(component["spectrum"])] == pytest.approx(1 / 48, rel=1e-3)
    assert sum(component["spectrum"]) == pytest.approx(100, abs=0.1)
    density = component["density"]
    assert np.diff(density["edges"]) @ density["histogram"] == pytest.approx(1, abs=0.01)


@given(st.lists(st.floats(-1e3, 1e3), min_size=1), *[st.floats(0, 1e3)] * 3)
def test_every_level_and_bound_is_an_exact_threshold(values, threshold, below, above):
    values, levels = np.array(values), levels_for(threshold)
    codes = encode(values, levels, (-below, above)).astype(int)
    for sign, bound in ((-1, below), (1, above)):
        own = np.union1d(levels, [bound])
        shown = sign * codes[:, None] > np.arange(len(own))
        assert np.array_equal(shown, sign * values[:, None] > own)


@given(st.text() | st.sampled_from([MARKUP, "<!--<script>"]))
def test_embedded_json_cannot_leave_its_element(text):
    embedded = str(embed_json({text: [text, np.array([np.nan, 1.5]), np.inf]}))
    assert "<" not in embedded
    assert json.loads(embedded) == {text: [text, [None, 1.5], None]}


def test_numbers_for_reading():
    values = [-0.001, -1.5, 1234.5, np.nan, None]
    assert list(map(format_number, values)) == ["0.00", "\u22121.50", "1,234.50", "n/a", "n/a"]
