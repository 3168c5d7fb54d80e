"""Breathing in the motion parameters must not condemn a still run, nor excuse a restless one."""

import numpy as np
import pytest

from lca_pipeline.fmri.denoising.quality import framewise_displacement
from lca_pipeline.fmri.trust import head_displacement, too_much_motion

MM = np.repeat([1, 50], 3)


def still(rng, volumes):
    return (rng.normal(0, 0.01, (volumes, 6)).cumsum(0) + rng.normal(0, 0.01, (volumes, 6))) / MM


def breaths(rng, volumes, tr, hertz, size):
    """The rate wanders by about a tenth, and the depth by a fifth."""
    time = tr * np.arange(volumes)
    rate, depth = (np.interp(time, time[::20], rng.normal(size=len(time[::20]))) for _ in "ab")
    wave = (1 + 0.2 * depth) * np.sin(2 * np.pi * hertz * tr * np.cumsum(1 + 0.1 * rate))
    return size * np.outer(wave, [0.1, 1, 0.4, 0.3, 0, 0]) / MM


def judged(motion, tr):
    moved, warnings = head_displacement(motion, np.arange(len(motion)) > 1, tr)
    return moved, too_much_motion(moved), warnings


@pytest.mark.parametrize("volumes", [120, 900])
@pytest.mark.parametrize(
    ("tr", "hertz", "size"),
    [(0.4, 0.35, 0.6), (0.72, 0.2, 0.6), (0.8, 0.3, 0.3), (1, 0.4, 0.3), (1.5, 0.45, 0.3)],
)
def test_a_still_head_that_breathes_is_not_excluded(volumes, tr, hertz, size):
    rng = np.random.default_rng(0)
    motion = still(rng, volumes) + breaths(rng, volumes, tr, hertz, size)
    assert too_much_motion(framewise_displacement(motion)[1:])
    moved, concern, (warning,) = judged(motion, tr)
    assert not concern and moved.mean() < 0.25
    aliased = min(hertz, 1 / tr - hertz)
    assert float(warning.split(" at ")[1].split()[0]) == pytest.approx(aliased, abs=0.07)


@pytest.mark.parametrize("tr", [0.5, 0.8, 2])
@pytest.mark.parametrize("kind", ["jitter", "spikes", "steps", "nodding"])
def test_real_movement_is_not_taken_for_breathing(kind, tr):
    for rng in map(np.random.default_rng, range(20)):
        rare = rng.normal(0, 1.5, (200, 6)) * (rng.random((200, 1)) < 0.2) / MM
        kinds = {"jitter": rng.normal(0, 0.1, (200, 6)) / MM, "spikes": rare}
        kinds |= {"steps": rare.cumsum(axis=0), "nodding": breaths(rng, 200, tr, 0.2, 2.5)}
        _, concern, warnings = judged(still(rng, 200) + kinds[kind], tr)
        assert concern and not warnings


def test_a_jerk_still_counts_in_a_run_with_breathing():
    rng = np.random.default_rng(1)
    motion = still(rng, 400) + breaths(rng, 400, 0.8, 0.3, 0.4)
    motion[250:, 2] += 6
    moved, concern, warnings = judged(motion, 0.8)
    assert concern and warnings and moved.max() == pytest.approx(6, abs=0.4)
