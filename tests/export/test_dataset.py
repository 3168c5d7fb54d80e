"""What a first export of fMRIPrep's full layout holds."""

import numpy as np

from tests.export.layout import load, series_in


def test_every_series_is_there_and_differs_from_its_input(exported):
    names = series_in(exported.prep)
    assert len(names) == 10 and series_in(exported.dest) == names
    for name in names:
        assert not (exported.dest / name).is_symlink()
        assert not np.allclose(load(exported.dest / name), load(exported.prep / name), atol=0.5)
