import shutil

import pytest

from tests.export.layout import Project, write_project
from tests.pipeline.harness import contents


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """Fitted and exported once. Tests only read it."""
    project = write_project(tmp_path_factory.mktemp("export") / "study")
    project.run()
    before = contents(project.raw)
    project.export()
    assert {k: v for k, v in contents(project.raw).items() if "cleaned" not in k} == before
    return project


@pytest.fixture
def project(exported, tmp_path):
    """A copy to change. Its output folder is told where the copy's input is."""
    copy = Project(shutil.copytree(exported.raw, tmp_path / "study", symlinks=True))
    for path in (copy.out / "dataset_description.json", *copy.out.rglob("*_decomposition.json")):
        path.write_text(path.read_text().replace(str(exported.raw), str(copy.raw)))
    return copy
