"""Twisted, exponential, regulated and open Wilson fermions in run files, with every command."""

import json
from pathlib import Path

import numpy as np
import pytest

import pardyn
from tests.launch import cli, everything, long, refused, run_in_jobs, settings

# Of a separate sparse-matrix code, on the formula field. openQCD has the first five to 4·10⁻¹³.
PIONS = {
    ("mass = -0.1, twisted_mass = 0.2", "periodic", (0, 0, 0, 0)):
        [0.9799231097050307, 0.06731819230202711, 0.013280766273065646, 0.004733109068457499,
         0.003047404143439632, 0.004631900259543917, 0.013299383692485543, 0.06378214845478189],
    ("mass = 0.1, csw = 1.3, twisted_mass = -0.1", "periodic", (0, 0, 0, 0)):
        [0.9143328737521219, 0.05936638016412776, 0.011144417865558141, 0.0036682103985132036,
         0.0022002740939585357, 0.003399157565626619, 0.010462825008898231, 0.05420977260744587],
    ("mass = 0.1, csw = 1.3, clover = 'exponential'", "periodic", (0, 0, 0, 0)):
        [0.9054557027911251, 0.05720182333142513, 0.010433535456797734, 0.003340950613333425,
         0.0019755447170165946, 0.0031122646795310157, 0.009891642431003624, 0.05256104935770006],
    ("mass = 0.1, csw = 1.3, cf = 1.1", "open", (0, 0, 0, 1)):
        [0.8851284082043896, 0.054141924464119626, 0.010338235807536622, 0.0030893822048309694,
         0.001166900338068197, 0.0003937488155149997, 0.0, 0.0],
    ("mass = 0.1, csw = 1.3, clover = 'exponential', cf = 0.9", "open", (3, 1, 2, 5)):
        [0.9208142080704984, 0.061609317806420885, 0.0, 0.0,
         0.001183610077061194, 0.0030341655455907524, 0.010284665132373335, 0.057300941513779485],
    ("mass = 0.1, csw = 1.3", "periodic", (3, 1, 2, 5)):
        [0.936247766880167, 0.05903654665814016, 0.011221856863364948, 0.0038777948142349507,
         0.002496902841289402, 0.0038854804759002135, 0.011260026439239195, 0.060046708298664715],
}  # fmt: skip
OPEN = """
[lattice]
shape = [4, 2, 2, 12]
time_boundary = "open"
[gauge]
action = "symanzik"
beta = 4.2
cg = 1.1
[[fermion]]
name = "light"
kappa = 0.125
csw = 1.5
clover = "exponential"
cf = 1.1
twisted_regulator = 0.2
hasenbusch_twisted = [0.8]
[[fermion]]
name = "strange"
flavours = 1
kappa = 0.115
csw = 1.5
clover = "exponential"
cf = 1.1
[hmc]
trajectories = 3
thermalisation = 1
steps = 4
length = 0.6
save_every = 1
force_tolerance = 1e-6
force_approximation = 1e-4
[measure]
every = 3
observables = ["pion", "reweighting", "sign", "flow", "plaquette-by-time"]
source = [1, 0, 1, 7]
tolerance = 1e-6
weight_sources = 2
flow_time = 0.1
"""
TWISTED = """
[lattice]
shape = [4, 2, 2, 12]
[gauge]
action = "iwasaki"
beta = 2.2
[[fermion]]
name = "light"
kappa = 0.125
csw = 1.5
twisted_mass = 0.1
hasenbusch_twisted = [0.6]
[[fermion]]
name = "heavy"
kappa = 0.125
csw = 1.5
twisted_mass = 0.5
twisted_split = 0.2
[hmc]
trajectories = 3
thermalisation = 1
steps = 4
length = 0.6
save_every = 1
force_tolerance = 1e-6
force_approximation = 1e-4
[measure]
every = 3
observables = ["condensate"]
tolerance = 1e-6
"""
RUNS = {"open": OPEN, "twisted": TWISTED}


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in RUNS.items():
        (tmp_path / f"{name}.toml").write_text(text)
    return tmp_path


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """Each run on one rank, made when it is first asked for."""
    folder = tmp_path_factory.mktemp("runs")

    def run(name):
        if not (out := folder / name).exists():
            (folder / f"{name}.toml").write_text(RUNS[name])
            pardyn.generate(folder / f"{name}.toml", out, threads=1)
        return out

    return run


@pytest.mark.parametrize(("keys", "boundary", "source"), PIONS)
def test_pions(keys, boundary, source, formula_links, here):
    """The file is periodic, and an open lattice ignores the links that leave its last slice."""
    pardyn.write_links("links.h5", formula_links)
    text = f'[lattice]\ntime_boundary = "{boundary}"\n[[fermion]]\nname = "q"\n{keys.replace(", ", chr(10))}\n'
    Path("with.toml").write_text(f"{text}[measure]\nsource = {list(source)}")
    (found,) = cli("measure", "links.h5", "--with", "with.toml", "--json").json()
    assert found["fermions"]["q"]["pion"] == pytest.approx(PIONS[keys, boundary, source], rel=1e-8, abs=0)
    assert found["plaquette"] == pytest.approx(0.5764987698035606 if boundary == "open" else 0.5777627165028915, 1e-12)


