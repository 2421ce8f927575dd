"""The job scripts, with stand-ins for the batch systems' commands."""

import json
import os
import subprocess

import pytest

from tests.launch import ANYWHERE, ROOT, history

RUN = "[lattice]\nshape = [2, 2, 2, 4]\n[gauge]\nbeta = 5.6\n[hmc]\ntrajectories = 4\n"
# Each job gets two trajectories further, as if its time had run out then.
LAUNCHER = """while [ "$1" != pardyn ]; do shift; done
echo "$*" >> launched
exec "$@" --set hmc.trajectories=$((2 * $(wc -l < launched)))"""
COMMANDS = {
    "srun": LAUNCHER,
    "mpiexec": LAUNCHER,
    "scontrol": 'echo "$*" >> resubmitted',
    "qsub": 'echo "$*" >> resubmitted',
    "qstat": "echo '    Resource_List.walltime = 01:02:03'",
}


@pytest.fixture
def job(tmp_path):
    (tmp_path / "my run.toml").write_text(RUN)
    (tmp_path / "nodes").write_text("one\n")
    for name, text in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | ANYWHERE | {"PATH": f"{tmp_path}:{ANYWHERE['PATH']}", "RUN": "my run.toml", "OUT": "out"}
    environment |= {"SLURM_JOB_ID": "7", "PBS_JOBID": "7", "PBS_O_WORKDIR": ".", "PBS_NODEFILE": "nodes", "RANKS": "3"}

    def run(script):
        command = [ROOT / "launch" / script, "my run.toml", "out"]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=400)

    return run


@pytest.mark.parametrize("script", ["slurm.sh", "pbs.sh"])
def test_a_job_resubmits_itself_until_done(script, job, tmp_path):
    for done in (2, 4):
        assert (job(script).returncode, len(history(tmp_path / "out"))) == (0, done)
        assert (tmp_path / "resubmitted").read_text().count("\n") == 1
    assert ("--walltime 3663s" in (tmp_path / "launched").read_text()) == (script == "pbs.sh")


def test_a_job_that_gets_nowhere_or_has_bad_input_ends(job, tmp_path):
    (tmp_path / "srun").write_text("#!/bin/sh\n")
    assert "No trajectory fitted" in job("slurm.sh").stderr
    (tmp_path / "my run.toml").write_text(RUN + "stpes = 3")
    outcome = job("slurm.sh")
    assert (outcome.returncode, outcome.stderr.count("\n")) == (2, 1)
    assert not (tmp_path / "resubmitted").exists()


def test_the_local_launcher_finds_ranks_that_fit(job, tmp_path):
    assert job("local.sh").returncode == 0
    assert json.loads((tmp_path / "out" / "jobs.jsonl").read_text())["ranks"] == [1, 1, 1, 2, 1]
