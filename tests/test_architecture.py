"""The architecture page is true of the code."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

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


def test_only_io_and_derivatives_ask_for_an_images_format():
    """Elsewhere, only docstrings and the texts that users read may name a format."""
    asks = re.compile(r"cifti|gifti|VolumeImage|SurfacePair|brain_models|is_surface", re.I)
    extension = re.compile(r"\S*\.(gii|dtseries|dscalar)\S*")
    found = []
    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] not in ("io", "derivatives"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                names = [getattr(node, field, None) for field in ("id", "attr", "name", "module")]
                found += [(path, name) for name in names if name and asks.search(name)]
                if isinstance(node, ast.Constant) and extension.fullmatch(str(node.value)):
                    found.append((path, node.value))
    assert found == []


def test_naming_a_runs_files_imports_no_numerical_library():
    code = "import sys, lca_pipeline.derivatives.names; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("lca_pipeline", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    imports.pop("lca_pipeline")  # it names the public classes for type checkers
    assert len(list(TopologicalSorter(imports).static_order())) > 200  # it raises on a circle
