"""The manual's `console` examples, in a copy of the project and an empty home. A site's commands have stand-ins."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.launch import ANYWHERE, ROOT, blocks, cli, history, settings

pytestmark = pytest.mark.validate

TUTORIAL = "docs/published-ensemble.md"
SITE = {
    "module": "",
    "srun": 'while [ "$1" != pardyn ]; do shift; done\nexec "$@"',
    "sbatch": 'while [ "${1#--}" != "$1" ]; do shift; done\nSLURM_JOB_ID=1 exec "$@"',
    "python": f'exec {Path(sys.executable).resolve()} "$@"',
}
# Each job gets five trajectories further, as if its time had run out then, and the queue starts the next at once.
QUEUE = {
    "srun": """while [ "$1" != pardyn ]; do shift; done
[ "$2" = run ] || exec "$@"
echo >> jobs
exec "$@" --set hmc.trajectories=$((5 * $(wc -l < jobs)))""",
    "sbatch": """while [ "${1#--}" != "$1" ]; do shift; done
touch queued
while rm queued 2> /dev/null; do SLURM_JOB_ID=1 "$@" || exit; done""",
    "scontrol": "touch queued",
    "squeue": "echo 12:00:00",
}


def stand_ins(folder, commands):
    (site := folder / "site").mkdir()
    for name, text in commands.items():
        (site / name).write_text(f"#!/bin/sh\n{text}\n")
        (site / name).chmod(0o755)
    return str(site)


def console(page, clone, cwd, variables, first=""):
    script = first + "".join(blocks(ROOT / page, "console")).replace("/path/to/clone", str(clone))
    environment = os.environ | ANYWHERE | variables
    done = subprocess.run(["bash", "-ec", script], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def follow(page, folder, first=""):
    clone = folder / "clone"
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "out", "__pycache__"))
    ours = str(Path(sys.executable).parent)
    path = [stand_ins(folder, SITE), *(entry for entry in os.environ["PATH"].split(":") if entry != ours)]
    variables = {"HOME": str(folder), "PATH": ":".join(path)}
    variables["PYTEST_ADDOPTS"] = "tests/gauge"  # one folder shows that `make test` starts
    return clone, console(page, clone, clone, variables, first)


def test_no_other_page_has_any():
    pages = {page.name for page in (ROOT / "docs").glob("*.md") if blocks(page, "console")}
    assert pages == {"clusters.md", "published-ensemble.md"}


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


def test_the_tutorial_has_the_physics_of_the_published_ensemble():
    (text,) = blocks(ROOT / TUTORIAL, "toml")
    mine, example = tomllib.loads(text), tomllib.loads(cli("example", "milc-a12m310").out)
    assert (mine["gauge"], mine["fermion"]) == (example["gauge"], example["fermion"])
    assert f"# real: {example['lattice']['shape']}" in text


def test_a_published_ensemble_is_continued_over_several_jobs(tmp_path):
    """With the pardyn that is installed here, as `test_on_a_cluster` covers the install."""
    (text,) = blocks(ROOT / TUTORIAL, "toml")
    (run_file := tmp_path / "mine.toml").write_text(text.replace("trajectories = 50", "trajectories = 10"))
    theirs = settings("hmc.start=cold", "hmc.seed=1", "hmc.save_every=10")
    assert cli("run", run_file, "--out", tmp_path / "standin", *theirs).status == 0
    (tmp_path / "download").mkdir()
    (tmp_path / "standin/configs/000010.milc").rename(tmp_path / "download/000060.milc")

    out = console(TUTORIAL, ROOT, tmp_path, {"PATH": f"{stand_ins(tmp_path, QUEUE)}:{ANYWHERE['PATH']}"})
    assert out.count("PASS") == 6
    assert out.count("Requeueing") == 1
    assert len(history(tmp_path / "stream")) == 10
    assert sorted(path.name for path in (tmp_path / "stream/configs").iterdir()) == ["000005.milc", "000010.milc"]
    assert (tmp_path / "stream/report.html").exists()


@pytest.mark.parametrize("source", ["wheel", "git URL"])
def test_an_installed_copy_runs_outside_the_checkout(source, tmp_path):
    """What is committed, with HISQ quarks and with multigrid."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def shell(script):
        done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    url = f"git+{ROOT.as_uri()}"
    wanted = f"pip wheel --quiet --no-deps {url}; pip install *.whl" if source == "wheel" else f"pip install {url}"
    found = shell(f"""
        {sys.executable} -m venv own; source own/bin/activate; {wanted}
        pardyn example milc-a12m310 > hisq.toml; pardyn example clover > clover.toml
        pardyn run hisq.toml --out hisq --set lattice.shape=4,4,4,4 --set hmc.trajectories=2
        pardyn run clover.toml --out multigrid --set lattice.shape=8,8,8,8 --set hmc.trajectories=1 \\
          --set hmc.length=0.2 --set fermion.0.solver=multigrid
        python -c 'import pardyn; print(pardyn.__file__)'
    """)
    assert Path(found.splitlines()[-1]).is_relative_to(tmp_path)
    assert [len(history(tmp_path / name)) for name in ("hisq", "multigrid")] == [2, 1]
