"""Predictions of the shadow Hamiltonian against real chains on 4⁴. `docs/validation.md` has the results."""

import numpy as np
import pytest

import pardyn
from pardyn import HMC, Level, Quarks, Scheme
from tests.validation.ensembles import RUN, deviation
from tests.validation.test_ensembles import OPENQCD_WILSON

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
    brackets, misses = pardyn.poisson_brackets(links, forces, 200), []
    for seed, (name, levels) in enumerate(integrators(*forces).items(), 2):
        hmc = HMC(levels, seed=seed)
        delta_h = np.array([hmc.update(links, n, thermalising=True).delta_h for n in range(800)])
        measured, predicted = pardyn.estimate(np.exp(-np.maximum(delta_h, 0))), brackets.acceptance(levels)
        print(f"{name:20} predicted {predicted:.3f}, measured {measured.mean:.3f} ± {measured.error:.3f}")
        if predicted > 0.5:  # below that, orders beyond δτ⁴ can matter
            misses.append(abs(predicted - measured.mean) - measured.error)
    assert len(misses) >= 6
    assert max(misses) < 0.05


def test_tuning_leaves_the_plaquette(tmp_path):
    given, tuned = tmp_path / "given.toml", tmp_path / "tuned.toml"
    given.write_text(RUN + "trajectories = 7000\n[gauge]\nbeta = 5.6\n[[fermion]]\nkappa = 0.15\n")
    print(pardyn.tune(given, tuned)["after"])
    pardyn.generate(tuned, tmp_path / "out")
    print(averages := pardyn.report(tmp_path / "out")["observables"])
    assert deviation(averages["plaquette"], *OPENQCD_WILSON["plaquette"]) < 3
    assert deviation(averages["exp_minus_delta_h"], 1) < 3
