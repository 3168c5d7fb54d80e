"""The thresholds of the rules that call a component noise."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

_FIRE_BELOW = ("smoothness", "cluster_fraction", "thickness", "bulk", "size")
_SPARED = "From the default up, it spares what looks like a network."
_LOWERED = "It decides alone only if you lower it."
# Earlier releases wrote these into configs and records.
_RETIRED = (
    "rules",
    "network_fast_power",
    "network_cluster_fraction",
    "network_negative_fraction",
    "network_temporal_noise_score",
)


def _share(default: float, description: str) -> float:
    return Field(default, ge=0, le=1, description=description)


class LabelSettings(BaseModel):
    """Each threshold is named after the metrics column that it is compared with."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    protect_task: bool = Field(
        default=True,
        description="Keep a component that follows the task unless its map is clearly an "
        "artifact. With false, the labels do not use the events.",
    )
    task_r: float = _share(0.3, "A component follows the task above this |task_partial_r|.")
    task_p: float = _share(
        0.01, "Its p value must be below this; to protect it, also after allowing for motion."
    )

    periodicity: float = _share(
        0.4, "Above this, a time course is taken for a task's, and only an extreme makes it noise."
    )

    # Extremes. Set on simulations and on eight real runs: see docs/reference/labels.md.
    slice_alternation: float = _share(0.3, "Noise above this: the map is striped.")
    slice_excess: float = _share(0.55, "Noise above this: the map lies in one slice.")
    edge_excess: float = _share(
        0.7, "Noise above this: the map lies at the edge. Not so if it looks like a network."
    )
    crescent: float = _share(0.12, "Noise above this, if the map favours the edge: a crescent.")
    csf_fraction: float = _share(
        0.7, f"Extreme above this share in cerebrospinal fluid. {_LOWERED}"
    )
    wm_fraction: float = _share(0.85, f"Extreme above this share in white matter. {_LOWERED}")
    motion_r: float = _share(0.85, f"Noise above this correlation with head motion. {_SPARED}")
    drift_r: float = _share(0.9, f"Noise above this |r| with time. {_SPARED}")
    temporal_noise_score: float = _share(
        0.85, "Noise above this score, unless the component looks like a network."
    )
    whiteness: float = _share(0.85, "Noise above this: the time course is too fast for BOLD.")
    negative_fraction: float = _share(0.35, "Noise above this, if the map is rough: speckled.")
    smoothness: float = _share(0.3, "A map is rough below this smoothness.")

    # Milder signs, of which it takes two kinds.
    suspect_temporal_noise_score: float = _share(
        0.5, "Suspect above this score. With any suspect sign below, a component is noise."
    )
    suspect_slice_excess: float = _share(0.3, "Suspect above this: the map favours one slice.")
    suspect_edge_excess: float = _share(
        0.3, "Suspect above this: the map favours the edge. With suspect motion it is noise."
    )
    suspect_csf_fraction: float = _share(0.5, "Suspect above this share in cerebrospinal fluid.")
    suspect_wm_fraction: float = _share(0.6, "Suspect above this share in white matter.")
    suspect_motion_r: float = _share(
        0.6, "Suspect above this correlation with head motion. A task component gets a warning."
    )
    suspect_spikiness: float = _share(0.3, "Suspect above this: the time course is a few spikes.")
    suspect_fast_power: float = Field(
        default=0.8, ge=0, description="Suspect above this: the power is at high frequencies."
    )
    suspect_smoothness: float = _share(0.4, "Suspect below this, if the map has both signs.")
    suspect_cluster_fraction: float = _share(0.2, "Suspect below this: the map is scattered.")
    suspect_whiteness: float = _share(0.6, "Suspect above this: the time course is nearly white.")
    suspect_thickness: float = _share(0.55, "Suspect below this: the map's peaks are thin.")
    suspect_bulk: float = _share(0.7, "Suspect below this: the map's peaks are narrow.")
    suspect_size: float = _share(0.45, "Suspect below this: the map is one small spot.")
    suspect_dim_fraction: float = _share(0.55, "Suspect above this share where the image is dim.")
    suspect_deep_fraction: float = _share(0.75, "Suspect above this share deep in the brain.")

    @model_validator(mode="before")
    @classmethod
    def _drop_retired(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: value for name, value in given.items() if name not in _RETIRED}

    def active_thresholds(self) -> dict[str, float]:
        """Return the thresholds in use. A share's is off at 1, or at 0 if low values fire it."""
        return {
            name: value
            for name, value in self
            if isinstance(value, float)
            and (name == "suspect_fast_power" or value != (0 if name.endswith(_FIRE_BELOW) else 1))
        }
