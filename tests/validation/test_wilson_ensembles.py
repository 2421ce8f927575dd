"""Open, regulated and twisted ensembles against openQCD's and tmLQCD's. `docs/validation.md` has the results."""

import pytest

import pardyn
from tests.validation.ensembles import OPENQCD_WILSON, deviation, ensemble, run

pytestmark = pytest.mark.validate

LARGEST_ERROR = 5e-4
OPENQCD_OPEN, TMLQCD = (0.51550, 0.00044), (0.58228, 0.00047)

# The physics of the run that openQCD made, on 4³ × 8.
INPUT = """
[Lattice parameters]
beta 3.8
c0 1.6666666666666667
kappa 0.137 0.133
isw 1
csw 1.955242
[Boundary conditions]
type 0
cG 1.1
cF 1.1
[HMC parameters]
actions 0 1 2 3
mu 0.5 0.7071067811865476
nlv 2
tau 2.0
[Level 0]
integrator OMF4
nstep 1
forces 0
[Level 1]
integrator OMF2
lambda 0.19
nstep 8
forces 1 2 3
[Action 0]
action ACG
[Action 1]
action ACF_TM1_EO_SDET
im0 0
imu 0
[Action 2]
action ACF_TM2_EO
im0 0
imu 0 1
[Action 3]
action ACF_RAT_SDET
im0 1
irat 0 0 7
[Rational 0]
degree 8
range 0.1 9
"""
LOOSE = {"force_tolerance": 1e-4, "force_approximation": 1e-2, "action_tolerance": 1e-8, "action_approximation": 1e-8}
TWISTED = [
    {"name": "light", "kappa": 0.137, "csw": 1.5, "twisted_mass": 0.05},
    {"name": "heavy", "kappa": 0.137, "csw": 1.5, "twisted_mass": 0.15, "twisted_split": 0.1},
]


def assert_agrees(averages, name, theirs):
    assert averages[name]["error"] < LARGEST_ERROR
    assert deviation(averages[name], *theirs) < 3
    assert deviation(averages["exp_minus_delta_h"], 1) < 3


def test_open_boundaries_with_the_regulator(tmp_path):
    (tmp_path / "qcd1.in").write_text(INPUT)
    pardyn.import_run(tmp_path / "qcd1.in", tmp_path / "run.toml", shape=(4, 4, 4, 8), overwrite=True)
    hmc = {"trajectories": 2600, "start": "cold", "thermalisation": 30, "save_every": 0, **LOOSE}
    measure = {"every": 20, "observables": ["reweighting"], "tolerance": 1e-4, "weight_sources": 4}
    settings = {f"hmc.{key}": value for key, value in hmc.items()} | {"measure": measure}
    pardyn.generate(tmp_path / "run.toml", tmp_path / "out", settings)
    print(report := pardyn.report(tmp_path / "out"))
    assert_agrees(report["observables"], "plaquette_unweighted", OPENQCD_OPEN)


def test_twisted_clover(tmp_path):
    report = ensemble(tmp_path, run(1.9, TWISTED, 1800, 7, {"gauge.action": "iwasaki"}, **LOOSE))
    assert_agrees(report["observables"], "plaquette", TMLQCD)


def test_reweighting_undoes_the_regulator(tmp_path):
    """The reference has no regulator, and pardyn's runs without one agree with it. Without its weights, this fails."""
    light = {"name": "light", "kappa": 0.150, "twisted_regulator": 0.95}
    measure = {"observables": ["reweighting"], "tolerance": 1e-4, "weight_sources": 3, "weight_factors": 3}
    averages = ensemble(tmp_path, run(5.6, [light], 4000, 4, {"measure": measure}))["observables"]
    assert_agrees(averages, "plaquette", OPENQCD_WILSON)
    assert deviation(averages["plaquette_unweighted"], *OPENQCD_WILSON) > 3
