"""The checks that every kind of term has to pass, on every operator."""

import numpy as np
import pytest

import pardyn
from pardyn import Accuracy, GaugeAction, Quarks, Staggered, Wilson
from pardyn.actions.pseudofermion import Determinant, Inverse, Ratio
from pardyn.actions.rational import Rational, RationalRatio
from pardyn.gauge.links import algebra_space
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from tests import dense, reference
from tests.reversal import assert_reverses

TIGHT = Accuracy(force_tolerance=1e-14, action_tolerance=1e-13, force_approximation=1e-12)
FERMIONS = {
    "wilson": Wilson(mass=-0.3, boundary=(-1, 1, 1, -1)),
    "clover": Wilson(mass=-0.1, csw=1.5),
    "staggered": Staggered(mass=0.2),
}
HEAVIER = 0.6
# The power of the determinant, and whether it is that of a ratio.
KINDS = {"whole": (1, False), "ratio": (1, True), "root": (3 / 8, False), "root of ratio": (1 / 4, True)}
PSEUDOFERMIONS = [f"{operator}: {kind}" for operator in FERMIONS for kind in KINDS]
GAUGE = {"wilson": 0, "symanzik": -1 / 12, "iwasaki": -0.331, "dbw2": -1.4067}
TERMS = [*GAUGE, *PSEUDOFERMIONS, "clover: determinant"]
NOISE = Noise(1, 1)
SHAPE = (4, 2, 6, 4)


def make(name):
    if name in GAUGE:
        return GaugeAction(2.5, name)
    operator, kind = name.split(": ")
    fermion, (power, is_ratio) = FERMIONS[operator], KINDS.get(kind, (0.75, False))
    quarks = Quarks(fermion, "q", power * fermion.FLAVOURS, hasenbusch=[HEAVIER] * is_ratio, accuracy=TIGHT)
    return quarks.terms[-1 if kind == "determinant" else 0]


@pytest.fixture(scope="module")
def lattice():
    return pardyn.Lattice(SHAPE)


@pytest.fixture
def links(lattice):
    return pardyn.GaugeField.from_array(lattice, reference.formula_field(SHAPE))


def moved(links, momenta, time):
    links = links.copy()
    links.drift(momenta, time)
    return links


def test_all_kinds_are_covered():
    assert {type(make(name)) for name in TERMS} == {GaugeAction, Inverse, Ratio, Rational, RationalRatio, Determinant}


@pytest.mark.parametrize("name", TERMS)
def test_force_equals_finite_difference(name, links):
    term, space = make(name), algebra_space(links.lattice)
    term.refresh(links, NOISE)
    direction, h = Noise(2, 1).gaussian(space), 4e-3
    values = [term.value(moved(links, direction, k * h)) for k in (-3, -2, -1, 1, 2, 3)]
    for _ in range(2):  # the first force of a trajectory takes its poles one by one
        force = Field.zero(space)
        term.add_force(force, links, 1.0)
        assert force.dot(direction) == pytest.approx(np.dot(values, [-1, 9, -45, 45, -9, 1]) / (60 * h), rel=1e-8)


@pytest.mark.parametrize("name", TERMS)
def test_gauge_invariance(name, links):
    term, g = make(name), reference.random_su3(SHAPE[::-1], seed=3)
    term.refresh(links, NOISE)
    before = term.value(links)
    if name in PSEUDOFERMIONS:
        term.phi.write(np.einsum("tzyxab,tzyx...b->tzyx...a", g, reference.spinors(term.phi)).copy().view(float))
    rotated = pardyn.GaugeField.from_array(links.lattice, reference.gauge_transform(links.local_array(), g))
    assert term.value(rotated) == pytest.approx(before, rel=1e-12)


