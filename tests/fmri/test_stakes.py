"""What is at stake in a label, for sources whose shares are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from lca_pipeline.fmri.labels.stakes import label_stakes

TIMES = 2.0 * np.arange(256)


def wave(seconds, phase=0.0):
    return np.sqrt(2) * np.sin(2 * np.pi * (TIMES + 1) / seconds + phase)


def stakes_of(courses, maps, regressors, shares):
    """Of 1,000 columns, the first three tenths are dim."""
    fit = SimpleNamespace(
        n_components=len(maps),
        maps=maps,
        mixing=np.column_stack(courses),
        fitted=np.ones(len(TIMES), bool),
        variance_explained=np.array(shares),
    )
    return label_stakes(fit, np.where(np.arange(1000) < 300, 500, 1000), regressors, 2.0)


def test_drift_fast_noise_and_white_matter_put_little_at_stake():
    courses = [wave(32), np.cos(np.pi * (TIMES + 1) / 512), wave(5), wave(20)]
    maps = np.array([np.arange(1000) // 100 == tenth for tenth in (5, 6, 7, 1)]) * np.sqrt(10)
    found = stakes_of(courses, maps, np.zeros((256, 0)), [0.05] * 4)
    assert found.grey[0] > 20 * found.grey[1:3].max()
    assert found.grey[3] == 0 and not found.task.any()


@pytest.mark.parametrize("seconds", [32, 512])
def test_the_task_s_share_is_that_of_the_squared_effects_in_a_block_or_a_slow_design(seconds):
    task = wave(seconds)
    courses = [task, 0.5 * task + 0.75**0.5 * wave(16), wave(21.333)]
    design = np.column_stack([task, np.zeros(256)])
    found = stakes_of(courses, np.ones((3, 1000)), design, [0.3] * 3).task
    assert found == pytest.approx([0.8, 0.2, 0], abs=0.02)
