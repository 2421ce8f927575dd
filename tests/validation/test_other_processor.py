"""The same chain on another kind of processor, such as an emulated aarch64."""

import os
import subprocess

import pytest

from tests.launch import ROOT, chain, cli, settings

OTHER = os.environ.get("PARDYN_OTHER_PYTHON")
pytestmark = [pytest.mark.validate, pytest.mark.skipif(not OTHER, reason="needs PARDYN_OTHER_PYTHON")]

QUARKS = {
    "clover": "mass = 0.5\ncsw = 1.0\nstout_rho = 0.1\nstout_steps = 1",
    "staggered": 'action = "staggered"\nflavours = 4\nmass = 0.3\nsolver = "pipelined-cg"',
}


@pytest.mark.parametrize("quarks", QUARKS)
def test_the_chain_is_the_same(quarks, tmp_path):
    (run_file := tmp_path / "run.toml").write_text(
        f'[lattice]\nshape = [4, 4, 4, 6]\n[gauge]\naction = "iwasaki"\nbeta = 2.1\n[[fermion]]\nname = "q"\n'
        f'{QUARKS[quarks]}\n[hmc]\ntrajectories = 2\nlength = 0.2\nsteps = 2\nstart = "hot"\n'
    )
    words = "run", run_file, *settings("hmc.seed=3"), "--threads", "1", "--out"
    assert cli(*words, tmp_path / "here").status == 0
    subprocess.run([OTHER, "-m", "pardyn", *words, tmp_path / "there"], cwd=ROOT, check=True)
    assert chain(tmp_path / "there") == chain(tmp_path / "here")
