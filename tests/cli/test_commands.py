import os
import pty
import re
import subprocess
import sys

import pytest

from pardyn.cli.commands import app
from tests.foreign import write_nersc
from tests.launch import BIN, cli, history, long, python, refused

EXAMPLES = cli("example", "--json").json()


@pytest.mark.parametrize(
    "name", [long(name) if "--set lattice" in cli("example", name).out else name for name in EXAMPLES]
)
def test_every_example_runs(name, tmp_path):
    """A published one on the small lattice that its comment gives."""
    (tmp_path / "run.toml").write_text(text := cli("example", name).out)
    small = [word for shape in re.findall(r"--set (lattice.shape=\S+)", text) for word in ("--set", shape)]
    outcome = cli("run", tmp_path / "run.toml", "--out", tmp_path / "out", "--set", "hmc.trajectories=1", *small)
    assert outcome.status == 0, outcome.err
    assert [row["accepted"] for row in history(tmp_path / "out")] == ["1"]


@pytest.mark.parametrize("command", [command.callback.__name__ for command in app.registered_commands])
def test_help_has_an_example(command):
    assert f"pardyn {command} " in cli(command, "--help").out.partition("Example:")[2]


def test_help_cuts_no_summary_short():
    assert "..." not in cli("--help").out.partition("Commands:")[2]


def test_help_and_input_errors_load_neither_numba_nor_mpi(tmp_path):
    (tmp_path / "run.toml").write_text(cli("example", "wilson").out)
    for arguments in (["--help"], ["run", "run.toml", "--out", "run.toml"]):
        imports = python("-X", "importtime", "-m", "pardyn", *arguments, cwd=tmp_path).err
        assert " typer" in imports
        assert " numba" not in imports
        assert " mpi4py" not in imports


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("example wilsen", ["wilsen", "wilson"]),
        ("rnu", ["rnu", "`pardyn --help`"]),
        ("run", ["RUN.toml", "`pardyn run --help`"]),
        ("run absent.toml --out out", ["absent.toml", "cannot be read"]),
        ("bench --shape 4,4,4,x", ["--shape"]),
        ("bench --shape 4,4,4,3", ["odd"]),
        ("bench --threads 0", ["threads"]),
        ("bench --threads many", ["--threads"]),
        ("bench --ranks 1,1,1,2", ["mpirun -n 2"]),
        ("bench --ranks 1,1,1,3", ["1, 2, 4"]),
        ("bench --ranks 1,1", ["X,Y,Z,T"]),
    ],
)
def test_bad_arguments(arguments, words):
    assert refused(cli(*arguments.split()), *words)


def test_measure_reads_only_fermions_and_measurements(tmp_path, formula_array):
    (tmp_path / "with.toml").write_text('[hmc]\nnonsense = 1\n[[fermion]]\nname = "q"\nmass = 0.1\nflavours = 1')
    arguments = ("measure", write_nersc(tmp_path / "links", formula_array), "--with", tmp_path / "with.toml")
    (record,) = cli(*arguments, "--json").json()
    assert record["polyakov"] == pytest.approx([0.3539794979780459, -0.0006451386049588973], rel=1e-8)
    assert record["fermions"]["q"]["pion"][4] == pytest.approx(0.001141100797064313, rel=1e-8)
    assert "0.577762716503" in cli(*arguments).out
    assert refused(cli(*arguments, tmp_path / "absent"), "absent")


def test_bench():
    results = cli("bench", "--json", "--shape", "4,4,4,4", "--seconds", "0.001").json()
    wilson = [row for row in results["hopping"] if row["action"] == "wilson"]
    assert [(row["precision"], row["ls"], row["gflops"] > 0) for row in wilson] == [
        ("double", 1, True),
        ("single", 1, True),
    ]
    assert "GFlop/s" in cli("bench", "--shape", "4,4,4,4", "--seconds", "0.001").out


@pytest.mark.parametrize("launcher", [[], [BIN / "mpirun", "--allow-run-as-root", "--oversubscribe", "-n", "2"]])
def test_a_terminal_gets_a_progress_bar(tmp_path, launcher):
    (tmp_path / "run.toml").write_text(cli("example", "wilson").out)
    command = [
        *launcher,
        sys.executable,
        "-m",
        "pardyn",
        "run",
        "run.toml",
        "--out",
        "out",
        "--set",
        "hmc.trajectories=2",
    ]
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.DEVNULL, stdout=terminal, env=environment):
        os.close(terminal)
        shown = b""
        while b"No averages yet" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert b"left" in shown
    assert b"trajectory 1/2" not in shown
