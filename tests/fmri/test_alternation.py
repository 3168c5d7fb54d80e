"""Series of two contrasts are refused, and BOLD series that flicker for other reasons are not."""

import numpy as np
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.screening.volumes import screen
from lca_pipeline.fmri.series import Confounds, Series, Timing
from lca_pipeline.fmri.space import Grid


def bold(n_volumes, seed=0):
    """512 voxels with a drift, and a global signal that changes as fast as a real one."""
    rng = np.random.default_rng(seed)
    shared = np.linspace(0, 10, n_volumes) + rng.normal(0, 0.7, n_volumes)
    return rng.uniform(800, 1200, 512) + shared[:, None] + rng.normal(0, 10, (n_volumes, 512))


def dropped(data, responses=None):
    grid = Grid(np.ones((8, 8, 8), bool), np.diag([20.0, 20, 20, 1]))
    series = Series(data.astype(np.float32), grid, Timing(len(data), 2.0), np.ones((8, 8, 8)))
    return screen(series, "auto", Confounds(), responses=responses).volumes


@pytest.mark.parametrize(("n_volumes", "first"), [(24, 0), (61, 1), (300, 1)])
@pytest.mark.parametrize("brightness", [0.993, 1.01, 0.8, 0.3, 0])
def test_alternating_volumes_are_refused(n_volumes, first, brightness):
    data = bold(n_volumes)
    data[first::2] *= brightness
    with pytest.raises(InputError, match="alternate"):
        dropped(data)


@pytest.mark.parametrize("change", ["calibration", "blank", "demeaned", "one side"])
def test_labelling_is_seen_through_other_changes(change):
    data = bold(80)
    data[1::2, : 256 if change == "one side" else None] *= 0.99
    data[0] *= 2 if change == "calibration" else 1
    data[40] *= np.nan if change == "blank" else 1
    with pytest.raises(InputError, match="alternate"):
        dropped(data - data.mean(axis=0) if change == "demeaned" else data)


def test_one_bright_volume_in_three_is_refused():
    data = bold(90)
    data[np.arange(90) % 3 > 0] *= 0.5
    with pytest.raises(InputError, match="alternate"):
        dropped(data)


@pytest.mark.parametrize("n_volumes", [20, 60, 200])
def test_breathing_near_the_highest_frequency_is_not_refused(n_volumes):
    for seed in range(20):
        phase = np.cumsum(np.random.default_rng(seed).normal(np.pi, 0.5, n_volumes))
        assert dropped(bold(n_volumes, seed) + 1.5 * np.cos(phase)[:, None]) == ()


def test_a_task_in_every_other_volume_is_not_refused():
    response = (np.arange(60) % 2.0)[:, None]
    assert dropped(bold(60) + 6 * response, response) == ()
