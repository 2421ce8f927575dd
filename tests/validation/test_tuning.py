"""Predictions of the shadow Hamiltonian against real chains on 4⁴. `docs/validation.md` has the results."""

from math import erfc

import numpy as np
import pytest

import pardyn
from pardyn import HMC, Level, Quarks, Scheme
from tests.validation.ensembles import OPENQCD_WILSON, RUN, deviation

pytestmark = pytest.mark.validate

ACCURACY = pardyn.Accuracy(force_tolerance=1e-6, force_approximation=1e-5)
INVERSE_LEAPFROG = Scheme([0, 1, 0], [0.5, 0.5])


def wilson():
    quarks = Quarks(pardyn.Wilson(kappa=0.15), "light", hasenbusch=[-0.3], accuracy=ACCURACY)
    return quarks.select(":0"), quarks.select(":1"), pardyn.GaugeAction(5.6)


def staggered():
    light = Quarks(pardyn.Staggered(mass=0.05), "light", 2, accuracy=ACCURACY)
    return light, Quarks(pardyn.Staggered(mass=0.25), "strange", 1, accuracy=ACCURACY), pardyn.GaugeAction(5.5)


def integrators(light, heavy, gauge):
    """None is the one that samples the brackets: Omelyan steps around fourth-order ones."""
    return {
        "leapfrog": [Level([light, heavy, gauge], "leapfrog", 10)],
        "drift first": [Level([light, heavy, gauge], INVERSE_LEAPFROG, 14)],
        "omelyan": [Level([light, heavy, gauge], "omelyan", 4)],
        "lambda = 0.23": [Level([light, heavy, gauge], Scheme.omelyan(0.23), 5)],
        "two leapfrogs": [Level([light, heavy], "leapfrog", 4), Level([gauge], "leapfrog", 3)],
        "leapfrog, omelyan": [Level([light, heavy], "leapfrog", 5), Level([gauge], "omelyan", 2)],
        "three levels": [Level([light], "leapfrog", 3), Level([heavy], "leapfrog", 2), Level([gauge], "omelyan")],
    }


@pytest.mark.parametrize("action", [wilson, staggered])
def test_predicted_acceptance(action):
    forces, links = action(), pardyn.GaugeField.hot(pardyn.Lattice((4, 4, 4, 4), threads=1), seed=1)
    warm = HMC([Level(forces[:2], steps=5), Level(forces[2:], "omelyan4")])
    for trajectory in range(100):
        warm.update(links, trajectory, warm_up=True)
    brackets, misses, series_misses = pardyn.poisson_brackets(links, forces, 200), {}, {}
    for seed, (name, levels) in enumerate(integrators(*forces).items(), 2):
        hmc = HMC(levels, seed=seed)
        delta_h = np.array([hmc.update(links, n, thermalising=True).delta_h for n in range(800)])
        measured, predicted = pardyn.estimate(np.exp(-np.maximum(delta_h, 0))), brackets.acceptance(levels)
        series = erfc(np.std(brackets.delta_h(levels), ddof=1) / 8**0.5)
        print(
            f"{name:20} series {series:.3f}, predicted {predicted:.3f}, got {measured.mean:.3f} ± {measured.error:.3f}"
        )
        misses[name], series_misses[name] = (abs(x - measured.mean) - measured.error for x in (predicted, series))
    assert max(misses.values()) < 0.05, misses
    # The tuner ranks its candidates by the series alone, which has to be as good from four outer steps on.
    assert {name for name, miss in series_misses.items() if miss >= 0.05} <= {"three levels"}


def test_tuning_leaves_the_plaquette(tmp_path):
    given, tuned = tmp_path / "given.toml", tmp_path / "tuned.toml"
    given.write_text(RUN + "trajectories = 7000\n[gauge]\nbeta = 5.6\n[[fermion]]\nkappa = 0.15\n")
    print(pardyn.tune(given, tuned)["after"])
    pardyn.generate(tuned, tmp_path / "out")
    print(averages := pardyn.report(tmp_path / "out")["observables"])
    assert deviation(averages["plaquette"], *OPENQCD_WILSON) < 3
    assert deviation(averages["exp_minus_delta_h"], 1) < 3


def lattice(shape, beta):
    return f"[lattice]\nshape = {shape}\n[gauge]\nbeta = {beta}\n[hmc]\nsave_every = 0\n"


def fermion(name, action, mass, extra=""):
    return f'[[fermion]]\nname = "{name}"\naction = "{action}"\nmass = {mass}\n{extra}\n'


SETUPS = {  # the run file, and the trajectories that measure its acceptance
    "light staggered": (
        lattice([8, 8, 8, 4], 5.15)
        + fermion("light", "staggered", 0.008)
        + fermion("strange", "staggered", 0.25, "flavours = 1"),
        200,
    ),
    "wilson": (lattice([4, 4, 4, 4], 5.6) + "[[fermion]]\nkappa = 0.15\n", 1000),
    "clover": (lattice([4, 4, 4, 8], 5.4) + "[[fermion]]\nkappa = 0.13\ncsw = 1.5\n", 600),
    "domain-wall": (lattice([4, 4, 4, 4], 5.7) + fermion("light", "domain-wall", 0.1, "ls = 4"), 600),
}


@pytest.mark.parametrize("name", SETUPS)
def test_a_tuned_file_passes_diagnose_and_keeps_its_prediction(name, tmp_path):
    (text, trajectories), given, tuned, out = SETUPS[name], tmp_path / "a.toml", tmp_path / "b.toml", tmp_path / "out"
    given.write_text(text)
    found = pardyn.tune(given, tuned, threads=1, progress=print)
    pardyn.generate(tuned, out, {"hmc.trajectories": 50 + trajectories, "hmc.thermalisation": 50}, threads=1)
    measured = pardyn.estimate(np.exp(-np.maximum(pardyn.load(out)["history"]["delta_h"][50:], 0)))
    print(found, f"measured {measured.mean:.3f} ± {measured.error:.3f}", sep="\n")
    for source in (out, None):  # neither has the links that tune checked
        checks = pardyn.diagnose(tuned, {"hmc.seed": 2}, source=source, threads=1)["checks"]
        print(*(f"{check['verdict']}: {check['text']}" for check in checks.values()), sep="\n")
        assert "fail" not in {check["verdict"] for check in checks.values()}
        assert checks["reversibility"]["verdict"] == "pass"
    assert abs(found["after"]["acceptance"] - measured.mean) < max(0.07, 2 * measured.error)
