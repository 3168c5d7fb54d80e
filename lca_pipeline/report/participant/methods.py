"""A methods paragraph that states what was done to this run, and nothing that was not."""

import json
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from lca_pipeline import __version__
from lca_pipeline.derivatives.record import Record
from lca_pipeline.derivatives.stored import METHOD_NAMES, StoredRun
from lca_pipeline.fmri.classifier.labels import methods_sentence
from lca_pipeline.fmri.fitting.prepare import drift_basis
from lca_pipeline.fmri.maps.atlas import LEAST_OVERLAP
from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.surfaces.standard import OF_THE_HCP
from lca_pipeline.report.methods import (
    Methods,
    denoising_sentences,
    label_sentences,
    with_references,
)
from lca_pipeline.settings import Settings
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.text import counted


def describe_methods(run: StoredRun, record: Record) -> Methods:
    sentences = [*_preparation(run), *_decomposition(run)]
    if run.decomposition.n_components:
        sentences += [*_maps(run), *label_sentences([record])]
        sentences += [methods_sentence(run.classifier)] if run.classifier else []
        sentences += denoising_sentences([record])
        if others := [m for m in run.settings.denoising_method if m != run.settings.method]:
            ways = (f"{METHODS[name].action} ({METHODS[name].title})" for name in others)
            sentences.append(f"Separately, they were removed {', and '.join(ways)}.")
    return with_references(" ".join(sentences))


def _preparation(run: StoredRun) -> list[str]:
    settings, noun = run.settings, run.space.unit
    version = run.versions.get("lca-fmri", __version__)
    columns = counted(run.space.size, noun)
    if isinstance(run.space, Grid):
        computed = run.origin.mask_computed
        columns += " in a mask computed from the run" if computed else " in the brain mask"
    sentences = [
        f"The run ({run.timing.n_volumes} volumes, TR {run.timing.repetition_time:g} s, "
        f"{columns}) was analysed with lca-fmri {version}."
    ]
    if not run.origin.preprocessed:
        sentences.append("It was taken from a raw dataset, with no correction for head motion.")
    meshes = [mesh for half in run.space.hemispheres for mesh in (half.mesh, half.template) if mesh]
    if any(mesh.standard == OF_THE_HCP for mesh in meshes):
        sentences.append(
            "Template coordinates on the cortex were those of the Human Connectome Project's S1200 "
            "average surface, used under the WU-Minn HCP Open Access Data Use Terms."
        )
    if dropped := run.decomposition.dropped:
        kind = "dummy" if dropped[-1] < len(dropped) else "dummy or damaged"
        sentences.append(f"The fit left out {counted(len(dropped), f'{kind} volume')}.")
    steps = []
    if settings.smoothing_fwhm:
        steps.append(f"smoothed with a Gaussian kernel of {settings.smoothing_fwhm:g} mm FWHM")
    kept = np.flatnonzero(run.decomposition.fitted)
    # A short run has no cosine below the cut-off, and is then not filtered.
    if count := drift_basis(run.timing, kept, settings.high_pass).shape[1]:
        cosines = counted(count, "cosine")
        steps.append(f"high-pass filtered at {settings.high_pass:g} Hz by regressing out {cosines}")
    before = f"the data were {' and '.join(steps)}, and " if steps else ""
    scaled = {
        "noise": "divided by the standard deviation of what the leading principal components left",
        "total": "standardized",
    }[settings.standardize]
    if not run.origin.files("mixing"):
        scaled += f", and the data were whitened to their rank of {run.decomposition.rank} with "
        scaled += "no further reduction"
    sentences.append(f"For the fit, {before}each {noun}'s time series was {scaled}.")
    return sentences


def _decomposition(run: StoredRun) -> list[str]:
    count = run.decomposition.n_components
    if given := run.origin.files("mixing"):
        return [
            f"No components were searched for: {counted(count, 'time course')} of an earlier "
            f"decomposition ({PurePath(given[0].path).name}) gave the maps by multiple regression."
        ]
    return [_model(run.settings), *_number(run), *([_search(run)] if count else [])]


def _model(settings: Settings) -> str:
    density = {
        "spline": f"tilted-Gaussian densities with up to {settings.df:g} degrees of freedom",
        "logistic": "the logistic density",
    }[settings.density]
    return (
        "Spatial components were estimated by likelihood component analysis "
        f"({METHOD_NAMES[settings.density]}; Risk et al., 2019) with {density}."
    )


def _number(run: StoredRun) -> list[str]:
    count, dimension = run.decomposition.n_components, run.decomposition.dimension
    if dimension is None:
        return [f"The number of components was set to {count}."]
    strong = len(run.decomposition.by_variance)
    outcome = counted(count - strong, "component") if count > strong else "no component"
    cap = ", which was the cap: there may be more" if dimension.capped else ""
    if dimension.capped and count - strong < run.settings.max_components:
        cap = ", the most that were sought in data of this rank"
    added = (
        f"Independent component analysis of the residual's strongest principal directions added "
        f"{strong} whose map passed that floor or whose time course had jumps beyond chance."
    )
    return [
        "Components were kept if their negentropy (log-likelihood above a Gaussian map's) exceeded "
        f"a floor ({dimension.floor:.3g} nats per {run.space.unit}) that lay a margin above "
        "the values found in Gaussian data simulated with the smoothness and the local scale of "
        f"the run's residuals. This gave {outcome}{cap}.",
        *([added] if strong else []),
    ]


def _search(run: StoredRun) -> str:
    settings, fit = run.settings, run.decomposition
    n_searches = sum(record.kind == "search" for record in fit.search)
    search = "One search was run"
    if settings.search == "restarts":
        search = f"The most likely of {counted(settings.n_starts, 'start')} was kept"
    elif n_searches > 1:
        search = f"The components of {n_searches} independent searches were pooled"
    outcome = "converged" if fit.converged else "stopped without converging"
    return f"{search} (random seed {settings.random_seed}), and the fit {outcome}."


def _maps(run: StoredRun) -> list[str]:
    order = "" if run.origin.files("mixing") else "ordered by likelihood, and "
    sentences = [
        f"Maps were {order}given positive skew and unit variance. Each was "
        f"thresholded at a two-sided false discovery rate of {run.settings.fdr:g} (Benjamini & "
        "Hochberg, 1995), with p values from a Gaussian whose centre and spread were the map's "
        "median and scaled median absolute deviation."
    ]
    if run.atlas and run.settings.atlas:
        sentences.append(
            f"It was then named after the region of the atlas {Path(run.settings.atlas).name} with "
            f"which it correlated most, if r reached {LEAST_OVERLAP:g}."
        )
    if run.regressed:
        sentences.append(
            f"For the labels, maps were measured in the {run.regressed.kind} series, which was "
            "regressed on all time courses and divided by each residual's standard deviation."
        )
    return sentences


def provenance(run: StoredRun) -> dict[str, list[tuple[Any, str]]]:
    """Tables by their titles. Inputs go by their names alone, because pages get passed around."""
    inputs = [(str(file.role), PurePath(file.path).name) for file in run.origin.inputs]
    settings = run.settings.stored()
    settings |= {x: PurePath(settings[x]).name for x in ("atlas", "classifier") if settings[x]}
    flat = pd.json_normalize(settings).to_dict("records")[0]
    return {
        "Inputs": [*inputs, ("fit id", run.fit_id)],
        "Versions": list(run.versions.items()),
        "Settings": [(name, json.dumps(value).replace('"', "")) for name, value in flat.items()],
    }
