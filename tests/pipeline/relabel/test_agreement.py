"""Several people's files for one run, and files that overrule a stored decision."""

import pandas as pd
from sklearn.metrics import cohen_kappa_score

from tests.pipeline.harness import invoke


def write_labels(path, labels):
    rows = "".join(f"{number}\t{label}\n" for number, label in labels.items())
    path.write_text(f"component\tlabel\n{rows}")
    return path


def test_two_files_give_their_agreement_and_only_what_is_not_disputed_is_applied(study, tmp_path):
    ann, bob = ["noise", "signal", "noise", "noise"], ["noise", "signal", "signal", "noise"]
    one = write_labels(tmp_path / "ann.tsv", dict(enumerate(ann, 1)))
    (other := tmp_path / "bob.txt").write_text("[1, 4]")
    said = invoke("denoise", study.out, "--labels", one, other).output
    assert (
        f"agree on 3 of the 4 labels in both (75%, kappa {cohen_kappa_score(ann, bob):.2f})" in said
    )
    assert f"lca_003 is noise in {one}, but signal in {other}" in said
    table = pd.read_csv(study.output("_metrics.tsv"), sep="\t")
    assert (table["label_source"] == "auto").tolist() == [False, False, True, False]
    assert table["label"].tolist() == ["noise", "signal", table["auto_label"][2], "noise"]

    later = write_labels(tmp_path / "later.tsv", {1: "signal", 3: "noise", 4: "noise"})
    said = invoke("denoise", study.out, "--labels", later).output
    assert said.count("had been decided") == 1
    assert "lca_001 had been decided as noise, and later.tsv makes it signal" in said
