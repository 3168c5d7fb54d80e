"""LCA of one standardized run: voxels are the samples, and volumes the features."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.decomposition import Decomposition, IcaComparison
from lca_pipeline.fmri.fitting.patches import patch_warnings
from lca_pipeline.fmri.fitting.rank import rounding_variance, true_rank
from lca_pipeline.fmri.fitting.scaling import Scaling
from lca_pipeline.fmri.fitting.strong import strong_sources
from lca_pipeline.fmri.fitting.surrogate import SpatialSurrogate
from lca_pipeline.fmri.space import Space
from lca_pipeline.fmri.trust import too_few_voxels
from lca_pipeline.lca.blocks import Workers, start_workers
from lca_pipeline.lca.components import Components, find_components, named_density, pca_ica
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import Progress, SearchOptions, no_progress
from lca_pipeline.lca.spline import SplineDensity
from lca_pipeline.lca.whiten import Whitening, fit_whitening
from lca_pipeline.system.text import counted

DENSITY_POINTS = 160
ICA_STARTS = 4  # ICA has few local maxima, so its starts end alike


def decompose(
    data: NDArray[np.float32],
    space: Space,
    n_volumes: int,
    dropped: tuple[int, ...],
    options: SearchOptions,
    scaling: Scaling,
    *,
    compare_ica: bool = False,
    progress: Progress = no_progress,
) -> Decomposition:
    """Fit LCA to kept volumes x voxels, as `prepare` scaled them. `data` may be overwritten."""
    density = named_density(options)
    fitted = np.isin(np.arange(n_volumes), dropped, invert=True)
    with start_workers(options.threads) as workers:
        progress("Whitening", 0)
        whitening = _whiten_to_true_rank(data, options, workers)
        whitened = whitening.apply(data.T, options.tol, workers, overwrite=True)
        likelihood = Likelihood(whitened, density, workers)
        patches = patch_warnings(whitened, whitening.variances, space, workers)
        surrogate = SpatialSurrogate(whitened, whitening.variances, space, workers, options.seed)
        limited = scaling.search_options(options, whitening.variances)
        components = find_components(likelihood, limited, progress, surrogate)
        dimension = components.dimension
        by_variance: tuple[int, ...] = ()
        room = min(options.max_components - len(components.unmixing), limited.max_components)
        if scaling.adds_strong_sources and dimension:
            rest = replace(limited, max_components=room)
            if strong := strong_sources(likelihood, surrogate, whitening, components, rest, fitted):
                components, by_variance = components.join(strong)
        maps = likelihood.sources(components.unmixing).astype(np.float32, copy=False)
        ica = _compare(components, likelihood, options, progress) if compare_ica else None
        timecourses = components.unmixing @ whitening.dewhitener
    mixing = np.zeros((n_volumes, len(maps)))
    mixing[fitted] = timecourses.T
    grid = density_grid(maps)
    return Decomposition(
        maps=maps,
        mixing=mixing,
        dropped=tuple(dropped),
        rank=whitening.rank,
        converged=components.converged,
        log_likelihood=components.log_likelihood,
        negentropy=components.negentropy,
        variance_explained=(timecourses**2).sum(axis=1) / whitening.total_variance,
        stability=components.stability,
        density_grid=grid,
        log_density=density.log_density(grid, components.state),
        basins=components.basins,
        search=components.records,
        dimension=dimension,
        ica=ica,
        by_variance=by_variance,
        warnings=(*patches, *_warnings(components, whitening, space.size, options)),
    )


def _whiten_to_true_rank(data: NDArray, options: SearchOptions, workers: Workers) -> Whitening:
    whitening = fit_whitening(data.T, workers)
    rank = true_rank(whitening.variances, rounding_variance(data))
    if rank == 0:
        raise InputError(
            "All voxels follow one time course, so there is nothing to decompose",
            "Check that this is the right image and mask",
        )
    if options.n_components != "auto" and options.n_components > rank:
        raise InputError(
            f"{options.n_components} components were asked for, but the {len(data)} volumes in the "
            f"fit have rank {rank}. Filtering, regression and repeated volumes lower the rank",
            f"Set --n-components to {rank} or fewer",
        )
    return whitening.truncate(rank)


def _compare(
    components: Components, likelihood: Likelihood, options: SearchOptions, progress: Progress
) -> IcaComparison | None:
    """Fit PCA+ProDenICA with as many components, and correlate its maps with ours."""
    if not len(components.unmixing):
        return None
    n_starts = options.n_starts if options.search == "restarts" else ICA_STARTS
    ica = pca_ica(
        replace(likelihood, objective=SplineDensity(options.df)),
        len(components.unmixing),
        replace(options, n_starts=n_starts),
        lambda _, done: progress("Fitting PCA+ICA", done),
    )
    maps = likelihood.sources(ica.unmixing).astype(np.float32, copy=False)
    return IcaComparison(maps, components.unmixing @ ica.unmixing.T, ica.converged)


def density_grid(maps: NDArray) -> NDArray[np.float64]:
    """Points across each map's range, closest together at the peak."""
    ends = np.arcsinh([maps.min(axis=1) - 0.1, maps.max(axis=1) + 0.1], dtype=np.float64)
    return np.sinh(np.linspace(ends[0], ends[1], DENSITY_POINTS, axis=1))


def _warnings(
    components: Components, whitening: Whitening, n_voxels: int, options: SearchOptions
) -> Iterator[Notice]:
    dimension, count = components.dimension, len(components.unmixing)
    if whitening.rank < len(whitening.mean) - 1:
        yield Notice(
            "low_rank",
            f"The {len(whitening.mean)} volumes in the fit have rank {whitening.rank}, as happens "
            "after filtering, nuisance regression or repeated volumes. The fit keeps to that rank.",
        )
    if not components.converged:
        yield Notice(
            "not_converged",
            f"The fit stopped after {counted(components.n_iter, 'step')} without converging. The "
            "least stable components may still change: ask for fewer, or raise max_iter in the "
            "settings.",
        )
    if dimension and dimension.capped and count == options.max_components:
        yield Notice(
            "max_components",
            f"The search reached its cap of {options.max_components} components before the noise "
            "floor, so there may be more. Raise max_components in the settings to look for them.",
        )
    floor = dimension.floor if dimension else 0
    if blind := too_few_voxels(n_voxels, whitening.rank, floor, count):
        yield Notice("few_voxels", blind)
    elif not count:
        text = "No component is more non-Gaussian than those that noise alone would give."
        yield Notice("no_components", text)
