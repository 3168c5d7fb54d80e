"""Random sequences of commands, edits and changed side files, against a model of what was asked."""

import json
import random
import shutil

import pandas as pd
import pytest

from lca_pipeline import load_result
from tests.pipeline.harness import QUICK, Study, contents, invoke

RULES = [{"drift_r": 0}, {"drift_r": 0.9}, {"protect_task": False}, {"motion_r": 0.05}]
OTHERS = [{}, {"fdr": 0.01}, {"threshold": 3}, {"denoising_method": ["nonaggr"]}]
STEPS = ("run", "denoise", "edit", "file", "events", "confounds", "refused", "waiting")


class Lab:
    """Acts as a user would, and remembers what the user has asked for."""

    def __init__(self, study, folder, rng):
        self.study, self.folder, self.rng = study, folder, rng
        self.settings = {"n_components": 4, "n_searches": 1, "max_iter": 100, "tol": 1e-4}
        self.rules, self.reviewed = {}, None

    def command(self, name, *flags, given=None):
        (config := self.folder / "given.yaml").write_text(json.dumps(given or {}))
        folders = (self.study.data, self.study.out) if name == "run" else (self.study.out,)
        invoke(name, *folders, "--config", config, "--nprocs", 1, *flags)

    def step(self, kind):
        if kind in ("run", "denoise"):
            rules, others = self.rng.choice(RULES), self.rng.choice(OTHERS)
            self.rules, self.settings = self.rules | rules, self.settings | others
            self.command(kind, given=others | {"labels": rules})
        elif kind == "edit":
            self.study.flip_label(self.rng.randrange(4))
            self.reviewed = list(self.study.metrics["label"])
            self.command(self.rng.choice(["run", "denoise"]))
        elif kind == "waiting":  # an edit that no command has applied yet
            self.study.flip_label(self.rng.randrange(4))
            self.reviewed = list(self.study.metrics["label"])
            self.assert_all_agree()
            self.command("denoise")
        elif kind == "refused":
            before = contents(self.study.out)
            flags = ("--random-seed", 1) if self.reviewed else ("--n-components", 70)
            invoke("run", self.study.data, self.study.out, *flags, "--nprocs", 1, code=1)
            assert contents(self.study.out) == before
        elif kind == "file":
            row, label = self.rng.randrange(4), self.rng.choice(["signal", "noise"])
            self.reviewed = list(self.study.metrics["label"])
            self.reviewed[row] = label
            (file := self.folder / "labels.tsv").write_text(f"component\tlabel\n{row + 1}\t{label}")
            self.command("denoise", "--labels", file)
        else:
            path = self.study.input("_events.tsv" if kind == "events" else "_timeseries.tsv")
            table = pd.read_csv(path, sep="\t")
            table = table.assign(onset=table["onset"] + 4) if kind == "events" else table[::-1]
            table.to_csv(path, sep="\t", index=False, na_rep="n/a")
            self.command("run")

    def assert_all_agree(self):
        """`export`, `group` and Python report the labels of the table."""
        study, dest = self.study, self.folder / "export"
        noise = [row + 1 for row in study.metrics.query("label == 'noise'").index]
        invoke("export", study.out, dest, "--nprocs", 1)
        (sidecar,) = dest.rglob("*_bold.json")
        assert json.loads(sidecar.read_text())["NoiseComponents"] == noise
        invoke("run", study.data, study.out, "group", "--nprocs", 1)
        runs = pd.read_csv(study.out / "group/runs.tsv", sep="\t")
        assert (list(runs["status"]), list(runs["n_signal"])) == (["done"], [4 - len(noise)])
        assert list(load_result(study.out).metrics_["label"]) == list(study.metrics["label"])

    def afresh(self):
        """One `run` with all that was asked, and then the same labels."""
        fresh = Study(self.study.data, self.folder / "fresh")
        shutil.rmtree(fresh.out, ignore_errors=True)
        config = self.folder / "all.yaml"
        config.write_text(json.dumps(self.settings | {"labels": self.rules}))
        invoke("run", fresh.data, fresh.out, "--config", config, "--nprocs", 1)
        if self.reviewed:
            shutil.copy(self.study.output("_review.json"), fresh.output("_metrics.tsv").parent)
            (file := self.folder / "again.tsv").write_text(self.decided())
            invoke("denoise", fresh.out, "--labels", file, "--nprocs", 1)
        return fresh

    def decided(self):
        """A table that repeats one of the person's own decisions."""
        decisions = json.loads(self.study.output("_review.json").read_text())["Decisions"]
        name = next(name for name, each in decisions.items() if each["Kind"] != "accepted")
        return f"component\tlabel\n{name}\t{decisions[name]['Label']}"


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.system) for seed in range(1, 6))]
)
def test_reviewed_labels_stand_and_the_folder_equals_a_fresh_one(study, tmp_path, seed):
    rng = random.Random(seed)
    shutil.rmtree(study.out)
    invoke("run", study.data, study.out, *QUICK)
    lab = Lab(study, tmp_path, rng)
    for kind in rng.sample(STEPS, len(STEPS)) + rng.choices(STEPS, k=2 if seed else 0):
        lab.step(kind)
        assert lab.reviewed in (None, list(study.metrics["label"])), kind
        lab.assert_all_agree()
        fresh = contents(lab.afresh().out)
        ours = contents(study.out).items()
        assert {name: mark for name, mark in ours if name in fresh or "sub-" in name} == fresh, kind
