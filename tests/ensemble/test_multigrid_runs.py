"""Multigrid and the choice of solvers in run files, with every command."""

import tomllib
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w

import pardyn
from pardyn.lattice.grid import choose_grid
from pardyn.lattice.memory import allocate
from pardyn.lattice.noise import Noise
from pardyn.simd.target import has_feature
from pardyn.solvers.auto import Auto
from pardyn.solvers.multigrid import Multigrid
from tests.launch import cli, everything, history, long, pardyn_process, refused, run_in_jobs, settings

# Its blocks are 2x2x1x3, so two ranks along x leave each a single one along that axis.
RUN = """
[lattice]
shape = [4, 4, 2, 12]
[gauge]
beta = 5.6
[[fermion]]
name = "light"
kappa = 0.122
csw = 1.5
hasenbusch_twisted = [0.8]
solver = "multigrid"
vectors = 8
[hmc]
trajectories = 3
thermalisation = 1
steps = 3
length = 0.3
save_every = 1
force_tolerance = 1e-6
chronological = 2
[measure]
every = 3
observables = ["condensate"]
tolerance = 1e-6
"""
FIELD = "wilson_b5.6_k0.156_8x8x8x8.nersc"
PLAIN = RUN.replace('solver = "multigrid"\nvectors = 8\n', "")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(RUN)
    (tmp_path / "plain.toml").write_text(PLAIN)
    return tmp_path


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("runs")).joinpath("run.toml").write_text(RUN)
    pardyn.generate(folder / "run.toml", folder / "out", threads=1)
    return folder / "out"


@pytest.mark.parametrize("jobs", [{1: "1,1,1,2", 3: "2,1,1,1"}, long({2: "2,1,1,2", 3: "2,2,1,1"})])
def test_the_same_chain_on_any_ranks_and_across_restarts(jobs, done, here):
    run_in_jobs(here / "run.toml", here / "out", jobs)
    assert everything(here / "out") == everything(done)


def test_the_same_chain_on_threads(done, here):
    assert cli("run", "run.toml", "--out", "out", "--threads", "2").status == 0
    assert everything(here / "out") == everything(done)


def test_the_chain_is_that_of_cg_to_within_the_tolerance(done, here):
    pardyn.generate("plain.toml", "out", threads=1)
    for ours, theirs in zip(history(done), history(here / "out"), strict=True):
        assert float(ours["plaquette"]) == pytest.approx(float(theirs["plaquette"]), abs=1e-6)
        assert float(ours["delta_h"]) == pytest.approx(float(theirs["delta_h"]), abs=1e-3)
        assert int(ours["iterations"]) < int(theirs["iterations"])


@pytest.mark.validate
def test_diagnose_passes(done, here):
    tight = settings("hmc.force_tolerance=1e-9", "hmc.steps=8")
    assert cli("diagnose", "run.toml", "--from", done, "--json", *tight).json()["passed"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--ranks", "1,1,1,3"], ["fermion[0].solver", "cuts", "2x2x1x3", "t: 1, 2)"]),
        (settings("fermion.block=2,2,1,4"), ["fermion[0].block", "t extent 12", "1, 2, 3, 6"]),
        (settings("fermion.block=2,2"), ["fermion[0].block", "four"]),
        (settings("fermion.vectors=20"), ["fermion[0].vectors", "multiple of 8"]),
        (settings("fermion.solver=cg"), ["vectors", '"multigrid"']),
        (settings("fermion.solver=DFL_SAP_GCR"), ["multigrid"]),
        (settings("measure.solver=multigrid", "measure.block=4,2,1,3"), ["measure.block", "x extent 4"]),
    ],
)
def test_bad_input(options, words, here):
    assert refused(cli("run", "run.toml", "--dry-run", *options), *words)


def test_other_fermions_are_refused(here):
    Path("bad.toml").write_text(PLAIN.replace("kappa = 0.122\ncsw = 1.5\nhasenbusch_twisted = [0.8]", "mass = 0.1"))
    staggered = settings("fermion.action=staggered")
    for table in ("fermion", "measure"):
        outcome = cli("run", "bad.toml", "--dry-run", *staggered, "--set", f"{table}.solver=multigrid")
        assert refused(outcome, "solver", "Wilson-type", '"auto"')


def test_the_default_grid_keeps_the_blocks_whole_if_that_costs_little():
    assert choose_grid((8, 8, 8, 8), 4).ranks == (1, 1, 2, 2, 1)
    assert choose_grid((24, 24, 24, 48), 8).local_shape == (24, 24, 12, 12)


def test_a_run_of_an_earlier_release_keeps_cg(here):
    def solver():
        return tomllib.loads(Path("out/resolved.toml").read_text())["fermion"][0]["solver"]

    pardyn.generate("plain.toml", "out", {"hmc.trajectories": 1}, threads=1)
    assert solver() == "auto"
    with h5py.File("out/checkpoint.h5", "r+") as file:
        stored = tomllib.loads(file.attrs["run_file"])
        del stored["fermion"][0]["solver"]
        file.attrs["run_file"] = tomli_w.dumps(stored)
    for trajectories in (2, 3):
        assert (
            ".solver" not in cli("run", "plain.toml", "--out", "out", "--set", f"hmc.trajectories={trajectories}").out
        )
        assert solver() == "cg"
    changed = settings("hmc.trajectories=4", "fermion.solver=auto")
    assert "fermion.light.solver" in cli("run", "plain.toml", "--out", "out", *changed).out
    assert solver() == "auto"


