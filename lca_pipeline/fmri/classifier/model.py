"""The classifier as it is stored: an additive logistic model, and what it was trained on."""

from collections.abc import Sequence
from typing import Annotated, Final, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_pascal
from scipy.special import expit

from lca_pipeline.fmri.classifier.features import (
    STARTING,
    feature_names,
    starting_values,
    values_of,
)

FORMAT: Final = "lca-fmri classifier"
FORMAT_VERSION: Final = 1
REACH = 3.0  # standard deviations, beyond which a feature says no more
_FAR = 1.25  # times the largest value in training, or the smallest over it

Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Positive = Annotated[float, Field(ge=1e-6, le=1e6)]


class _Json(BaseModel):
    model_config = ConfigDict(
        frozen=True, alias_generator=to_pascal, populate_by_name=True, extra="forbid"
    )


class Term(_Json):
    """A feature's part of the log odds: 0 at its centre, with one slope on either side."""

    centre: Number
    scale: Positive
    below: Number
    above: Number

    def sides(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Components x 2: how far below and above the centre. A missing value is at the centre."""
        z = np.clip(np.nan_to_num((values - self.centre) / self.scale), -REACH, REACH)
        return np.column_stack([np.maximum(-z, 0), np.maximum(z, 0)])


class Acquisition(_Json):
    """Of one run, or the ranges of many."""

    repetition_time: tuple[Positive, Positive]
    voxel_size: tuple[Positive, Positive] | None  # in mm; None if all are on a surface
    standardize: tuple[str, ...] = Field(min_length=1)
    surface: bool

    @classmethod
    def of_all(cls, runs: Sequence["Acquisition"]) -> Self:
        times = [time for run in runs for time in run.repetition_time]
        sizes = [size for run in runs for size in run.voxel_size or ()]
        return cls(
            repetition_time=(min(times), max(times)),
            voxel_size=(min(sizes), max(sizes)) if sizes else None,
            standardize=tuple(sorted({each for run in runs for each in run.standardize})),
            surface=any(run.surface for run in runs),
        )

    def differences(self, trained: "Acquisition") -> list[str]:
        """Where this run is far from the runs of a training."""
        found = []
        for name, unit, own, known in (
            ("repetition time (TR)", "s", self.repetition_time, trained.repetition_time),
            ("voxel size", "mm", self.voxel_size, trained.voxel_size),
        ):
            if own and known and not known[0] / _FAR <= own[0] <= known[1] * _FAR:
                span = " to ".join(dict.fromkeys(f"{value:g}" for value in known))
                found.append(f"a {name} of {span} {unit}, and this run has {own[0]:g} {unit}")
        if self.surface and not trained.surface:
            found.append("volumes, and this run is on a surface")
        if self.voxel_size and not trained.voxel_size:
            found.append("surfaces, and this run is a volume")
        if self.standardize[0] not in trained.standardize:
            used = " or ".join(trained.standardize)
            found.append(f"--standardize {used}, and this run has {self.standardize[0]}")
        return found


class Figures(_Json):
    threshold: float | None  # None for the rules
    signal_kept: float
    noise_caught: float


class Training(_Json):
    """Counts and ranges only: nothing in it names a participant, a run or a file."""

    participants: int
    runs: int
    signal_components: int
    noise_components: int
    acquisition: Acquisition
    left_out: Literal["participant", "run"]
    validation: tuple[Figures, ...]
    better_than_rules: bool
    version: str


class Weights(_Json):
    intercept: Number
    starting: dict[str, Number]
    features: dict[str, Term]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.starting.keys() != STARTING.keys():
            raise ValueError(f"Starting must hold {', '.join(STARTING)}")
        if unknown := self.features.keys() - feature_names():
            raise ValueError(f"there is no feature {min(unknown)[:40]!r}")
        return self

    def parts(self, table: pd.DataFrame) -> pd.DataFrame:
        """What each feature adds to each component's log odds of noise."""
        starting = starting_values(table) * [self.starting[name] for name in STARTING]
        learned = {
            name: term.sides(values_of(table, name)) @ [term.below, term.above]
            for name, term in self.features.items()
        }
        return pd.DataFrame(dict(zip(STARTING, starting.T, strict=True)) | learned)

    def probability(self, table: pd.DataFrame) -> NDArray[np.float64]:
        return expit(self.intercept + self.parts(table).to_numpy().sum(axis=1))


class Classifier(_Json):
    format: Literal["lca-fmri classifier"]
    format_version: Literal[1]
    threshold: float = Field(gt=0, lt=1)  # noise is above it
    rules: str = Field(default="", exclude=True)  # release 0.3 wrote it, and nothing reads it
    training: Training
    weights: Weights


class NamedClassifier(_Json):
    """A model with the file that it came from. A run keeps this, so it never needs the file."""

    name: str
    fingerprint: str
    model: Classifier
