"""A response with no component outlasts an artifact that resembles it, through the commands."""

import nibabel as nib
import numpy as np
import pytest

from tests.fmri.denoising.test_design import GRID, blocks, study
from tests.pipeline.harness import invoke

NUCLEUS, BRAIN = np.arange(GRID.size) < 120, np.ones(GRID.size, bool)


@pytest.mark.parametrize(
    ("onsets", "seconds", "delay", "where"),
    [([180], 140, 30, NUCLEUS), ([30, 120, 210], 40, 10, BRAIN)],
    ids=["drug", "gas"],
)
def test_the_response_stays(tmp_path, onsets, seconds, delay, where):
    fit, data, wanted = study(blocks(onsets, seconds), delay, where, seed=1)
    bold, mask, mixing, events, labels, out = (
        tmp_path / name
        for name in ("bold.nii", "mask.nii", "mix.txt", "ev.tsv", "noise.txt", "out")
    )
    nib.Nifti1Image(data.T.reshape(*GRID.mask.shape, -1), GRID.affine).to_filename(bold)
    nib.Nifti1Image(GRID.mask.astype(np.uint8), GRID.affine).to_filename(mask)
    np.savetxt(mixing, fit.mixing)
    events.write_text("onset\tduration\n" + "".join(f"{at}\t{seconds}\n" for at in onsets))
    invoke("fit", bold, out, "--mask", mask, "--mixing", mixing, "--events", events, "--tr", 2)
    labels.write_text("[1, 2, 3]")
    invoke("denoise", out, "--labels", labels)

    cleaned = nib.load(next(out.glob("*adaptiveDenoised_bold.nii.gz"))).get_fdata()
    cleaned = cleaned.reshape(GRID.size, -1).T
    truth, left = (each[:, where].mean(axis=1) for each in (wanted, cleaned))
    assert np.polyfit(truth, left, 1)[0] == pytest.approx(1, abs=0.05)
    assert np.var(cleaned - wanted) < 0.05 * np.var(data - wanted)
    column = np.loadtxt(next(out.glob("*lcaSystemic_timeseries.tsv")), skiprows=1)
    assert abs(np.corrcoef(column, truth)[0, 1]) < 0.1
