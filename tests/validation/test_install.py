"""The manual's `console` examples, in a copy of the project and an empty home. A site's commands have stand-ins."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.launch import ANYWHERE, ROOT, blocks, history

pytestmark = pytest.mark.validate

SITE = {
    "module": "",
    "srun": 'while [ "$1" != pardyn ]; do shift; done\nexec "$@"',
    "sbatch": 'while [ "${1#--}" != "$1" ]; do shift; done\nSLURM_JOB_ID=1 exec "$@"',
    "python": f'exec {Path(sys.executable).resolve()} "$@"',
}


def follow(page, folder, first=""):
    clone, site = folder / "clone", folder / "site"
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "out", "__pycache__"))
    site.mkdir()
    for name, text in SITE.items():
        (site / name).write_text(f"#!/bin/sh\n{text}\n")
        (site / name).chmod(0o755)
    ours = str(Path(sys.executable).parent)
    path = [str(site), *(entry for entry in os.environ["PATH"].split(":") if entry != ours)]
    environment = os.environ | ANYWHERE | {"HOME": str(folder), "PATH": ":".join(path)}
    environment["PYTEST_ADDOPTS"] = "tests/gauge"  # one folder shows that `make test` starts
    script = first + "".join(blocks(ROOT / page, "console")).replace("/path/to/clone", str(clone))
    done = subprocess.run(["bash", "-ec", script], cwd=clone, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return clone, done.stdout


def test_no_other_page_has_any():
    assert [page.name for page in (ROOT / "docs").glob("*.md") if blocks(page, "console")] == ["clusters.md"]


def test_on_a_laptop(tmp_path):
    clone, out = follow("README.md", tmp_path, first="python -m venv ~/own\nsource ~/own/bin/activate\n")
    assert len(history(clone / "out" / "wilson")) == 300
    assert " passed" in out
    assert (tmp_path / "own" / "bin" / "pardyn").exists()


def test_on_a_cluster(tmp_path):
    run = "[lattice]\nshape = [4, 4, 4, 4]\n[gauge]\nbeta = 5.6\n[hmc]\ntrajectories = 4"
    clone, out = follow("docs/clusters.md", tmp_path, first=f"echo '{run}' > run.toml\n")
    assert "GFlop/s" in out
    assert len(history(clone / "ensemble")) == 4
