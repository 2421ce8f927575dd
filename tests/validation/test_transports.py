"""The same chain with other MPI libraries and networks, on many ranks, and with the widest vectors."""

import os
import shutil
import subprocess
import sys

import pytest

import pardyn
from tests.launch import MPICH, chain, pardyn_process, python, with_mpich

pytestmark = pytest.mark.validate

RUN = """
[lattice]
shape = [4, 8, 4, 8]
[gauge]
beta = 2.2
action = "iwasaki"
[[fermion]]
mass = 0.1
csw = 1.0
[[fermion]]
action = "staggered"
flavours = 1
mass = 0.5
[[fermion]]
action = "domain-wall"
mass = 0.3
ls = 4
[hmc]
trajectories = 3
length = 0.4
steps = 2
start = "hot"
"""
NETWORKS = {
    "shared memory": (4, {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,sm"}),
    "loopback TCP": (4, {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}),
    "2x2x2x2": (16, {}),
}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    (folder / "run.toml").write_text(RUN)
    pardyn.generate(folder / "run.toml", folder / "out")
    return folder / "run.toml", chain(folder / "out")


@pytest.mark.parametrize("network", NETWORKS)
def test_open_mpi(network, alone, tmp_path):
    (run_file, expected), (ranks, variables) = alone, NETWORKS[network]
    grid = "2,2,2,2" if ranks == 16 else "1,2,1,1,2"
    assert pardyn_process("run", run_file, "--out", tmp_path, "--ranks", grid, ranks=ranks, env=variables).status == 0
    assert chain(tmp_path) == expected


@pytest.mark.skipif(not (MPICH and shutil.which("mpiexec.mpich")), reason="needs the system's MPICH")
@pytest.mark.parametrize("grid", ["1,1,1,2", "1,1,1,1,2"])
def test_mpich(grid, alone, tmp_path, tmp_path_factory):
    run_file, expected = alone
    command = ["mpiexec.mpich", "-n", "2", sys.executable, "-m", "pardyn", "run", run_file, "--out", tmp_path]
    subprocess.run(
        [*command, "--ranks", grid],
        env=os.environ | with_mpich(tmp_path_factory.mktemp("lib")),
        check=True,
        timeout=1000,
    )
    assert "MPICH" in (tmp_path / "jobs.jsonl").read_text()
    assert chain(tmp_path) == expected


def test_lanes_of_avx_512_on_any_processor(alone, tmp_path):
    """LLVM splits vectors that are wider than the registers, unless inline assembly asks for a register."""
    script = (
        "import sys, pardyn\n"
        "from pardyn.simd import target\n"
        "target.widest_bytes, target.vector_register = lambda: 64, lambda: None\n"
        "pardyn.generate(*sys.argv[1:])\n"
        "print(pardyn.Lattice((4, 8, 4, 8)).layout(32).lanes)"
    )
    run_file, expected = alone
    assert python("-c", script, run_file, tmp_path).out.split()[-1] == "16"
    assert chain(tmp_path) == expected
