import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.stored import concerns
from lca_pipeline.errors import Notice
from lca_pipeline.fmri import trust
from lca_pipeline.group import page as group
from lca_pipeline.group.files import RunRow
from lca_pipeline.group.outliers import MEASURES
from lca_pipeline.group.page import strip
from lca_pipeline.group.survey import mark_outliers, survey
from lca_pipeline.io.bids.layout import Selection, open_dataset
from tests.release.test_v1 import PINNED


def study(count, **odd):
    """Runs that are much alike, but for the values given to the last."""
    rng, rows = np.random.default_rng(0), []
    for number in range(1, count + 1):
        values = {measure.name: 30.0 for measure in MEASURES}
        values |= {"mean_fd": rng.uniform(0.1, 0.2), "max_fd": 0.4, "task_r": np.nan}
        values |= odd if number == count else {}
        subject = f"{number:02d}"
        rows.append(
            RunRow(
                *(subject, f"sub-{subject}_task-a", {"task": "a"}, "done"),
                report=f"sub-{subject}.html",
                values=values,
                signal=(0,),
                converged=True,
            )
        )
    return mark_outliers(rows)


@pytest.mark.parametrize("count", [1, 7, 500])
def test_a_chart_holds_every_run_that_has_the_measure(count):
    rows = study(count, mean_fd=2.0, n_dropped=97)
    for measure in MEASURES:
        if measure.name == "task_r":
            continue
        drawn = strip(rows, measure)
        assert len(drawn.dots) == count
        marked = [row.subject for x, row in drawn.dots if x > max(drawn.limits, default=100)]
        is_odd = count > 1 and measure.name in ("mean_fd", "n_dropped")
        assert marked == [rows[-1].subject] * is_odd


def test_a_large_study_keeps_its_outlier_and_every_link(tmp_path, monkeypatch):
    monkeypatch.setattr(group, "MAX_ROWS", 5)
    group.write_group_page(tmp_path / "group.html", study(30, mean_fd=2.0))
    page = (tmp_path / "group.html").read_text()
    table = page[page.index('id="runs"') : page.index("<details>")]
    assert table.count(">done<") == 5 and '<td class="outlier">2.00' in table
    assert all(f'href="sub-{number:02d}.html"' in page for number in range(1, 31))


def test_a_common_warning_is_said_once_and_a_rare_one_flags_its_run(tmp_path):
    rows = [replace(row, warnings=(f"sub-{row.subject}: {row.subject} NaN.",)) for row in study(20)]
    rows[3] = replace(rows[3], warnings=("The events are late.",))
    group.write_group_page(tmp_path / "group.html", rows)
    page = (tmp_path / "group.html").read_text()
    assert "19 runs have a warning like this" in page
    assert page.count('<td class="why">') == page.count('<td class="why">The events are late.') == 1


def test_a_warning_that_two_of_a_few_runs_share_leads_to_them(tmp_path):
    rows = study(6)
    for index in (1, 4):
        rows[index] = replace(rows[index], warnings=("The events are late.",), report="a.html")
    group.write_group_page(tmp_path / "group.html", rows)
    notice = re.search("2 runs have a warning.*?</p>", (tmp_path / "group.html").read_text())[0]
    assert re.findall('#run=(.*?)"', notice) == [rows[1].stem, rows[4].stem]


def test_one_warning_is_not_split_by_its_plural_its_list_or_its_file(tmp_path):
    texts = [
        "Volume 7 of sub-{}_task-a_bold.nii is dark, and it was left out.",
        "Volumes 0, 1, 22 of sub-{}_task-b_bold.nii are dark, and they were left out.",
        "Volumes 3 and 4 of sub-{}_task-c_bold.nii are dark, and they were left out.",
        "Volume 7 of sub-{}_task-a_bold.nii is bright, and it was kept.",
    ]
    codes = ["dark"] * 3 + ["bright"]
    rows = [
        replace(row, warnings=(Notice(codes[i % 4], texts[i % 4].format(row.subject)),))
        for i, row in enumerate(study(20))
    ]
    group.write_group_page(tmp_path / "group.html", rows)
    page = (tmp_path / "group.html").read_text()
    assert re.findall(r"(\d+) runs have a warning like this", page) == ["15", "5"]


def test_a_concern_flags_its_run_even_if_every_run_has_it(tmp_path):
    text = "The head moved 0.9 mm. Consider excluding the run."
    rows = [replace(row, warnings=(text,), concerns={"motion": text}) for row in study(20)]
    absent = RunRow("00", "sub-00_task-a", {}, "missing", "No result.")
    group.write_group_page(tmp_path / "group.html", [absent, *rows])
    page = (tmp_path / "group.html").read_text()
    reasons = re.findall(r'<td class="why.*?">(.*?)<', page)
    assert reasons == ["The head moved 0.9 mm."] * 20 + ["No result."]
    assert "a warning like this" not in page


