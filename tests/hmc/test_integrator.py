import numpy as np
import pytest

import pardyn
from pardyn import HMC, Level
from pardyn.gauge.links import algebra_space
from pardyn.lattice.noise import Noise
from pardyn.markov.integrator import SCHEMES, Drift, Kick, schedule

ORDERS = {"leapfrog": 2, "omelyan": 2, "omelyan4": 4, "force-gradient": 4}
NESTINGS = [
    *([scheme] for scheme in ORDERS),
    ["omelyan", "omelyan4"],
    ["force-gradient", "omelyan4"],
    ["omelyan4", "force-gradient"],
    ["leapfrog", "omelyan", "leapfrog"],
    ["force-gradient", "force-gradient", "force-gradient"],
]


def nested(schemes, steps):
    """Two fermions and the gauge action, outermost first, spread over the levels."""
    accuracy = pardyn.Accuracy(force_tolerance=1e-14, action_tolerance=1e-13)
    terms = [pardyn.Quarks(pardyn.Wilson(mass=mass), f"{mass}", accuracy=accuracy) for mass in (-0.2, 0.5)]
    groups = np.array_split(np.array([*terms, pardyn.GaugeAction(5.6)]), len(schemes))
    levels = [
        Level(list(group), scheme, 1 if n else steps)
        for n, (group, scheme) in enumerate(zip(groups, schemes, strict=True))
    ]
    return HMC(levels, length=0.5)


@pytest.mark.parametrize("schemes", NESTINGS, ids="+".join)
def test_delta_h_falls_with_the_order_of_the_scheme(schemes, links):
    """Over three trajectories, as the leading term of a single one can happen to vanish."""
    steps = 16 if schemes == ["leapfrog"] else 8
    hmcs = nested(schemes, steps), nested(schemes, 2 * steps)
    coarse, fine = (np.linalg.norm([hmc.update(links.copy(), n).delta_h for n in range(3)]) for hmc in hmcs)
    print(f"{' + '.join(schemes)}: order {np.log2(coarse / fine):.3f}")
    assert np.log2(coarse / fine) == pytest.approx(min(ORDERS[scheme] for scheme in schemes), abs=0.1)


@pytest.mark.parametrize("schemes", NESTINGS, ids="+".join)
def test_a_reversed_trajectory_returns(schemes, links):
    hmc, moved = nested(schemes, 3), links.copy()
    for term in hmc.terms:
        term.refresh(links, Noise(1, 1))
    start = Noise(2, 1).gaussian(algebra_space(links.lattice), variance=1.0)
    momenta = start.copy()
    for _ in range(2):
        hmc.integrate(moved, momenta)
        momenta.assign(momenta, -1.0)
    errors = [np.abs(a.read() - b.read()).max() for a, b in ((moved, links), (momenta, start))]
    print(f"{' + '.join(schemes)}: links {errors[0]:.1e}, momenta {errors[1]:.1e}")
    assert max(errors) < 1e-13


def test_kicks_between_steps_are_merged():
    moves = list(schedule([(SCHEMES["omelyan"], 6), (SCHEMES["omelyan4"], 1)], 1.0))
    kicks = [[move.time for move in moves if isinstance(move, Kick) and move.level == level] for level in (0, 1)]
    drifts = [move.time for move in moves if isinstance(move, Drift)]
    assert [(len(times), sum(times)) for times in (*kicks, drifts)] == [(n, pytest.approx(1)) for n in (13, 61, 60)]
