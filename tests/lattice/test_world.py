import os
from types import SimpleNamespace

import pytest

from pardyn.lattice import machine
from pardyn.lattice.world import World, _handle
from pardyn.simd.program import _row
from tests.launch import MPICH, cli, pardyn_process, python, refused, with_mpich

ONE_RANK_FAILS = """
import pardyn
lattice = pardyn.Lattice((4, 4, 4, 4))
if lattice.rank == 1:
    raise KeyError("only here")
pardyn.plaquette(pardyn.GaugeField.cold(lattice))
"""


def test_an_exception_on_one_rank_ends_all():
    outcome = python("-c", ONE_RANK_FAILS, ranks=2)
    assert outcome.status == 1
    assert outcome.err.count("KeyError: 'only here'") == 1


def test_an_exception_on_every_rank_is_shown_once():
    outcome = python("-c", "import pardyn; pardyn.Lattice((4, 4, 4, 5))", ranks=2)
    assert outcome.status == 1
    assert outcome.err.count("Traceback") == 1


def test_a_negative_handle_of_mpich_fits_a_step():
    assert _row((_handle(SimpleNamespace(handle=0xFFFFFFFF84000002)),))[:8] == bytes.fromhex("02000084ffffffff")


def test_a_launcher_of_another_mpi_is_refused():
    assert refused(pardyn_process("bench", env={"PMI_RANK": "0", "PMI_SIZE": "2"}), "different MPI installations")


def test_one_rank_needs_no_mpi_library():
    missing = {"MPI4PY_LIBMPI": "/nonexistent/libmpi.so"}
    script = "import pardyn; print(pardyn.plaquette(pardyn.GaugeField.cold(pardyn.Lattice((2, 2, 2, 2)))))"
    assert python("-c", script, env=missing).out == "1.0\n"
    assert refused(pardyn_process("bench", env=missing | {"PMI_RANK": "0", "PMI_SIZE": "2"}), "no MPI library")


@pytest.mark.skipif(not MPICH, reason="needs MPICH's library on the system")
def test_mpich_under_the_launcher_of_open_mpi_is_refused(tmp_path):
    assert refused(pardyn_process("bench", ranks=2, env=with_mpich(tmp_path)), "Open MPI's", "different MPI")


def test_the_ranks_of_a_node_must_fit_its_memory_together(tmp_path, monkeypatch):
    (tmp_path / "run.toml").write_text("[lattice]\nshape = [4, 4, 4, 4]\n[gauge]\nbeta = 6")
    monkeypatch.setattr(World, "on_this_node", 1_000_000)
    assert refused(cli("run", tmp_path / "run.toml", "--out", tmp_path / "out"), "1000000 rank(s)", "more nodes")


def test_the_least_limit_of_the_control_groups_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    (tmp_path / "memory").mkdir()
    for limit, expected in (("max", None), ("12345", 12345)):
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            (tmp_path / name).write_text(limit)
        assert machine.memory() == (expected or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
