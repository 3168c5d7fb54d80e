import shutil

import pytest

from lca_pipeline.demo.dataset import write_dataset
from tests.pipeline.harness import QUICK, Study


def fitted(folder, options):
    (truth,) = write_dataset(folder / "étude 1/data", noise=0.6)
    study = Study(folder / "étude 1/data", folder / "étude 1/out", options)
    return study, truth, study.run()


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """One tiny run, fitted quickly. Tests leave it as it is."""
    return fitted(tmp_path_factory.mktemp("original"), QUICK)


@pytest.fixture(scope="session")
def by_default(tmp_path_factory):
    """The same, fitted with no option. Modules that test results take it as their `original`."""
    return fitted(tmp_path_factory.mktemp("default"), ())


@pytest.fixture
def study(original, tmp_path):
    """A copy of the fitted run and of its dataset, to change."""
    shutil.copytree(original[0].data.parent, tmp_path, dirs_exist_ok=True)
    return Study(tmp_path / "data", tmp_path / "out", original[0].options)
