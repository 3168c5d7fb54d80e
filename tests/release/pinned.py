"""Reads the files of a pinned study."""

import json

import pandas as pd


def output(study, label, ending):
    (path,) = study.glob(f"out/sub-{label}/func/*_desc-{ending}")
    return path


def labels(study, label):
    return pd.read_csv(output(study, label, "lca_metrics.tsv"), sep="\t")["label"].tolist()


def record(study, label):
    return json.loads(output(study, label, "lca_decomposition.json").read_text())
