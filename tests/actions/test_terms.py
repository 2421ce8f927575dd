"""The checks that every term of the action has to pass."""

import numpy as np
import pytest

import pardyn
from pardyn import CG, GaugeAction, TwoFlavour, Wilson
from pardyn.gauge.links import algebra_space
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from tests import reference

TIGHT = {"force_solver": CG(1e-14), "action_solver": CG(1e-13)}
GAUGE = {name: GaugeAction(2.5, name) for name in ("wilson", "symanzik", "iwasaki", "dbw2")}
FERMION = {
    "two wilson flavours": TwoFlavour(Wilson(mass=-0.3), "q", **TIGHT),
    "antiperiodic in space": TwoFlavour(Wilson(kappa=0.12, boundary=(-1, -1, 1, 1)), "q", **TIGHT),
}
TERMS = GAUGE | FERMION
NOISE = Noise(1, 1)


def moved(links, momenta, time):
    links = links.copy()
    links.drift(momenta, time)
    return links


@pytest.mark.parametrize("name", TERMS)
def test_force_equals_finite_difference(name, formula_links):
    term, space = TERMS[name], algebra_space(formula_links.lattice)
    term.refresh(formula_links, NOISE)
    force, direction, h = Field.zero(space), Noise(2, 1).gaussian(space), 1e-3
    term.add_force(force, formula_links, 1.0)
    values = [term.value(moved(formula_links, direction, k * h)) for k in (-2, -1, 1, 2)]
    assert force.dot(direction) == pytest.approx(np.dot(values, [1, -8, 8, -1]) / (12 * h), rel=1e-8)


@pytest.mark.parametrize("name", TERMS)
def test_gauge_invariance(name, formula_links, formula_array):
    term, g = TERMS[name], reference.random_su3(formula_array.shape[:4], seed=3)
    term.refresh(formula_links, NOISE)
    before = term.value(formula_links)
    if name in FERMION:
        term.phi.write(np.einsum("tzyxab,tzyx...b->tzyx...a", g, reference.spinors(term.phi)).copy().view(float))
    rotated = pardyn.GaugeField.from_array(formula_links.lattice, reference.gauge_transform(formula_array, g))
    assert term.value(rotated) == pytest.approx(before, rel=1e-12)


@pytest.mark.parametrize("name", FERMION)
def test_heatbath_gives_the_norm_of_the_noise(name, formula_links):
    term = TERMS[name]
    eta = NOISE.gaussian(term.fermion.on(formula_links).space).read()
    assert [term.refresh(formula_links, NOISE), term.value(formula_links)] == pytest.approx(
        [(eta**2).sum()] * 2, rel=1e-12
    )


@pytest.mark.parametrize("name", TERMS)
def test_reversibility(name, formula_links, formula_array):
    hmc = pardyn.HMC([pardyn.Level([TERMS[name]], "omelyan", 4)], length=0.5)
    TERMS[name].refresh(formula_links, NOISE)
    momenta = Noise(2, 1).gaussian(algebra_space(formula_links.lattice), variance=1.0)
    hmc.integrate(formula_links, momenta)
    assert np.abs(formula_links.local_array() - formula_array).max() > 0.1
    momenta.assign(momenta, -1.0)
    hmc.integrate(formula_links, momenta)
    assert np.abs(formula_links.local_array() - formula_array).max() < 1e-12


@pytest.mark.parametrize(("name", "c1"), [("wilson", 0), ("symanzik", -1 / 12), ("iwasaki", -0.331), ("dbw2", -1.4067)])
def test_gauge_action_against_numpy(name, c1, formula_links, formula_array):
    plaquettes, rectangles = (768 * 6 * n * (1 - reference.wilson_loop(formula_array, n)) for n in (1, 2))
    expected = 2.5 * ((1 - 8 * c1) * plaquettes + c1 * rectangles)
    assert GAUGE[name].value(formula_links) == pytest.approx(expected, rel=1e-13)
