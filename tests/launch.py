"""Running pardyn as a user does, and reading what it leaves."""

import contextlib
import csv
import io
import json
import os
import re
import signal
import subprocess
import sys
import time
import warnings
from math import prod
from pathlib import Path
from typing import NamedTuple

import h5py
import pytest

import pardyn
from pardyn.cli.main import main

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[1]
ANYWHERE = {  # what lets a script call plain `mpirun` and `pardyn` on any machine
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PATH": f"{BIN}:{os.environ['PATH']}",
}
MPICH = next(Path("/usr/lib").glob("*/libmpich.so.12"), None)  # Debian's


def long(*values):
    """A case that `make test` leaves to `make validate`."""
    return pytest.param(*values, marks=pytest.mark.validate)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def cli(*arguments):
    """The command line, in this process."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("always")
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def settings(*texts):
    return [word for text in texts for word in ("--set", text)]


def refused(outcome, *words, status=2):
    """Whether there is just one message, and it has all the words."""
    assert outcome.status == status, outcome
    assert outcome.err.count("pardyn: error") == 1, outcome.err
    assert "Traceback" not in outcome.err
    assert all(word in outcome.err for word in words), outcome.err
    return True


def blocks(page, language):
    """The examples on a page of the manual."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def with_mpich(folder):
    """The environment in which mpi4py finds it, by the name that other MPICHs have."""
    (folder / "libmpi.so.12").symlink_to(MPICH)
    return {"LD_LIBRARY_PATH": str(folder), "MPI4PY_LIBMPI": str(MPICH)}


def keep_to_own_cores():
    """For ranks: next to another worker's busy process, they would wait a time slice for each message."""
    worker, workers = os.environ.get("PYTEST_XDIST_WORKER", "gw0"), os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)
    if cores := sorted(os.sched_getaffinity(0))[int(worker[2:]) :: int(workers)]:
        os.sched_setaffinity(0, cores)


def start(*arguments, ranks=1, env=None, cwd=None):
    """Python with these arguments, in a process group of its own."""
    command = [sys.executable, *map(str, arguments)]
    if ranks > 1:
        options = ["--allow-run-as-root", "--oversubscribe", "--mca", "mpi_yield_when_idle", "1", "--bind-to", "none"]
        command = [BIN / "mpirun", *options, "-n", str(ranks), *command]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    placed = {"start_new_session": True, "preexec_fn": keep_to_own_cores if ranks > 1 else None}
    return subprocess.Popen(command, env=environment, cwd=cwd, text=True, **placed, **pipes)


def kill(process):
    """kill -9 for a process and its ranks, which mpirun puts in groups of their own."""
    children = Path(f"/proc/{process.pid}/task").glob("*/children")
    for pid in [*(int(pid) for listed in children for pid in listed.read_text().split()), process.pid]:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, finish(process)
        assert time.monotonic() < deadline
        time.sleep(0.001)


def finish(process, timeout=400):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        raise
    return Outcome(process.returncode, out, err)


def python(*arguments, **options):
    return finish(start(*arguments, **options))


def pardyn_process(*arguments, **options):
    return python("-m", "pardyn", *arguments, **options)


def run_in_jobs(run_file, out, jobs):
    """Up to each number of trajectories in turn, on the rank grid that `jobs` has for it."""
    for trajectories, grid in jobs.items():
        arguments = "run", run_file, "--out", out, "--ranks", grid, "--set", f"hmc.trajectories={trajectories}"
        ranks = prod(map(int, grid.split(",")))
        outcome = pardyn_process(*arguments, ranks=ranks) if ranks > 1 else cli(*arguments)
        assert outcome.status == 0, outcome.err


def history(folder):
    with (folder / "history.csv").open() as file:
        return list(csv.DictReader(file))


def chain(folder):
    """All that must not depend on ranks, threads or restarts."""
    with h5py.File(folder / "checkpoint.h5") as file:
        state = {name: dataset[...].tobytes() for name, dataset in file.items()}, file.attrs["spectral_ranges"]
    rows = [{name: cell for name, cell in row.items() if name != "seconds"} for row in history(folder)]
    files = [folder / name for name in ("forces.csv", "spectra.csv", "guards.csv", "measurements.jsonl")]
    *tables, measurements = (file.read_text() if file.exists() else "" for file in files)
    return (rows, *tables), measurements, state


def everything(folder):
    """The chain with its costs and saved configurations."""
    kept = {path.name: pardyn.read_links(path).local_array().tobytes() for path in (folder / "configs").iterdir()}
    return chain(folder), (folder / "costs.csv").read_text(), kept
