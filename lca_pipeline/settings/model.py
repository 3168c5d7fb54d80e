"""The checked settings, built from the declarations in `options`."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model, model_validator

from lca_pipeline.settings.labels import LabelSettings
from lca_pipeline.settings.methods import METHODS, RECOMMENDED
from lca_pipeline.settings.options import OPTIONS, Options, Stage, shown_default

__all__ = ["LabelSettings", "Settings"]
_RETIRED = ("group_series", "regressed_maps")  # earlier releases wrote these into configs


def _field(name: str) -> tuple[Any, Any]:
    declared = OPTIONS[name]
    kind: Any = Annotated[Options.__annotations__[name], Field(**declared.limits)]  # type: ignore
    if declared.parse:
        kind = Annotated[kind, BeforeValidator(declared.parse)]
    unset = f" Unset: {shown_default(name)}." if declared.default in (None, ()) else ""
    return kind, Field(declared.default, description=declared.text + unset)


if TYPE_CHECKING:

    class _Declared(Options, BaseModel): ...

else:
    _Declared = create_model("_Declared", **{name: _field(name) for name in OPTIONS})


class Settings(_Declared):
    """Every setting. `model_fields_set` tells those that the user gave from the defaults."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    labels: LabelSettings = Field(
        default=LabelSettings(), description="The rules that call a component noise."
    )

    @model_validator(mode="before")
    @classmethod
    def _drop_retired(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        # A printed config lists no method, which is not the choice of `none`.
        unset = ["denoising_method"] if given.get("denoising_method") == [] else []
        return {name: value for name, value in given.items() if name not in (*_RETIRED, *unset)}

    @property
    def method(self) -> str:
        """The denoising method that stands for a run: the most recommended of those asked for."""
        return next((name for name in METHODS if name in self.denoising_method), RECOMMENDED)

    def stored(self) -> dict[str, Any]:
        """Return the settings that a run's result depends on, as JSON values."""
        others = {name for name, declared in OPTIONS.items() if not declared.is_stored}
        return self.model_dump(mode="json", exclude=others)

    def of_fit(self) -> dict[str, Any]:
        """Return the settings that decide the components."""
        return {
            name: getattr(self, name)
            for name, declared in OPTIONS.items()
            if declared.stage is Stage.FIT and declared.applies(self) and not declared.adds_output
        }

    def over(self, stored: "Settings") -> "Settings":
        """Return a run's stored settings, changed only where the user gave another value."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        rules = {name: getattr(self.labels, name) for name in self.labels.model_fields_set}
        for name in given.keys() & {name for name in OPTIONS if OPTIONS[name].adds_output}:
            was, now = getattr(stored, name), given[name]
            given[name] = tuple(sorted({*was, *now})) if isinstance(now, tuple) else was or now
        return stored.model_copy(update=given | {"labels": stored.labels.model_copy(update=rules)})