@pytest.mark.parametrize("keys", ["action = 'staggered'", "action = 'domain-wall'\nls = 4", "csw = 1.0"])
def test_correlators_move_with_the_source(keys, here):
    links, source = pardyn.GaugeField.hot(pardyn.Lattice((2, 2, 2, 4)), 1), (1, 0, 1, 3)
    moved = np.roll(links.local_array(), [-x for x in source[::-1]], range(4))
    pardyn.write_links("links.h5", links)
    pardyn.write_links("moved.h5", pardyn.GaugeField.from_array(links.lattice, moved))
    wanted = ["mesons", "residual-mass"] if "wall" in keys else ["mesons"]
    Path("with.toml").write_text(f"[[fermion]]\nname = 'q'\nmass = 0.4\n{keys}\n[measure]\nobservables = {wanted}")
    (own,) = cli("measure", "links.h5", "--with", "with.toml", "--json", "--set", f"measure.source={[*source]}").json()
    (there,) = cli("measure", "moved.h5", "--with", "with.toml", "--json").json()
    ours, expected = ({**found["fermions"]["q"], **found["fermions"]["q"]["mesons"]} for found in (own, there))
    for name in {"pion", "j5q", "residual_mass", *ours["mesons"]} & ours.keys():
        assert ours[name] == pytest.approx(expected[name], abs=1e-10), name


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("jobs", [{1: "1,1,1,3", 2: "2,1,1,1", 3: "1,1,1,2"}, long({2: "2,1,1,2", 3: "1,1,1,6"})])
def test_the_same_chain_on_any_ranks_and_across_restarts(name, jobs, done, here):
    run_in_jobs(here / f"{name}.toml", here / "out", jobs)
    assert everything(here / "out") == everything(done(name))
    assert pardyn.report("out")["acceptance"] > 0


@pytest.mark.parametrize("name", RUNS)
def test_the_same_chain_on_threads(name, done, here):
    assert cli("run", f"{name}.toml", "--out", "out", "--threads", "2").status == 0
    assert everything(here / "out") == everything(done(name))


def test_a_run_s_measurements_are_those_of_its_files(done, here):
    (stored,) = map(json.loads, (done("open") / "measurements.jsonl").read_text().splitlines())
    (found,) = cli("measure", done("open") / "configs/000003.h5", "--with", "open.toml", "--json").json()
    assert all(found[key] == stored[key] for key in ("plaquette", "plaquette_by_time", "flow", "fermions"))
    assert [sorted(found["fermions"][name].keys() & {"sign", "log_weight"}) for name in ("light", "strange")] == [
        ["log_weight"], ["sign"]
    ]  # fmt: skip
    assert len(found["flow"]["energy_by_time"]) == 12
    assert cli("measure", done("open") / "configs/000003.h5", "--json").json()[0]["plaquette"] == found["plaquette"]
    assert "log_weight of light" in cli("measure", done("open") / "checkpoint.h5", "--with", "open.toml").out
    assert cli("report", done("open")).status == 0


