"""The architecture page is true of the code."""

import re
import tomllib
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "lca_pipeline"
PAGE = (ROOT / "docs/architecture.md").read_text()


def classes():
    sources = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    return Counter(
        name for text in sources for name in re.findall(r"^class ([A-Z]\w*)", text, re.M)
    )


def test_the_layers_are_those_of_the_import_contract_and_cover_the_package():
    cells = re.findall(r"^\| (`.*?`) \|", PAGE, re.M)
    described = [re.findall(r"`(\w+)", cell) for cell in cells]
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    assert described == [layer.split(" | ") for layer in contracts["contracts"][0]["layers"]]
    present = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("[!_]*.py")}
    assert {Path(name).stem for name in present} == {name for row in described for name in row}


def test_every_path_and_class_that_it_names_exists():
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", PAGE)
    assert paths and [path for path in paths if not (PACKAGE / path).exists()] == []
    named = set(re.findall(r"`([A-Z]\w+)`", PAGE))
    assert named and named - classes().keys() == set()


def test_the_numerical_layers_touch_no_path():
    sources = [path for layer in ("fmri", "lca") for path in (PACKAGE / layer).rglob("*.py")]
    touches = re.compile(r"^\s*(from|import) (pathlib|nibabel)\b|\bopen\(", re.M)
    assert [path for path in sources if touches.search(path.read_text(encoding="utf-8"))] == []


def test_no_two_classes_share_a_name():
    assert [name for name, count in classes().items() if count > 1] == []
