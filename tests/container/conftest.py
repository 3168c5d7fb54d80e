"""A stand-in base image and the wheels to install into it, made once for both recipes.

Set LCA_FMRI_TEST_CACHE to a folder to keep the two between runs.
"""

import os
import shutil
from pathlib import Path

import pytest

from tests.container.building import Buildah, bootstrap_base, collect_wheels


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    if cache := os.environ.get("LCA_FMRI_TEST_CACHE"):
        Path(cache).mkdir(parents=True, exist_ok=True)
        yield Path(cache).resolve()
        return
    folder = tmp_path_factory.mktemp("downloads")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def wheels(downloads):
    collect_wheels(downloads / "wheels")
    return downloads / "wheels"


@pytest.fixture(scope="session")
def base(program, downloads):
    """The base image's files, as a tar archive."""
    for name in ("mmdebstrap", "unshare"):
        program(name)
    if os.geteuid() != 0:
        pytest.skip("building an image here needs root")
    if not (downloads / "base.tar").exists():
        bootstrap_base(downloads / "base.tar")
    return downloads / "base.tar"


@pytest.fixture
def buildah(program, base, tmp_path):
    """buildah with the base image in its store, which is removed after the test: it is large."""
    program("buildah")
    tool = Buildah(tmp_path / "buildah")
    tool.folder.mkdir()
    try:
        tool.import_base(base)
        yield tool
    finally:
        shutil.rmtree(tool.folder)
