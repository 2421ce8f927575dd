import numpy as np
import pytest
from scipy import integrate

import pardyn
from pardyn import HMC, GaugeAction, GaugeField, Lattice, Level
from pardyn.lattice.noise import Noise


def one_plaquette(beta):
    """⟨Re tr/3⟩ of a single SU(3) matrix with weight exp(β Re tr/3), by Weyl's formula."""

    def weight(a, b, power):
        trace = (np.cos(a) + np.cos(b) + np.cos(a + b)) / 3
        return (np.sin((a - b) / 2) * np.sin(a + b / 2) * np.sin(b + a / 2)) ** 2 * np.exp(beta * trace) * trace**power

    norm, moment = (integrate.dblquad(weight, -np.pi, np.pi, -np.pi, np.pi, args=(power,))[0] for power in (0, 1))
    return moment / norm


def strong_coupling_deviation():
    """In standard deviations. At β = 1.5 the plaquettes are independent up to 4u⁵ = 3·10⁻⁵; the step is coarse."""
    links = GaugeField.hot(Lattice((4, 4, 4, 4)), seed=1)
    hmc, values = HMC([Level([GaugeAction(1.5)], "leapfrog", 5)], length=1.5), []
    for trajectory in range(5000):
        hmc.update(links, trajectory, warm_up=trajectory < 10)
        values.append(pardyn.plaquette(links))
    mean = pardyn.estimate(values[100:])
    return abs(mean.mean - one_plaquette(1.5)) / mean.error


def test_strong_coupling_plaquette():
    assert strong_coupling_deviation() < 3


def test_strong_coupling_plaquette_is_wrong_without_the_metropolis_test(monkeypatch):
    monkeypatch.setattr(Noise, "uniform", lambda _: 0.0)
    assert strong_coupling_deviation() > 4


def test_a_rejection_keeps_the_links_and_warm_up_only_stable_trajectories(formula_lattice):
    for length, warm_up, kept in ((1.0, False, False), (1.0, True, True), (9.0, True, False)):
        links = GaugeField.cold(formula_lattice)
        result = HMC([Level([GaugeAction(6.0)], "leapfrog", 8)], length=length).update(links, 1, warm_up=warm_up)
        assert result.delta_h > 20
        assert (result.accepted, result.forced, pardyn.plaquette(links) != 1) == (kept, kept, kept)


def test_a_nan_is_an_error_and_leaves_the_links(formula_links, formula_array):
    with pytest.raises(pardyn.RunError, match="NaN"):
        HMC([Level([GaugeAction(1e200)])]).update(formula_links, 1)
    assert (formula_links.local_array() == formula_array).all()


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (lambda: Level([], "euler"), "scheme"),
        (lambda: Level([], steps=0), "steps"),
        (lambda: HMC([]), "levels"),
        (lambda: HMC([Level([GaugeAction(1)]), Level([GaugeAction(2)])]), "twice"),
        (lambda: HMC([Level([GaugeAction(1)])], length=0), "length"),
        (lambda: HMC([Level([GaugeAction(1)])], seed=-1), "seed"),
        (lambda: GaugeAction(np.nan), "beta"),
        (lambda: GaugeAction(1, "iwasaki", c1=0.0), "c1"),
    ],
)
def test_bad_arguments(make, key):
    with pytest.raises(pardyn.InputError, match=key):
        make()