def test_the_plan_counts_the_memory_of_multigrid(here):
    large = "--dry-run", "--json", *settings("lattice.shape=32,32,32,64", "measure.every=0")
    plain = cli("run", "plain.toml", *large).json()
    certain = cli("run", "plain.toml", *large, "--set", "fermion.solver=multigrid").json()
    assert "multigrid_memory" not in certain
    assert certain["memory_per_rank"] == pytest.approx(plain["memory_per_rank"] + plain["multigrid_memory"], rel=0.02)


@pytest.mark.validate
def test_its_memory_is_what_it_takes(gauge_files, monkeypatch):
    def taken(solver):
        links = pardyn.read_links(gauge_files / FIELD)
        m = pardyn.Wilson(kappa=0.13, csw=1.0).on(links)
        solver(m.normal, Noise(1, 1).gaussian(m.space))
        return sum(sizes.pop() for _ in range(len(sizes)))

    sizes = []
    monkeypatch.setattr("pardyn.lattice.memory.allocate", lambda size: sizes.append(size) or allocate(size))
    stated = sum(Multigrid()._memory(choose_grid((8, 8, 8, 8), 1), 1))
    assert taken(Multigrid()) - taken(pardyn.CG()) == pytest.approx(stated, rel=0.2)


LIGHT = """
[lattice]
shape = [8, 8, 8, 8]
[gauge]
beta = 5.6
[[fermion]]
name = "light"
kappa = 0.156
[hmc]
trajectories = 2
steps = 2
length = 0.2
[measure]
every = 2
tolerance = 1e-8
observables = ["condensate"]
sources = 40
"""


@pytest.mark.validate
def test_auto_makes_the_same_choices_on_any_ranks_and_says_when_it_cannot(gauge_files, here):
    tiled = np.tile(pardyn.read_links(gauge_files / FIELD).local_array(), (3, 1, 1, 1, 1, 1, 1))
    pardyn.write_links(start := here / "start.h5", pardyn.GaugeField.from_array(pardyn.Lattice((8, 8, 8, 24)), tiled))
    text = LIGHT.replace("8, 8]", "8, 24]").replace("[hmc]", f'[hmc]\nstart = "{start}"\nsave_every = 1')
    Path("light.toml").write_text(text)
    run_in_jobs(here / "light.toml", here / "one", {2: "1,1,1,1"})
    run_in_jobs(here / "light.toml", here / "many", {1: "1,1,2,2", 2: "1,2,1,1"})
    assert everything(here / "many") == everything(here / "one")
    links, solver = pardyn.read_links(start), Auto()
    pardyn.condensate(links, pardyn.Wilson(kappa=0.156), solver, sources=40)
    assert solver._subspace.is_for(pardyn.Wilson(kappa=0.156).on(links))
    outcome = pardyn_process("measure", start, "--with", "light.toml", "--ranks", "1,1,1,4", ranks=4)
    assert (outcome.status, outcome.err.count("cuts the multigrid blocks")) == (0, 1)


@pytest.mark.validate
def test_tune_leaves_a_solver_that_does_not_pay(gauge_files, here):
    Path("light.toml").write_text(LIGHT.replace("kappa = 0.156", 'kappa = 0.15\nsolver = "multigrid"'))
    options = "--from", gauge_files / FIELD, "--samples", "4", "--json"
    tuned = cli(
        "tune", "light.toml", "--out", "tuned.toml", "--set", "hmc.length=0.3", "--set", "hmc.steps=2", *options
    )
    assert tuned.json()["after"]["fermions"][0]["solver"] == "auto"
    assert tomllib.loads(Path("tuned.toml").read_text())["fermion"][0]["solver"] == "auto"


@pytest.mark.validate
@pytest.mark.skipif(not has_feature("avx2"), reason="needs a processor that can run both targets")
def test_the_same_chain_on_narrower_vectors(done, here):
    narrow = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse4.2,+avx,+fma"}
    assert pardyn_process("run", "run.toml", "--out", "out", env=narrow).status == 0
    assert everything(here / "out") == everything(done)


@pytest.mark.validate
@pytest.mark.parametrize("kappa", [0.15, 0.154, 0.156, 0.158, 0.16])
def test_auto_is_near_the_best_for_a_propagator_on_a_small_lattice(kappa, gauge_files):
    links = pardyn.read_links(gauge_files / FIELD)
    ours, *others = (
        links.lattice.work_of(partial(pardyn.pion, links, pardyn.Wilson(kappa=kappa), make(1e-10)))
        for make in (Auto, pardyn.CG, pardyn.BiCGStab, Multigrid)
    )
    assert ours < 1.2 * min(others)
