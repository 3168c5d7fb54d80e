import pytest
from fsl.data import fixlabels

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.labels.assign import Edit
from lca_pipeline.fmri.labels.review import Decision, Review
from lca_pipeline.io.labels import read_label_file, read_metrics_table

AUTOMATIC = ["noise", "signal", "signal", "signal"]


def edits_of(review):
    edited = {index: review.decisions[index] for index in review.of_kind("edited")}
    return {index: Edit(each.label, each.reason) for index, each in edited.items()}


def file_edits(path):
    return edits_of(Review().with_labels(read_label_file(path).for_fit(4), AUTOMATIC))


def read_edits(path, count, applied):
    table, automatic = read_metrics_table(path)
    review = Review("", {i: Decision(e.label, "edited", e.reason) for i, e in applied.items()})
    return edits_of(review.with_table(table.for_all(count), automatic))


@pytest.fixture
def noise_after(tmp_path):
    """The noise components, from 1, once a file with this text is applied."""

    def apply(text, encoding="utf-8"):
        (tmp_path / "labels.txt").write_text(text, encoding, newline="")
        edits = file_edits(tmp_path / "labels.txt")
        labels = dict(enumerate(AUTOMATIC)) | {i: edit.label for i, edit in edits.items()}
        return [index + 1 for index, label in labels.items() if label == "noise"]

    return apply


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "noise"),
    [
        ("[2, 4]\n", [2, 4]),
        ("2,4", [2, 4]),
        ("2\r\n4\r\n", [2, 4]),
        ("3", [3]),
        ("[]", []),
        ("run.ica\n[2]\n", [2]),
        ("/a label/b.ica\n2, Unclassified Noise, True\n[2, 4]\n", [2, 4]),
        (".\n1, Signal, False\n2, Vein, True\n3, Unknown, False\n4, MRI, Signal, False\n", [2]),
        ("component\tlabel\nlca_003\tnoise\n", [1, 3]),
        ("Label;Component\r\n Signal ;1\r\nNOISE;4\r\n", [4]),
    ],
)
def test_every_form_gives_its_noise(noise_after, text, noise, encoding):
    assert noise_after(text, encoding) == noise


@pytest.mark.parametrize("probabilities", [None, [0.9, 0.1, 0.5, 1e-7]])
def test_a_file_that_fslpy_saved_keeps_its_classes_as_reasons(tmp_path, probabilities):
    classes = [["Signal"], ["Movement", "Cardiac"], ["Unknown"], ["Unclassified noise"]]
    fixlabels.saveLabelFile(classes, tmp_path / "saved", "x.ica", probabilities=probabilities)
    assert file_edits(tmp_path / "saved") == {
        0: Edit("signal"),
        1: Edit("noise", "Label set by hand: Movement, Cardiac"),
        3: Edit("noise"),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("[0, 2]", "component 0, but this fit has components 1 to 4"),
        ("[5]", "component 5"),
        ("[1]\n[2]", "several lists"),
        ("signal\n1, 2", "no label file"),
        ("x.ica\n1, Signal, False\n2, MRI, True\n[2]", "rows for 2 components"),
        ("x.ica\n2, Signal, True\n[2]", "line 2, 'Signal' means signal but is marked True"),
        ("x.ica\n2, Signal, False\n[2]", "row and the list on the last line disagree"),
        ("x.ica\n2, Signl\n", "unfamiliar label 'Signl'"),
        ("x.ica\n2, MRI, True\n2, MRI, True\n[2]", "repeats component 2"),
        ("x.ica\n2, MRI, True\n[2", "Line 3"),
        ("component,label\n", "no rows"),
        ("component,label\nlca_002,noize", "'noize' in column 'label', row 1"),
        ("component,label\nlca_002,", "is no label"),
        ("component,label\nica_002,noise", "is no component"),
        ("component,label\n2,noise\nlca_002,signal", "twice"),
        ("component,label,fit_id\n1,noise,fa\n2,noise,fb", "different fits"),
    ],
)
def test_what_is_unclear_is_refused(noise_after, text, message):
    with pytest.raises(InputError, match=message):
        noise_after(text)


def test_a_sorted_metrics_table_gives_old_and_new_edits_with_their_own_reasons(tmp_path):
    rows = [
        "component;label;reason;label_source;auto_label;auto_reason",
        "lca_004;noise;a vein;auto;signal;Fine",
        "lca_003;noise;Label set by hand;edited;noise;Fast",
        "lca_002;signal;Fine;auto;signal;Fine",
        "lca_001;Signal;Fast;auto;noise;Fast",
    ]
    (path := tmp_path / "metrics.tsv").write_text("\n".join(rows))
    assert read_edits(path, 4, {2: Edit("noise")}) == {
        3: Edit("noise", "a vein"),
        2: Edit("noise"),
        0: Edit("signal"),
    }
    with pytest.raises(InputError, match="Component 5 has no row"):
        read_edits(path, 5, {})


@pytest.mark.parametrize(
    ("automatic", "row", "edits"),
    [
        ("signal", "signal;a vein", {}),
        ("signal", "noise;a vein", {0: Edit("noise", "a vein")}),
        ("signal", "noise;", {0: Edit("noise")}),
        ("noise", "noise;a vein", {0: Edit("noise", "a vein")}),
        ("noise", "signal;a vein", {0: Edit("signal")}),
        ("noise", "signal;visual", {0: Edit("signal", "visual")}),
    ],
)
def test_setting_a_label_back_ends_its_edit_and_its_reason(tmp_path, automatic, row, edits):
    path = tmp_path / "metrics.tsv"
    path.write_text(f"component;label;reason;label_source;auto_label\n1;{row};edited;{automatic}")
    assert read_edits(path, 1, {0: Edit("noise", "a vein")}) == edits
