from tests.launch import pardyn_process, python, refused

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


def test_a_launcher_of_another_mpi_is_refused():
    assert refused(pardyn_process("bench", env={"PMI_RANK": "0", "PMI_SIZE": "2"}), "different MPI installations")


def test_one_rank_needs_no_mpi_library():
    missing = {"MPI4PY_LIBMPI": "/nonexistent/libmpi.so"}
    script = "import pardyn; print(pardyn.plaquette(pardyn.GaugeField.cold(pardyn.Lattice((2, 2, 2, 2)))))"
    assert python("-c", script, env=missing).out == "1.0\n"
    assert refused(pardyn_process("bench", env=missing | {"PMI_RANK": "0", "PMI_SIZE": "2"}), "no MPI library")
