"""The typed settings. Their defaults are the `default` preset."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["LabelSettings", "Settings"]

if TYPE_CHECKING:
    from lca_pipeline.settings.model import LabelSettings, Settings
else:

    def __getattr__(name: str) -> Any:
        """Load the models on first use, so that `--help` reads the options without pydantic."""
        if name not in __all__:
            raise AttributeError(name)
        return getattr(import_module("lca_pipeline.settings.model"), name)