def test_files_of_a_regulated_run_know_that_they_need_weights(done, here):
    assert cli("measure", done("open"), "--out", "bare").status == 0
    assert not cli("report", "bare", "--json").json()["final"]
    assert cli("measure", done("open"), "--with", "open.toml", "--out", "weighted").status == 0
    report = cli("report", "weighted", "--json").json()
    assert (report["final"], report["weights"]["applied"]) == (True, ["log_weight.light", "sign.strange"])


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("open", ["measure.source=0,0,0,0"], ["measure.source", "open boundary", "from 1 to 10"]),
        ("open", ["measure.source=0,0,0,11"], ["measure.source", "open boundary"]),
        ("open", ["measure.source=4,0,0,1"], ["measure.source", "no site"]),
        ("open", ["measure.source=0,0,1"], ["measure.source", "x, y, z, t"]),
        ("open", ["lattice.time_boundary=periodic"], ["cg", 'time_boundary = "open"']),
        ("open", ["lattice.time_boundary=periodic", "gauge.cg=1"], ["cf", 'time_boundary = "open"']),
        ("open", ["lattice.time_boundary=sf"], ["time_boundary", "open"]),
        ("open", ["lattice.shape=4,4,4,2"], ["time_boundary", "4 or more"]),
        ("open", ["gauge.cg=0"], ["cg"]),
        ("open", ["fermion.light.csw=0"], ["csw", "exponential"]),
        ("open", ["fermion.light.csw=100"], ["csw", "at most 8"]),
        ("open", ["fermion.light.clover=cubic"], ["clover", "exponential"]),
        ("open", ["fermion.light.flavours=1"], ["twisted_regulator", "flavours = 2"]),
        ("open", ["fermion.light.twisted_mass=0.1"], ["twisted_regulator", "Remove"]),
        ("open", ["fermion.light.twisted_regulator=-0.1"], ["twisted_regulator"]),
        ("open", ["fermion.light.hasenbusch_twisted=0.1"], ["hasenbusch_twisted", "0.2"]),
        ("open", ["fermion.light.hasenbusch_twisted=0.9,0.8"], ["hasenbusch_twisted", "order"]),
        ("open", ["fermion.strange.regulator_form=shift"], ["regulator_form", "twisted_regulator"]),
        ("open", ["fermion.strange.flavours=2"], ["sign", "odd number"]),
        ("open", ["fermion.light.twisted_regulator=0"], ["reweighting", "twisted_regulator"]),
        ("open", ["hmc.algorithm=r", "fermion.light.hasenbusch_twisted=[]"], ["twisted_regulator", "R algorithm"]),
        ("twisted", ["fermion.heavy.flavours=1"], ["twisted_split", "flavours = 2"]),
        ("twisted", ["fermion.heavy.twisted_split=4"], ["twisted_split"]),
        ("twisted", ["fermion.light.twisted_mass=nan"], ["twisted_mass"]),
    ],
)
def test_bad_input(name, changes, words, here):
    assert refused(cli("run", f"{name}.toml", "--out", "out", *settings(*changes)), *words)
    assert not (here / "out").exists()


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ("[gauge]\nbeta = 6\n[[fermion]]\naction = 'hisq'\nmass = 0.1", ["fermion[0].action", "open boundaries"]),
        ("[gauge]\nbeta = 6\n[[fermion]]\naction = 'overlap'\nmass = 0.1", ["fermion[0].action", "open boundaries"]),
        ("[gauge]\nbeta = 6\naction = 'one-loop-symanzik'\nu0 = 0.9", ["gauge.action", "open boundaries"]),
        ("[gauge]\nbeta = 6\n[[fermion]]\naction = 'staggered'\nmass = 1\ntwisted_mass = 1", ['action = "wilson"']),
        ("[gauge]\nbeta = 6\n[[fermion]]\nmass = 0.1\n[measure]", ["source = [0, 0, 0, 1]"]),
    ],
)
def test_what_has_no_meaning_on_an_open_lattice(tables, words, here):
    Path("bad.toml").write_text(f"[lattice]\nshape = [2, 2, 2, 4]\ntime_boundary = 'open'\n{tables}")
    assert refused(cli("run", "bad.toml", "--dry-run"), *words)


def test_files_with_the_other_boundary_are_refused(done, here):
    for name, other, cure in (("open", "twisted", "periodic"), ("twisted", "open", "open")):
        outcome = cli("run", f"{name}.toml", "--out", "out", "--set", f"hmc.start={done(other)}")
        assert refused(outcome, "hmc.start", f'time_boundary = "{cure}"')
    assert refused(cli("measure", done("open"), "--with", "twisted.toml"), 'time_boundary = "open"')
    assert refused(cli("measure", done("open"), "--with", "open.toml", "--set", "measure.source=0,0,0,11"), "boundary")


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("open", "gauge.cg=1"),
        ("open", "fermion.light.cf=1"),
        ("open", "fermion.strange.clover=standard"),
        ("open", "fermion.light.twisted_regulator=0.1"),
        ("open", "fermion.light.regulator_form=shift"),
        ("open", "fermion.light.regulator_sites=all"),
        ("twisted", "lattice.time_boundary=open"),
        ("twisted", "fermion.light.twisted_mass=0"),
        ("twisted", "fermion.heavy.twisted_split=0.1"),
    ],
)
def test_a_resume_with_other_physics_is_refused(name, setting, done, here):
    assert refused(cli("run", f"{name}.toml", "--out", done(name), "--set", setting), setting.partition("=")[0])


@pytest.mark.parametrize("name", RUNS)
def test_the_plan_has_a_memory_that_grows_with_the_fields(name, here):
    large = settings("lattice.shape=32,32,32,64")
    whole = cli("run", f"{name}.toml", "--dry-run", "--json", *large).json()["memory_per_rank"]
    assert 8e3 < whole / (32**3 * 64) < 40e3


@pytest.mark.parametrize("name", [long("open"), long("twisted")])
def test_tune_and_diagnose(name, here):
    small = settings("lattice.shape=2,2,4,8", "measure.every=0", "hmc.steps=12")
    assert cli("run", f"{name}.toml", "--out", "out", *small, "--set", "hmc.trajectories=20").status == 0
    options = "--from", "out", "--json"
    tuned = cli("tune", f"{name}.toml", *small, "--out", "tuned.toml", "--samples", "4", *options).json()
    assert tuned["after"]["cost_per_accepted"] < tuned["before"]["cost_per_accepted"]
    assert cli("diagnose", "tuned.toml", *options).json()["passed"]
    assert cli("run", "tuned.toml", "--out", "out", "--set", "hmc.trajectories=21").status == 0
