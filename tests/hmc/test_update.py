import numpy as np
import pytest
from scipy import integrate, stats

import pardyn
from pardyn import HMC, GaugeAction, GaugeField, Lattice, Level
from pardyn.gauge.links import algebra_space
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from tests.launch import long


def one_plaquette(beta):
    """⟨Re tr/3⟩ of a single SU(3) matrix with weight exp(β Re tr/3), by Weyl's formula."""

    def weight(a, b, power):
        trace = (np.cos(a) + np.cos(b) + np.cos(a + b)) / 3
        return (np.sin((a - b) / 2) * np.sin(a + b / 2) * np.sin(b + a / 2)) ** 2 * np.exp(beta * trace) * trace**power

    norm, moment = (integrate.dblquad(weight, -np.pi, np.pi, -np.pi, np.pi, args=(power,))[0] for power in (0, 1))
    return moment / norm


def strong_coupling_deviation(steps=5, length=1.5, kind=HMC, **options):
    """In standard deviations. At β = 1.5 the plaquettes are independent up to 4u⁵ = 3·10⁻⁵; the step is coarse."""
    links = GaugeField.hot(Lattice((4, 4, 4, 4)), seed=1)
    hmc, values = kind([Level([GaugeAction(1.5)], "leapfrog", steps)], length=length, **options), []
    for trajectory in range(5000):
        hmc.update(links, trajectory, warm_up=trajectory < 10)
        values.append(pardyn.plaquette(links))
    mean = pardyn.estimate(values[100:])
    return abs(mean.mean - one_plaquette(1.5)) / mean.error


PARTIAL = {"steps": 1, "length": 0.35, "refresh_angle": 0.25}


@pytest.mark.parametrize("options", [long({}), long({"acceptance": "barker", "length_jitter": 0.3}), PARTIAL], ids=str)
def test_strong_coupling_plaquette(options):
    assert strong_coupling_deviation(**options) < 3


@pytest.mark.validate
def test_partial_refresh_is_wrong_without_the_flip():
    class WithoutFlip(HMC):
        def update(self, *arguments, **options):
            if not super().update(*arguments, **options).accepted:
                self.momenta.assign(self.momenta, -1.0)

    assert strong_coupling_deviation(kind=WithoutFlip, **PARTIAL) > 4


def test_lengths_and_acceptance_rules(monkeypatch):
    """With no force δH is 0, which Metropolis always accepts and Barker half of the time."""
    lengths, links = [], GaugeField.cold(Lattice((2, 2, 2, 2)))
    monkeypatch.setattr(HMC, "integrate", lambda _, __, ___, length, ____: lengths.append(length))
    for acceptance, expected in (("metropolis", 1), ("barker", 0.5)):
        hmc = HMC([Level([GaugeAction(0)])], length=2, length_jitter=0.25, acceptance=acceptance)
        assert np.mean([hmc.update(links, n).accepted for n in range(600)]) == pytest.approx(expected, abs=0.06)
    assert stats.kstest(lengths[:600], stats.uniform(1.5, 1).cdf).pvalue > 0.01


def test_force_norms_against_numpy(formula_links):
    gauge, force = GaugeAction(5.6), Field.zero(algebra_space(formula_links.lattice))
    gauge.add_force(force, formula_links, 1.0)
    sizes = np.linalg.norm(force.read().reshape(-1, 8), axis=1)
    (row,) = HMC([Level([gauge])]).update(formula_links, 1).forces
    assert (row["l2"], row["linf"]) == pytest.approx((np.sqrt(np.mean(sizes**2)), sizes.max()))


def test_the_chronological_guess_saves_iterations_and_costs_reversibility(formula_links):
    def there_and_back(depth):
        accuracy = pardyn.Accuracy(force_tolerance=1e-7, precision="double", chronological=depth)
        hmc = HMC(
            [Level([pardyn.Quarks(pardyn.Wilson(mass=-0.3), "q", accuracy=accuracy)], "leapfrog", 10)], length=0.2
        )
        links, momenta = formula_links.copy(), Noise(2, 1).gaussian(algebra_space(formula_links.lattice))
        hmc.terms[0].refresh(links, Noise(1, 1))
        for _ in range(2):
            hmc.integrate(links, momenta)
            momenta.assign(momenta, -1.0)
        return hmc.terms[0].iterations, np.abs(links.read() - formula_links.read()).max()

    (plain, exact), (guessed, inexact) = there_and_back(0), there_and_back(4)
    assert guessed < 0.8 * plain
    assert exact < 1e-13 < 1e-10 < inexact < 1e-6


@pytest.mark.validate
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
        (lambda: HMC([]), "no term"),
        (lambda: HMC([Level([GaugeAction(1)]), Level([GaugeAction(2)])]), "twice"),
        (lambda: HMC([Level([GaugeAction(1)])], length=0), "length"),
        (lambda: HMC([Level([GaugeAction(1)])], seed=-1), "seed"),
        (lambda: HMC([Level([GaugeAction(1)])], refresh_angle=45), "refresh_angle"),
        (lambda: HMC([Level([GaugeAction(1)])], length_jitter=1), "length_jitter"),
        (lambda: Level([pardyn.Wilson(mass=0)]), "Quarks"),
        (lambda: GaugeAction(np.nan), "beta"),
        (lambda: GaugeAction(1, "iwasaki", c1=0.0), "c1"),
    ],
)
def test_bad_arguments(make, key):
    with pytest.raises(pardyn.InputError, match=key):
        make()
