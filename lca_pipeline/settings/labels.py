"""The thresholds of the rules that call a component noise."""

from pydantic import BaseModel, ConfigDict, Field

# Rules on these fire below their threshold, or test a ratio that can pass 1.
_STILL_ON_AT_ONE = ("smoothness", "suspect_cluster_fraction", "suspect_fast_power")


def _share(default: float, description: str) -> float:
    return Field(default, ge=0, le=1, description=description)


class LabelSettings(BaseModel):
    """Each threshold is named after the metrics column that it is compared with."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    protect_task: bool = Field(
        default=True,
        description="Keep a component that follows the task unless its map is clearly an "
        "artifact. This uses the design, so it can bias a later GLM of the same run.",
    )
    task_r: float = _share(0.3, "A component follows the task above this |task_partial_r|.")
    task_p: float = _share(
        0.01, "Its p value must be below this; to protect it, also after allowing for motion."
    )

    # Enough alone. The defaults were set on simulations and on eight unlabelled real runs.
    slice_alternation: float = _share(0.3, "Noise above this: the map is striped.")
    slice_excess: float = _share(0.55, "Noise above this: the map lies in one slice.")
    edge_excess: float = _share(0.7, "Noise above this: the map lies at the brain's edge.")
    csf_fraction: float = _share(0.7, "Noise above this share in cerebrospinal fluid.")
    wm_fraction: float = _share(0.85, "Noise above this share in white matter.")
    motion_r: float = _share(0.85, "Noise above this correlation with head motion.")
    drift_r: float = _share(0.9, "Noise above this |r| with time.")
    temporal_noise_score: float = _share(
        0.85, "Noise above this score, unless the time course is slow and the map clustered."
    )
    network_fast_power: float = _share(0.5, "A time course is slow below this fast_power.")
    network_cluster_fraction: float = _share(0.5, "A map is clustered above this cluster_fraction.")
    negative_fraction: float = _share(0.35, "Noise above this, if the map is rough: speckled.")
    smoothness: float = _share(0.3, "A map is rough below this smoothness.")
    network_negative_fraction: float = _share(
        0.2, "Below this a map has one sign, as cortex has, and lying at the edge weighs less."
    )
    network_temporal_noise_score: float = _share(
        0.2, "Below this score, such a map is kept at the edge unless it follows motion."
    )

    # Signs that need a second opinion.
    suspect_temporal_noise_score: float = _share(
        0.5, "Above this score, any of the suspect signs below makes a component noise."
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

    def active_thresholds(self) -> dict[str, float]:
        """The thresholds in use. 1 turns off a rule that fires above its threshold, on a share."""
        floats = {name: value for name, value in self if isinstance(value, float)}
        return {name: x for name, x in floats.items() if x != 1 or name.endswith(_STILL_ON_AT_ONE)}
