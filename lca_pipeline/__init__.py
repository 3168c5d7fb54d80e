"""Likelihood component analysis of fMRI runs and of tables.

The names in `__all__` and the `lca-fmri` command are public. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

# Loaded on first use, so that `lca-fmri --help` imports no numerical library.
_PUBLIC = {
    "ImageLCA": "lca_pipeline.notebook.estimator",
    "load_result": "lca_pipeline.notebook.estimator",
    "LCA": "lca_pipeline.lca.estimator",
    "local_virta": "lca_pipeline.lca.inference",
    "mismatch_criterion": "lca_pipeline.lca.inference",
    "standard_errors": "lca_pipeline.lca.inference",
    "pmse": "lca_pipeline.lca.matching",
    "temporal_noise_score": "lca_pipeline.fmri.metrics.temporal_score",
}
__all__ = [
    "LCA",
    "ImageLCA",
    "load_result",
    "local_virta",
    "mismatch_criterion",
    "pmse",
    "standard_errors",
    "temporal_noise_score",
]


if TYPE_CHECKING:
    from lca_pipeline.fmri.metrics.temporal_score import temporal_noise_score
    from lca_pipeline.lca.estimator import LCA
    from lca_pipeline.lca.inference import local_virta, mismatch_criterion, standard_errors
    from lca_pipeline.lca.matching import pmse
    from lca_pipeline.notebook.estimator import ImageLCA, load_result
else:

    def __getattr__(name: str) -> Any:
        if name not in _PUBLIC:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
