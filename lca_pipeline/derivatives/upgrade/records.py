"""Upgrades the JSON of format 1, which releases 0.1 to 0.3 wrote. It needs no numerical library."""

from typing import Any

from lca_pipeline.settings import LabelSettings, Settings

# Outputs that are no longer written. A record stops listing them, so they are never removed.
RETIRED_ENDINGS = ("_desc-lcaOrth_timeseries.tsv", "_desc-lcaOrth_timeseries.json", "_xcpd.yaml")
_REFUSALS = ("that would not apply to a new fit", "is the result of another image with the same")


def upgrade_settings(stored: dict[str, Any]) -> Settings:
    """Fill in the settings that were added since, and pass over those that are unknown."""
    rules = {n: v for n, v in stored.get("labels", {}).items() if n in LabelSettings.model_fields}
    values = {"standardize": "total"} | stored | {"labels": rules}  # 0.1 had no other scaling
    return Settings.model_validate({n: v for n, v in values.items() if n in Settings.model_fields})


def upgrade_record(content: dict[str, Any]) -> dict[str, Any]:
    """Return a record's JSON with today's fields. Its `FormatVersion` stays as it was stored."""
    if content["FormatVersion"] > 1:
        return content
    if content["EditedComponents"] and content.get("ReviewedNoiseComponents") is None:
        content["ReviewedNoiseComponents"] = content["NoiseComponents"]
    if not content["Summary"].get("DenoisingMethod"):
        asked = content["Settings"].get("denoising_method") or ["nonaggr"]
        content["Summary"]["DenoisingMethod"] = "nonaggr" if "nonaggr" in asked else asked[0]
        content["Concerns"] = None
    if not content["Settings"].get("regressed_maps"):
        content["Origin"]["UnreadRoles"] = ["volume"]
    files = content["Files"].items()
    return content | {"Files": {n: mark for n, mark in files if not n.endswith(RETIRED_ENDINGS)}}


def is_refusal(message: str) -> bool:
    """Tell whether a failure file only records a refused request, as format 1's could."""
    return any(words in message for words in _REFUSALS)
