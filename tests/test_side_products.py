"""Each side product can be deleted, at the cost of its own command alone."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lca_pipeline.demo.dataset import write_dataset
from tests.pipeline.harness import QUICK

ROOT = Path(__file__).parents[1]
COMMANDS = {
    "help": "--help",
    "config": "config",
    "submit": "submit data out --dry-run",
    "run": f"run data out --nprocs 1 {' '.join(QUICK)}",
    "denoise": "denoise out --denoising-method nonaggr",
    "export": "export out cleaned --nprocs 1",
    "group": "run data out group --nprocs 1 --group-components 2",
    "table": "table table.csv table --n-components 1 --nprocs 1",
    "reproduce": "reproduce mismatch paper",
}
PROGRAM = """
import json, sys
from click.testing import CliRunner
from lca_pipeline.cli.main import main
results = {name: CliRunner().invoke(main, line) for name, line in json.loads(sys.argv[1]).items()}
print(json.dumps({name: result.output for name, result in results.items() if result.exit_code}))
"""


@pytest.mark.system
@pytest.mark.parametrize(
    ("folder", "broken"),
    [
        ("group", {"group", "submit"}),  # submit queues the group level
        ("export", {"export"}),
        ("table", {"table"}),
        ("paper", {"reproduce"}),
        ("slurm", {"submit"}),
    ],
)
def test_deleting_a_folder_breaks_only_its_command(tmp_path, folder, broken):
    for name in ("lca_pipeline", "configs"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.rmtree(tmp_path / "lca_pipeline" / folder)
    write_dataset(tmp_path / "data", n_subjects=2, shared_networks=2)
    values = np.random.default_rng(0).laplace(size=(200, 3))
    np.savetxt(tmp_path / "table.csv", values, delimiter=",", header="a,b,c", comments="")
    command = [sys.executable, "-c", PROGRAM, json.dumps(COMMANDS)]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    failures = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))
    assert failures.keys() == broken, failures
    assert all(f"lca_pipeline.{folder}" in output for output in failures.values())
