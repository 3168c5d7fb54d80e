"""The paper's simulated data: source distributions, designs and the studies made of them.

All arrays are samples x features.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, signal, stats

DIGIT_GRID = (33, 33)
BLOB_GRID = (10, 10, 10)
N_TIMES = 50

_FWHM = 6.0
_KERNEL_RADIUS = 3  # neuRosim cuts its kernel off at FWHM + 1 voxels

# Rows from the bottom of the image up, so the "2" reads upside down here.
_GLYPHS = ("#/#/#/#/#", "###/#../###/..#/###", "###/..#/###/..#/###")
_CORNERS = (((2, 2),), ((12, 7), (12, 14)), ((18, 12), (18, 19), (18, 26)))
_ONSETS = ((1.0, 20.6), (10.8, 40.2), (10.8, 30.4))
_BLOCK_LENGTH = 5.0
# Noise of rank T - Q, and of full rank.
MODELS = {"lngca": "LNGCA model", "noisy-ica": "Noisy ICA model"}
_SNRS = (5.0, 0.2)
_AUTOCORRELATION = 0.47
_INACTIVE_SD = 0.01


@dataclass(frozen=True)
class Mixture:
    """A mixture of SciPy distributions. Most sources have one part."""

    parts: tuple[Any, ...]
    weights: tuple[float, ...] = (1.0,)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        draws = [part.rvs(shape, random_state=rng) for part in self.parts]
        return np.choose(rng.choice(len(draws), shape, p=self.weights), draws)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and weights whose sums are expectations, at mean 0 and variance 1."""
        # Equal steps in the logit of the probability reach far enough into the tails of t(3).
        logits = np.linspace(-36, 36, 4001)
        tail = 1 / (1 + np.exp(np.abs(logits)))
        mass = tail * (1 - tail) / (tail * (1 - tail)).sum()
        values = np.concatenate(
            [np.where(logits < 0, part.ppf(tail), part.isf(tail)) for part in self.parts]
        )
        weights = np.concatenate([weight * mass for weight in self.weights])
        values -= weights @ values
        return values / np.sqrt(weights @ values**2), weights


_LOGISTIC = Mixture((stats.logistic(scale=np.sqrt(3) / np.pi),))
DISTRIBUTIONS = {
    "logistic": _LOGISTIC,
    "t3": Mixture((stats.t(3),)),
    "gumbel": Mixture((stats.gumbel_r(scale=np.sqrt(6) / np.pi),)),
    "subgauss": Mixture((stats.norm(-1.7, 1), stats.norm(1.7, 1)), (0.75, 0.25)),
    "supergauss": Mixture((stats.norm(0, 2 / 3), stats.norm(5, 1)), (0.95, 0.05)),
}
# The supplement's check of the asymptotics. Both have variance 1.
ASYMPTOTIC_SOURCES = {"exponential": Mixture((stats.expon(),)), "logistic": _LOGISTIC}
SOURCES = (*DISTRIBUTIONS, "image")


def gaussian_fields(rng: np.random.Generator, grid: tuple[int, ...], count: int) -> np.ndarray:
    """Smooth fields with variance 1 at every point, edges included: points x count."""
    offsets = np.arange(-_KERNEL_RADIUS, _KERNEL_RADIUS + 1)
    kernel = np.exp(-4 * np.log(2) * (offsets / _FWHM) ** 2)
    fields, variance = rng.standard_normal((*grid, count)), np.ones((*grid, 1))
    for axis in range(len(grid)):
        fields = ndimage.convolve1d(fields, kernel, axis, mode="constant")
        variance = ndimage.convolve1d(variance, kernel**2, axis, mode="constant")
    return (fields / np.sqrt(variance)).reshape(-1, count)


def blobs() -> np.ndarray:
    """A sphere and a cube that fade from 1 towards 0.5, and are 0 outside: 1000 x 2."""
    points = np.indices(BLOB_GRID).reshape(3, -1).T
    to_sphere, to_cube = ((points - 4) ** 2).sum(1), ((points - 6) ** 2).sum(1)
    # neuRosim's regions reach one voxel beyond their nominal radius of 2 and 1.
    sphere = (to_sphere <= 3**2) * (1 + np.exp(-0.5 * to_sphere)) / 2
    cube = (np.abs(points - 6).max(1) <= 2) * (1 + np.exp(-1.0 * to_cube)) / 2
    return np.column_stack([sphere, cube])


def digits() -> np.ndarray:
    """The images "1", "2 2" and "3 3 3", from 0.5 to 1 where active and 0 elsewhere: 1089 x 3."""
    images = np.zeros((len(_GLYPHS), *DIGIT_GRID))
    for image, glyph, corners in zip(images, _GLYPHS, _CORNERS, strict=True):
        pixels = np.array([[mark == "#" for mark in row] for row in glyph.split("/")])
        for row, column in corners:
            image[row : row + pixels.shape[0], column : column + pixels.shape[1]] = pixels
        image[image > 0] = np.linspace(0.5, 1, np.count_nonzero(image))
    return images.reshape(len(images), -1).T


