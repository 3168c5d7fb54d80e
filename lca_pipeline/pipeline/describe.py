"""From a fit to its metrics table: measures, features, networks, and a label with its reason."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import RunPaths, component_names
from lca_pipeline.derivatives.record import Origin
from lca_pipeline.derivatives.stored import StoredFit, StoredRun, with_review
from lca_pipeline.fmri.classifier.labels import PROBABILITY, PROBABILITY_DESCRIPTION
from lca_pipeline.fmri.fitting.scaling import NOISE, SCALINGS, TOTAL, Scaling
from lca_pipeline.fmri.labels.assign import BOOLEAN_COLUMNS, LABEL_DESCRIPTIONS
from lca_pipeline.fmri.maps.atlas import NETWORK_DESCRIPTIONS, Atlas, name_maps
from lca_pipeline.fmri.maps.regressed import RegressedMaps
from lca_pipeline.fmri.metrics.describe import Measure, fit_measures, task_tests, time_measures
from lca_pipeline.fmri.metrics.features import FEATURE_DESCRIPTIONS, compute_features
from lca_pipeline.fmri.metrics.task import Design, lag_warnings
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Space
from lca_pipeline.fmri.trust import head_displacement
from lca_pipeline.io.images.atlas import read_atlas
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.tissue import check_tissue, load_tissue
from lca_pipeline.io.templates import stated_space
from lca_pipeline.lca.blocks import SERIAL, Workers, start_workers
from lca_pipeline.pipeline.classify import labels_of
from lca_pipeline.pipeline.regressed import regressed_maps
from lca_pipeline.pipeline.side_files import Context
from lca_pipeline.settings import Settings

_FIT_ID = "Names this fit, so that its labels cannot be applied to another."


def describe(
    fit: StoredFit, context: Context, paths: RunPaths, settings: Settings, threads: int
) -> StoredRun:
    """Measure a fit's components against the run's side files. They have no labels yet."""
    regressed, warnings = regressed_maps(fit, context, settings)
    tissue_files, found, motion = context.tissue, fit.decomposition, context.confounds.motion
    if regressed and regressed.kind == "volume" and context.volume:
        tissue_files, doubted = check_tissue(context.volume.tissue)
        warnings += doubted
        fit = replace(fit, quality=replace(fit.quality, **regressed.sampled))
    tissue, unused = load_tissue(tissue_files, (regressed or fit).space)
    scaling = SCALINGS[settings.standardize]
    with start_workers(threads) as workers:
        metrics, descriptions = measure(
            fit, context.timing, context.design, motion, tissue, scaling, regressed, workers
        )
    late = lag_warnings(
        found.mixing, found.fitted, context.design, context.timing, fit.quality.carpet
    )
    tr = context.timing.repetition_time
    breathing = () if motion is None else head_displacement(motion, found.fitted, tr)[1]
    return StoredRun(
        **vars(fit),
        paths=paths,
        origin=context.origin,
        settings=settings,
        timing=context.timing,
        design=context.design,
        motion=motion,
        metrics=metrics,
        descriptions=descriptions,
        input_warnings=context.warnings + warnings + unused + late + breathing,
        regressed=regressed,
    )


def measure(
    stored: StoredFit,
    timing: Timing,
    design: Design,
    motion: NDArray[np.float64] | None,
    tissue: Mapping[str, NDArray] | None,
    scaling: Scaling = TOTAL,
    regressed: RegressedMaps | None = None,
    workers: Workers = SERIAL,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Compute the columns that do not depend on the labels, and describe every column."""
    fit = stored.decomposition
    seen = replace(fit, maps=regressed.with_positive_skew()) if regressed else fit
    where, scaling = (regressed, NOISE) if regressed else (stored, scaling)
    features = compute_features(
        seen, where.space, timing, motion, tissue, scaling, where.mean, workers
    )
    measures = [
        Measure(
            "component", np.array(component_names(fit.n_components), str), "Most likely first."
        ),
        *fit_measures(fit),
        *time_measures(fit, design),
        *task_tests(fit, design, timing, motion),
        *(Measure(name, values, FEATURE_DESCRIPTIONS[name]) for name, values in features.items()),
    ]
    metrics = pd.DataFrame({each.name: each.values for each in measures})
    descriptions = {each.name: each.description for each in measures}
    return metrics, descriptions | {"fit_id": _FIT_ID}


def relabel(run: StoredRun) -> StoredRun:
    """Compute the automatic labels, the classifier's or the rules', under the run's review."""
    labels = labels_of(run)
    labels["fit_id"] = [run.fit_id] * len(run.metrics)
    types = dict.fromkeys(BOOLEAN_COLUMNS, bool) | {PROBABILITY: float}
    columns = {name: np.array(values, types.get(name, str)) for name, values in labels.items()}
    metrics = run.metrics.assign(**columns)
    metrics = metrics if run.classifier else metrics.drop(columns=PROBABILITY, errors="ignore")
    descriptions = run.descriptions | LABEL_DESCRIPTIONS | {PROBABILITY: PROBABILITY_DESCRIPTION}
    return with_review(replace(run, metrics=metrics, descriptions=descriptions), run.review)


def atlas_for(settings: Settings, space: Space, origin: Origin, like: ImageInfo) -> Atlas | None:
    """Read the atlas. A BIDS run that names no space is in the scanner's or its header's."""
    if not settings.atlas:
        return None
    name = stated_space(Path(origin.files("bold")[0].path).name)
    if not name and origin.subject and not like.in_template:
        name = "scanner"
    return read_atlas(Path(settings.atlas), space, name)


def with_networks(run: StoredRun, atlas: Atlas | None) -> StoredRun:
    """Give the run this atlas, and the metrics columns that follow from it."""
    metrics = run.metrics.drop(columns=list(NETWORK_DESCRIPTIONS), errors="ignore")
    if atlas is None:
        return replace(run, metrics=metrics, atlas=None)
    names, overlaps = name_maps(run.decomposition.maps, atlas, run.settings.fdr)
    metrics = metrics.assign(network=np.array(names, str), network_overlap=overlaps)
    descriptions = run.descriptions | NETWORK_DESCRIPTIONS
    return replace(run, metrics=metrics, descriptions=descriptions, atlas=atlas)