@pytest.mark.parametrize(("count", "has_charts"), [(4, False), (5, True)])
def test_charts_come_last_and_only_for_enough_runs(tmp_path, count, has_charts):
    group.write_group_page(tmp_path / "group.html", study(count))
    page = (tmp_path / "group.html").read_text()
    assert "<svg" not in page[: page.index('id="runs"')]
    assert ("<svg" in page) == has_charts


def test_denoising_figures_name_their_method_and_compare_within_it(tmp_path):
    def denoised(row, method, share):
        values = row.values | {"variance_removed": share}
        return replace(row, denoising_method=method, values=values)

    rows = [denoised(row, "nonaggr", 0.2) for row in study(7)]
    rows[-2:] = denoised(rows[-2], "aggr", 0.9), denoised(rows[-1], "nonaggr", 0.908)
    group.write_group_page(tmp_path / "group.html", mark_outliers(rows))
    page = (tmp_path / "group.html").read_text()
    assert re.findall(r'<td class="why">(.*?)<', page) == [
        "Cleaning removes unusually much of the variance (90.8%; usually 20.0%). Check the labels."
    ]
    assert "<b>Variance removed by nonaggr</b> median 20.0%" in page and "<td>aggr</td>" in page


def test_released_runs_get_the_concerns_of_their_own_page(tmp_path, monkeypatch):
    for name, limit in (("MOVED", 0.01), ("MOST_DOF_SHARE", 0.01), ("DVARS_TOLERANCE", 0.1)):
        monkeypatch.setattr(trust, name, limit)
    rows = survey(open_dataset(PINNED / "data"), Selection(), PINNED / "out")
    assert len(rows[0].concerns) == 3
    for row in rows:
        assert row.concerns == concerns(read_run(row.paths.record))
        assert row.denoising_method == "nonaggr"


def of_task(rows, tasks):
    return mark_outliers(
        [replace(x, entities={"task": t}) for x, t in zip(rows, tasks, strict=True)]
    )


def test_motion_and_benefit_are_judged_across_tasks_and_a_long_run_is_no_fault():
    rows = of_task(study(6, mean_fd=0.9, gain=1.0, dvars=99), "aabbcc")
    assert [list(row.outliers) for row in rows] == [[]] * 5 + [["mean_fd", "gain"]]
    assert not study(6, n_volumes=300, n_components=90)[-1].outliers
    assert (
        "stopped early (volumes: 9; usually 30)" in study(6, n_volumes=9)[-1].outliers["n_volumes"]
    )


def test_too_few_runs_get_no_all_clear_but_a_jerk_is_still_named(tmp_path):
    def page(rows):
        group.write_group_page(tmp_path / "group.html", rows)
        return (tmp_path / "group.html").read_text()

    assert "stands out from the others" in page(study(5))
    for rows, words in ((study(4), "were not compared"), (of_task(study(6), "aaaaab"), "task-b")):
        assert words in page(rows) and "stands out from the others" not in page(rows)
    assert "The head jerked (largest step in mm: 3.00)." in page(study(1, max_fd=3.0))
    assert "Cleaning does harm" in page(study(1, gain=0.9))


@pytest.mark.system
def test_the_table_sorts_filters_fits_and_survives_back(visit, tmp_path):
    failed = RunRow("00", "sub-00_task-a", {}, "failed", "<img src=x onerror=alert(1)>")
    long = RunRow(
        "99", "sub-99_ses-baseline_task-emotionalfaces_acq-mb8_dir-AP_run-01", {}, "missing"
    )
    group.write_group_page(tmp_path / "group.html", [failed, *study(12, mean_fd=2.0), long])
    page = visit(tmp_path / "group.html", width=1280)
    reasons = page.locator("#attention td.why").all_inner_texts()
    assert reasons[0] == failed.cause and reasons[-1].startswith("The head moved more than")
    assert page.locator("a:has(.far)").get_attribute("href") == "sub-12.html#run=sub-12_task-a"
    for box in page.locator("html, .scroll").all():
        assert box.evaluate("box => box.scrollWidth <= box.clientWidth")

    names = page.locator("#runs tbody tr:visible td:first-child")
    page.get_by_role("button", name="Mean FD").click()
    assert names.all_inner_texts()[::12] == ["sub-12_task-a", "sub-00_task-a"]
    page.get_by_role("button", name="Mean FD").click()
    assert names.all_inner_texts()[11:13] == ["sub-12_task-a", "sub-00_task-a"]
    page.get_by_role("searchbox").fill("FAILED")
    assert names.all_inner_texts() == ["sub-00_task-a"]
    page.get_by_role("searchbox").fill("sub-07_task-a")
    page.goto("about:blank")
    page.go_back()
    assert page.get_by_role("searchbox").input_value() == "sub-07_task-a"
    expect(names).to_have_text(["sub-07_task-a"])
