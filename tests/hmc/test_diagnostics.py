from math import acosh, log

import pytest

import pardyn


class Scaled(pardyn.Term):
    """A user's term, whose force can be wrong."""

    name = "scaled"

    def __init__(self, factor):
        self.factor, self.gauge = factor, pardyn.GaugeAction(5.0)

    def value(self, links):
        return self.gauge.value(links)

    def add_force(self, force, links, weight):
        self.gauge.add_force(force, links, weight * self.factor)


def test_force_error_is_the_relative_error(formula_links):
    assert pardyn.force_error(Scaled(1.0), formula_links) < 1e-9
    assert 0.99e-3 < pardyn.force_error(Scaled(1.001), formula_links) < 4e-3  # one direction is random


@pytest.mark.parametrize("omega_step", [1.5, 2.05])
def test_liapunov_exponent_of_the_free_field(omega_step):
    """Its highest mode has ω² = 8β/3, and a leapfrog step beyond 2/ω stretches that by exp(2 arcosh(ωδτ/2))."""
    beta, links = 6e12, pardyn.GaugeField.cold(pardyn.Lattice((4, 4, 4, 4)))
    step = omega_step / (8 * beta / 3) ** 0.5
    hmc = pardyn.HMC([pardyn.Level([pardyn.GaugeAction(beta)], "leapfrog")])
    found = pardyn.liapunov(hmc, links, step, time=23.5 * step)
    linear = log(2) / 12  # gauge modes drift freely, from step 12 to step 24
    assert found.exponent * step == pytest.approx(max(2 * acosh(max(omega_step / 2, 1)), linear), abs=0.02)
    assert pardyn.plaquette(links) == 1


def test_bad_arguments(formula_links):
    with pytest.raises(pardyn.InputError, match="step"):
        pardyn.liapunov(pardyn.HMC([pardyn.Level([pardyn.GaugeAction(1.0)])]), formula_links, 0.0)