def block_responses() -> np.ndarray:
    """Two blocks for each digit image, through a gamma response, with peak 1: 50 x 3."""
    response = stats.gamma(4, scale=0.242 * 4)
    # neuRosim convolves on a grid of 0.1 s, which brings each response one step forward.
    times = np.arange(N_TIMES)[:, None, None] - np.array(_ONSETS) + 0.1
    # The authors' convolution is circular: the last block of "2 2" spills into the first scans.
    times = times % N_TIMES
    timecourses = (response.cdf(times) - response.cdf(times - _BLOCK_LENGTH)).sum(2)
    return timecourses / timecourses.max(0)


@dataclass(frozen=True)
class Simulation:
    data: np.ndarray
    sources: np.ndarray
    mixing: np.ndarray  # features x sources: the signal is sources @ mixing.T


def random_mixing(rng: np.random.Generator, size: int) -> np.ndarray:
    """A square matrix with singular values from 1 to 10."""
    left, _, right = np.linalg.svd(rng.standard_normal((size, size)))
    return left * rng.uniform(1, 10, size) @ right


def distribution_design(
    rng: np.random.Generator, model: str, snr: float, source: str
) -> Simulation:
    """The first study (section 5): two sources in five features, 1000 samples."""
    n_noise = 3 if model == "lngca" else 5
    mixing = random_mixing(rng, 5)
    if source == "image":
        sources, noise = blobs(), gaussian_fields(rng, BLOB_GRID, n_noise)
    else:
        sources = DISTRIBUTIONS[source].sample(rng, (1000, 2))
        noise = rng.standard_normal((1000, n_noise))
    if model == "lngca":
        noise = noise @ mixing[:, 2:].T
    return _mix(sources, mixing[:, :2], noise, snr)


def digit_design(rng: np.random.Generator, model: str, snr: float) -> Simulation:
    """The second study (section 6): three images over 50 times, in smooth AR(1) noise."""
    sources = digits()
    inactive = sources == 0
    sources[inactive] = rng.normal(0, _INACTIVE_SD, np.count_nonzero(inactive))
    if model == "lngca":
        n_noise = N_TIMES - sources.shape[1]
        timecourses = _autoregress(rng.standard_normal((n_noise, N_TIMES)))
        noise = gaussian_fields(rng, DIGIT_GRID, n_noise) @ timecourses
    else:
        noise = _autoregress(gaussian_fields(rng, DIGIT_GRID, N_TIMES))
    return _mix(sources, block_responses(), noise, snr)


def asymptotic_design(rng: np.random.Generator, mixing: np.ndarray, n_samples: int) -> Simulation:
    """The supplement's check: an exponential and a logistic source, both of variance 1."""
    sources = np.hstack([each.sample(rng, (n_samples, 1)) for each in ASYMPTOTIC_SOURCES.values()])
    noise = rng.standard_normal((n_samples, len(mixing) - 2))
    return Simulation(np.hstack([sources, noise]) @ mixing.T, sources, mixing[:, :2])


def _autoregress(innovations: np.ndarray) -> np.ndarray:
    return signal.lfilter([1], [1, -_AUTOCORRELATION], innovations)


def _mix(sources: np.ndarray, mixing: np.ndarray, noise: np.ndarray, snr: float) -> Simulation:
    """Scales the signal so that its total variance is `snr` times that of the noise."""
    noise = noise / np.sqrt(noise.var(0).mean())
    mixing = mixing * np.sqrt(snr / (sources @ mixing.T).var(0).mean())
    return Simulation(sources @ mixing.T + noise, sources, mixing)


@dataclass(frozen=True)
class Cell:
    """One combination of a study's factors."""

    model: str
    source: str
    snr: float
    n_components: int

    def simulate(self, seed: int, replicate: int) -> Simulation:
        """Cells that differ only in the SNR or the components estimated share their draws."""
        key = [seed, replicate, list(MODELS).index(self.model)]
        if self.source == "digits":
            return digit_design(np.random.default_rng(key), self.model, self.snr)
        rng = np.random.default_rng([*key, 1 + SOURCES.index(self.source)])
        return distribution_design(rng, self.model, self.snr, self.source)


@dataclass(frozen=True)
class StudyDesign:
    name: str
    cells: tuple[Cell, ...]
    replicates: int
    methods: tuple[str, ...]  # the paper's, and our default search
    extras: tuple[str, ...] = ("virta", "local-virta")  # run only when they are asked for
    keeps_sources: bool = False  # for pictures of the median replicate


STUDIES = {
    "distributions": StudyDesign(
        "distributions",
        tuple(Cell(model, name, snr, 2) for model, snr, name in product(MODELS, _SNRS, SOURCES)),
        112,
        ("d-fastica", "ifa", "pca-infomax", "logis-lca", "pca-prodenica", "spline-lca", "default"),
    ),
    "images": StudyDesign(
        "images",
        tuple(Cell(model, "digits", 0.4, count) for model, count in product(MODELS, (2, 3, 4))),
        111,
        ("d-fastica", "pca-infomax", "logis-lca", "pca-prodenica", "spline-lca", "default"),
        keeps_sources=True,
    ),
}
