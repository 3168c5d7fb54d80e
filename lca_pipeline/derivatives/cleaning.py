"""What follows from a stored run's labels and task: adaptive's model and the systemic regressor."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.denoising.adaptive import AdaptiveModel, adaptive_model, removed_part
from lca_pipeline.fmri.denoising.design import joined_design
from lca_pipeline.fmri.denoising.quality import carpet
from lca_pipeline.fmri.denoising.systemic import systemic_regressor
from lca_pipeline.fmri.labels.assign import is_noise

SYSTEMIC = "lca_systemic"
_DESCRIPTION = (
    "The slow changes that the denoised series' veins share with the whole brain: a regressor for "
    "a task model of that series. For connectomes it acts like the global signal. It can hold the "
    "response to a stimulus that is not among its Conditions."
)


def model_of(run: StoredRun) -> AdaptiveModel:
    """Build the model of adaptive denoising, with the conditions that its labels put at risk."""
    fit = run.decomposition
    noise, brain = fit.mixing[:, is_noise(run.metrics)], carpet(run.quality, fit.dropped)
    design = joined_design(run.design.regressors, noise, brain, run.timing, fit.fitted)
    return replace(adaptive_model(fit, run.timing, run.settings.high_pass), design=design)


def systemic(run: StoredRun, conditions: NDArray | None = None) -> NDArray[np.float64] | None:
    """Compute the systemic regressor for volumes x `conditions`, by default the run's own.

    The result is None for an earlier release's run, until its series has been read again.
    """
    veins, prior = run.quality.veins, run.quality.veins_prior
    if veins is None or prior is None:
        return None
    model, fitted = model_of(run), run.decomposition.fitted
    cleaned = veins - removed_part(model, is_noise(run.metrics), prior, veins)
    conditions = run.design.regressors if conditions is None else conditions
    kept = np.column_stack([model.trends, model.design[fitted]])
    return systemic_regressor(cleaned[fitted], conditions[fitted], kept, fitted)


def describe_systemic(run: StoredRun) -> dict[str, Any]:
    """Return the regressor's entry in a sidecar."""
    return {"Description": _DESCRIPTION, "Conditions": list(run.design.names)}
