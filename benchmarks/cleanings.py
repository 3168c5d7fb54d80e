"""The cleanings that ours is compared with: motion regression, and MELODIC with ICA-AROMA."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

NONE, MOTION, AROMA = "No cleaning", "24 motion parameters", "MELODIC and ICA-AROMA"
# The time courses and the list of noise components, after the run's name.
_LAYOUTS = (
    (".ica/melodic_mix", ".ica/aroma_noise.txt"),
    ("/melodic.ica/melodic_mix", "/classified_motion_ICs.txt"),  # ICA-AROMA's own folder
    ("_desc-MELODIC_mixing.tsv", "_AROMAnoiseICs.csv"),  # fMRIPrep up to 23.0
)


def residual(data: NDArray, regressors: NDArray) -> NDArray:
    """Subtract from each column its least-squares fit to the regressors."""
    inverse = np.linalg.pinv(regressors).astype(data.dtype)
    return data - regressors.astype(data.dtype) @ (inverse @ data)


def motion_terms(motion: NDArray) -> NDArray:
    """Return the six parameters, their backward differences and the squares of both, z-scored."""
    terms = np.hstack([motion, np.diff(motion, axis=0, prepend=motion[:1])])
    terms = np.hstack([terms, terms**2])
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    return (terms - terms.mean(axis=0)) / terms.std(axis=0)


def after_aroma(data: NDArray, stem: str, peers: Path | None) -> NDArray | None:
    """Clean volumes x columns as ICA-AROMA's `nonaggr` does, if `peers` has this run's results."""
    name = re.sub(r"_(space|cohort|res|den)-[^_]+", "", stem)
    for endings in _LAYOUTS if peers else ():
        for folder in (peers, *peers.glob(f"{name.split('_')[0]}/**/")):
            courses, labels = (Path(f"{folder / name}{ending}") for ending in endings)
            if courses.is_file():
                mixing = np.loadtxt(courses, ndmin=2)
                if len(mixing) != len(data):
                    raise SystemExit(f"{courses} has {len(mixing)} rows for {len(data)} volumes.")
                noise = [int(number) - 1 for number in re.findall(r"\d+", labels.read_text())]
                mixing -= mixing.mean(axis=0)
                weights = np.float32(np.linalg.pinv(mixing)[noise]) @ (data - data.mean(axis=0))
                return data - np.float32(mixing[:, noise]) @ weights
    return None
