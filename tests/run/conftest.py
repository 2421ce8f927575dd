import pytest

import pardyn
from tests.launch import chain, history

SMALL = """\
[lattice]
shape = [4, 4, 4, 4]

[gauge]
action = "wilson"
beta = 5.6

[[fermion]]
name = "light"
action = "wilson"
flavours = 2
kappa = 0.125

[hmc]
trajectories = 6
thermalisation = 2
length = 1.0
steps = 4
save_every = 3
start = "cold"

[measure]
every = 2
observables = ["pion"]
tolerance = 1e-6
"""


@pytest.fixture
def run_file(tmp_path):
    (tmp_path / "run.toml").write_text(SMALL)
    return tmp_path / "run.toml"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "résultats 1"


@pytest.fixture(scope="module")
def on_one_rank(run_file):
    """The chain of a module's own `run_file`."""
    pardyn.generate(run_file, run_file.parent / "out", threads=1)
    assert any(row["accepted"] == "1" for row in history(run_file.parent / "out"))
    return chain(run_file.parent / "out")
