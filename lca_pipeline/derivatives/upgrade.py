"""Brings what earlier releases stored to today's form, once, as it is read."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lca_pipeline.errors import Notice
from lca_pipeline.settings import LabelSettings, Settings

if TYPE_CHECKING:
    import pandas as pd

    from lca_pipeline.derivatives.stored import StoredRun

# How a release behaved that did not have the setting yet, where that is not today's default.
_EARLIER_SETTINGS: dict[str, Any] = {"standardize": "total", "regressed_maps": False}


def upgrade_settings(stored: dict[str, Any]) -> Settings:
    """Fill in the settings that were added since, and pass over those of later releases."""
    rules = dict(stored.get("labels", {}))
    rules = {name: value for name, value in rules.items() if name in LabelSettings.model_fields}
    values = _EARLIER_SETTINGS | stored | {"labels": rules}
    return Settings.model_validate({n: v for n, v in values.items() if n in Settings.model_fields})


def upgrade_record(content: dict[str, Any]) -> dict[str, Any]:
    """Fill in the fields of a record's JSON that release 0.1 did not write."""
    if content["EditedComponents"] and content.get("ReviewedNoiseComponents") is None:
        content["ReviewedNoiseComponents"] = content["NoiseComponents"]
    if not content["Summary"].get("DenoisingMethod"):
        asked = content["Settings"].get("denoising_method") or ["nonaggr"]
        content["Summary"]["DenoisingMethod"] = "nonaggr" if "nonaggr" in asked else asked[0]
        content["Concerns"] = None
    return content


def upgrade_metrics(metrics: "pd.DataFrame") -> "pd.DataFrame":
    """Turn the columns of truth values that release 0.1 stored as text into such values."""
    columns = ("task_protected", "task_and_motion")
    return metrics.assign(**{n: metrics[n] == "true" for n in columns if metrics[n].dtype != bool})


def with_latest_features(run: "StoredRun") -> "StoredRun":
    """Add the features that an earlier release did not measure. The stored fit suffices.

    This is left until they are needed, so that the run's table otherwise stays as it is.
    """
    from lca_pipeline.fmri.fitting.scaling import SCALINGS
    from lca_pipeline.fmri.metrics.features import FEATURE_DESCRIPTIONS, compute_features

    missing = {name: text for name, text in FEATURE_DESCRIPTIONS.items() if name not in run.metrics}
    if not missing:
        return run
    scaling, metrics = SCALINGS[run.settings.standardize], run.metrics.copy()
    found = compute_features(
        run.decomposition, run.space, run.timing, None, None, scaling, run.mean
    )
    for name in missing:
        metrics.insert(list(metrics).index("label"), name, found[name])
    return replace(run, metrics=metrics, descriptions=run.descriptions | missing)


def upgrade_pickled(run: "StoredRun") -> "StoredRun":
    """Give the run inside a pickled `ImageLCA` the settings and warning codes added since."""

    def coded(texts: tuple[str, ...]) -> tuple[Notice, ...]:
        return tuple(Notice(getattr(text, "code", ""), text) for text in texts)

    return replace(
        run,
        settings=upgrade_settings(vars(run.settings) | {"labels": vars(run.settings.labels)}),
        decomposition=replace(run.decomposition, warnings=coded(run.decomposition.warnings)),
        input_warnings=coded(run.input_warnings),
        label_warnings=coded(run.label_warnings),
        classifier=run.classifier and run.classifier.model_validate(run.classifier.model_dump()),
    )