@pytest.mark.parametrize("name", PSEUDOFERMIONS)
def test_heatbath_gives_the_norm_of_the_noise(name, links):
    term = make(name)
    operator, reported = term.fermion.on(links), term.refresh(links, NOISE)
    expected = (NOISE.gaussian(operator.space).read() ** 2).sum()
    if name == "staggered: whole":  # its noise is on all sites, and the odd part of D†η holds the rest
        eta, d = dense.vector(NOISE.gaussian(operator.source_space)), dense.staggered(links.local_array(), 0.2)
        odd = ~dense.is_even(SHAPE, 3)
        rest = (d.conj().T @ eta)[odd]
        expected = (eta.conj() @ eta - rest.conj() @ np.linalg.solve((d.conj().T @ d)[np.ix_(odd, odd)], rest)).real
    assert [reported, term.value(links)] == pytest.approx([expected] * 2, rel=1e-11)


@pytest.mark.parametrize("name", TERMS)
def test_reversibility(name, links):
    term, start = make(name), links.local_array()
    hmc = pardyn.HMC([pardyn.Level([term], "omelyan", 3)], length=0.4)
    term.refresh(links, NOISE)
    assert_reverses(hmc, links, start)


TINY = (2, 2, 2, 4)


def dense_operators(operator, array, mass):
    """D as the conventions give it, and the preconditioned M, or None."""
    if operator == "staggered":
        return dense.staggered(array, mass), None
    fermion = FERMIONS[operator]
    d = dense.wilson(array, mass, fermion.csw, fermion.boundary) / (4 + mass)
    e = dense.is_even(TINY, 12)
    return d, d[np.ix_(e, e)] - d[np.ix_(e, ~e)] @ np.linalg.solve(d[np.ix_(~e, ~e)], d[np.ix_(~e, e)])


@pytest.mark.parametrize("name", PSEUDOFERMIONS)
def test_action_against_a_dense_matrix_function(name):
    (operator, kind), term, array = name.split(": "), make(name), reference.formula_field(TINY)
    links, (power, is_ratio) = pardyn.GaugeField.from_array(pardyn.Lattice(TINY), array), KINDS[kind]
    term.refresh(links, NOISE)
    term.phi = Noise(5, 1).gaussian(term.phi.space)
    even = dense.is_even(TINY, term.phi.space.reals // 2)

    (d, m), (heavy_d, heavy_m) = (dense_operators(operator, array, mass) for mass in (term.fermion.mass, HEAVIER))
    a, heavy_a = (
        ((x.conj().T @ x)[np.ix_(even, even)] for x in (d, heavy_d))
        if m is None
        else (x.conj().T @ x for x in (m, heavy_m))
    )
    chi = dense.vector(term.phi)[even]
    if is_ratio:
        chi = (heavy_m.conj().T if type(term) is Ratio else dense.power(heavy_a, power / 2)) @ chi
    assert term.value(links) == pytest.approx((chi.conj() @ dense.power(a, -power) @ chi).real, rel=1e-11)


def test_clover_determinant_completes_the_dense_one():
    array = reference.formula_field(TINY)
    d, m = dense_operators("clover", array, FERMIONS["clover"].mass)
    value = make("clover: determinant").value(pardyn.GaugeField.from_array(pardyn.Lattice(TINY), array))
    assert value == pytest.approx(-1.5 * (np.linalg.slogdet(d)[1] - np.linalg.slogdet(m)[1]), rel=1e-11)


@pytest.mark.parametrize("name", ["wilson: root", "clover: root of ratio", "staggered: root of ratio"])
def test_groups_of_poles_add_up_to_the_force(name, links):
    term, space = make(name), algebra_space(links.lattice)
    term.refresh(links, NOISE)
    force = Field.zero(space)
    term.add_force(force, links, 1.0)
    size = force.norm2()
    for poles in (slice(0, 2), slice(2, 3), slice(3, 90), slice(90, None)):
        term.add_force(force, links, -1.0, poles)
    assert force.norm2() < 1e-22 * size


@pytest.mark.parametrize("name", GAUGE)
def test_gauge_action_against_numpy(name, formula_links, formula_array):
    plaquettes, rectangles = (768 * 6 * n * (1 - reference.wilson_loop(formula_array, n)) for n in (1, 2))
    expected = 2.5 * ((1 - 8 * GAUGE[name]) * plaquettes + GAUGE[name] * rectangles)
    assert make(name).value(formula_links) == pytest.approx(expected, rel=1e-13)
