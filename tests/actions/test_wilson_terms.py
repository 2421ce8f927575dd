"""The terms of twisted, exponential, regulated and open Wilson fermions, and of the open gauge action."""

from functools import cache

import numpy as np
import pytest

import pardyn
from pardyn import Accuracy, GaugeAction, Quarks, Smeared, Wilson, operators, sources
from pardyn.actions.pseudofermion import Determinant, Ratio
from pardyn.gauge.links import algebra_space
from pardyn.gauge.standing import standing
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.smearing import Stout
from tests import dense, reference
from tests.launch import long
from tests.reversal import assert_reverses

TIGHT = Accuracy(force_tolerance=1e-14, action_tolerance=1e-13, force_approximation=1e-12)
SHAPE, NOISE = (2, 2, 2, 6), Noise(1, 1)
EXPONENTIAL, OPEN = {"csw": 1.9, "clover": "exponential"}, "open"
# The fermion's keys, its flavours, the chain of twisted masses, and the boundary.
CASES = {
    "twisted": ({"twisted_mass": 0.2}, 2, [0.5], "periodic"),
    "twisted clover": ({"csw": 1.5, "twisted_mass": -0.1}, 2, [0.5], "periodic"),
    "doublet": ({"twisted_mass": 0.3, "twisted_split": 0.2}, 2, [], "periodic"),
    "clover doublet": ({"csw": 1.5, "twisted_mass": 0.2, "twisted_split": -0.25}, 2, [0.7], "periodic"),
    "exponential": (EXPONENTIAL, 1, [], "periodic"),
    "open": ({"cf": 1.2}, 2, [0.4], OPEN),
    "open clover": ({"csw": 1.5, "cf": 1.1}, 1, [0.4], OPEN),
    "open exponential doublet": ({**EXPONENTIAL, "cf": 0.9, "twisted_mass": 0.2, "twisted_split": 0.1}, 2, [], OPEN),
    "regulated": ({**EXPONENTIAL, "cf": 1.1, "twisted_regulator": 0.2}, 2, [0.6], OPEN),
    "shifted": ({"csw": 1.5, "twisted_regulator": 0.2, "regulator_form": "shift"}, 2, [], "periodic"),
    "regulated on all sites": ({"csw": 1.5, "twisted_regulator": 0.2, "regulator_sites": "all"}, 2, [0.6], OPEN),
}
STOUT = "stout open exponential doublet"


def quarks_of(case):
    keys, flavours, chain, _ = CASES[case.removeprefix("stout ")]
    fermion = Wilson(mass=-0.2, **keys)
    fermion = Smeared(fermion, Stout(0.1, 2)) if case == STOUT else fermion
    return Quarks(fermion, "q", flavours, hasenbusch_twisted=chain, accuracy=TIGHT)


TERMS = [(case, term.name) for case in (*CASES, STOUT) for term in quarks_of(case).terms] + [("open", "gauge")]
PSEUDOFERMIONS = [(case, name) for case, name in TERMS if name not in ("q:det", "gauge")]


@cache
def lattice_of(boundary):
    return pardyn.Lattice(SHAPE, time_boundary=boundary)


def links_of(case, array=None):
    lattice = lattice_of(CASES[case.removeprefix("stout ")][3])
    return pardyn.GaugeField.from_array(lattice, reference.formula_field(SHAPE) if array is None else array)


def refreshed(case, name, links):
    (term,) = (one for one in (*quarks_of(case).terms, GaugeAction(2.5, "iwasaki", cg=1.3)) if one.name == name)
    return term, term.refresh(links, NOISE)


def assert_force_is_the_slope(term, links, h=4e-3):
    direction = Noise(2, 1).gaussian(algebra_space(links.lattice))
    values = [term.value(links.moved(direction, k * h)) for k in (-3, -2, -1, 1, 2, 3)]
    term.add_force(force := Field.zero(direction.space), links, 1.0)
    assert force.dot(direction) == pytest.approx(np.dot(values, [-1, 9, -45, 45, -9, 1]) / (60 * h), rel=1e-8)


@pytest.mark.parametrize(("case", "name"), TERMS)
def test_force_equals_finite_difference(case, name):
    assert_force_is_the_slope(refreshed(case, name, links := links_of(case))[0], links)


def test_the_exponential_s_force_on_a_cold_and_a_hot_field():
    """On the one all eigenvalues of K are equal, and on the other they are so large that the step must be small."""
    for links in (pardyn.GaugeField.cold(lattice_of(OPEN)), pardyn.GaugeField.hot(lattice_of(OPEN), 1)):
        (term,) = Quarks(Wilson(mass=0.0, csw=8.0, clover="exponential"), "q", accuracy=TIGHT).terms
        term.refresh(links, NOISE)
        assert_force_is_the_slope(term, links, h=5e-4)


@pytest.mark.parametrize(("case", "name"), TERMS)
def test_gauge_invariance(case, name):
    term, _ = refreshed(case, name, links := links_of(case))
    before, g = term.value(links), reference.random_su3(SHAPE[::-1], seed=3)
    if (case, name) in PSEUDOFERMIONS:
        term.phi.write(np.einsum("tzyxab,tzyx...b->tzyx...a", g, reference.spinors(term.phi)).copy().view(float))
    rotated = links_of(case, reference.gauge_transform(links.local_array(), g))
    assert term.value(rotated) == pytest.approx(before, rel=1e-12)


@pytest.mark.parametrize(("case", "name"), PSEUDOFERMIONS)
def test_heatbath_gives_the_norm_of_the_noise(case, name):
    term, reported = refreshed(case, name, links := links_of(case))
    assert [reported, term.value(links)] == pytest.approx([NOISE.gaussian(term.phi.space).norm2()] * 2, rel=1e-11)


@pytest.mark.parametrize("case", [*CASES, STOUT])
def test_reversibility(case):
    links, quarks = links_of(case), quarks_of(case)
    gauge = GaugeAction(2.5, "iwasaki", cg=1.3 if links.lattice.is_open else 1.0)
    hmc, start = pardyn.HMC([pardyn.Level([quarks, gauge], "omelyan", 2)], length=0.3), links.local_array()
    for term in quarks.terms:
        term.refresh(links, NOISE)
    assert_reverses(hmc, links, start)


def log_det(matrix):
    return np.linalg.slogdet(matrix)[1]


def wanted_logarithm(quarks, links):
    """Of the weight that the conventions give."""
    fermion, is_open, array = quarks.fermion, links.lattice.is_open, links.local_array()
    d = dense.wilson_of(array, fermion, is_open)
    if not (mu := fermion.twisted_regulator):
        return quarks.flavours * log_det(d) / (2 if fermion.twisted_split else 1)
    even = dense.is_even(SHAPE, 12)[dense.inside(SHAPE, is_open)]
    m = dense.schur(d, even) if fermion.regulator_sites == "even" else d
    once, twice = (log_det(m.conj().T @ m + k * mu**2 * np.eye(len(m))) for k in (1, 2))
    return 2 * (log_det(d) - log_det(m)) + (once if fermion.regulator_form == "shift" else 2 * once - twice)


def sampled_logarithm(quarks, links):
    """Each pseudofermion's S is φ†Gφ, so it samples 1/det G; and its heatbath φ = Lη has det L†L = 1/det G."""

    class Given:
        def __init__(self, eta):
            self.gaussian = lambda _: eta

    def drawn(term, eta):
        term.refresh(links, Given(eta))
        return term.phi

    space, total = quarks.fermion.on(links).space, 0.0
    for term in quarks.terms:
        is_exact = isinstance(term, Determinant)
        total += -term.value(links) if is_exact else 2 * log_det(dense.matrix_of(lambda eta: drawn(term, eta), space))  # noqa: B023
    return total


@pytest.mark.parametrize(
    "case", [long(case) if quarks_of(case).flavours == 1 or "doublet" in case else case for case in CASES]
)
def test_the_terms_together_sample_the_dense_determinant(case, monkeypatch):
    """Up to a constant, and so on two fields. With the test of heatbaths, that pins the actions too."""
    monkeypatch.setattr(f"{__name__}.SHAPE", shape := (2, 2, 2, 4))
    lattice, quarks = pardyn.Lattice(shape, time_boundary=CASES[case][3]), quarks_of(case)
    fields = [pardyn.GaugeField.from_array(lattice, reference.random_su3((4, 2, 2, 2, 4), k, 0.2 * k)) for k in (1, 2)]
    sampled, wanted = (np.diff([f(quarks, links) for links in fields]) for f in (sampled_logarithm, wanted_logarithm))
    assert abs(wanted) > 0.1
    assert sampled == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_operator_adjoint_and_propagators_against_a_dense_matrix(case):
    links, fermion = links_of(case), quarks_of(case).fermion
    matrix, spins = dense.wilson_of(links.local_array(), fermion, links.lattice.is_open), 8 if "doublet" in case else 4
    kept, source = dense.inside(SHAPE, links.lattice.is_open), sources.gaussian(links.lattice, 1, spins=spins)

    def vector(field):
        return np.moveaxis(field.local_array().reshape(-1, spins // 4, 12), 1, 0).reshape(spins // 4, -1)

    d, s, inverse = operators.dirac(links, fermion), operators.propagator(links, fermion), np.linalg.inv(matrix)
    for operator, expected in ((d, matrix), (d.adjoint, matrix.conj().T), (s, inverse), (s.adjoint, inverse.conj().T)):
        found = vector(operator(source))
        assert found[:, kept].ravel() == pytest.approx(expected @ vector(source)[:, kept].ravel(), abs=1e-10)
        assert not found[:, ~kept].any()


def test_a_doublet_with_a_small_split_has_the_correlators_of_its_two_flavours():
    links, keys = links_of("twisted"), {"mass": 0.1, "csw": 1.0}
    up, down = (pardyn.mesons(links, Wilson(**keys, twisted_mass=mu)) for mu in (0.2, -0.2))
    both = pardyn.mesons(links, Wilson(**keys, twisted_mass=0.2, twisted_split=1e-6))
    assert all(both[name] == pytest.approx(np.add(up[name], down[name]), abs=1e-10) for name in both)


def test_a_chain_of_masses_goes_on_in_twisted_masses():
    quarks = Quarks(Wilson(mass=-0.2, csw=1.0, twisted_mass=-0.1), "q", hasenbusch=[0.1], hasenbusch_twisted=[0.5])
    first, second, *_ = quarks.terms
    assert [term.name for term in quarks.terms] == ["q:0", "q:1", "q:2", "q:det"]
    assert isinstance(first, Ratio)
    assert [first.heavier.mass, first.heavier.even_twist, second.heavier.mass, second.heavier.even_twist] == [
        0.1, 0.1, 0.1, 0.5
    ]  # fmt: skip


@pytest.mark.parametrize("case", ["regulated on all sites", "open exponential doublet", STOUT])
def test_forces_that_share_their_derivatives_add_up(case):
    links, other = links_of(case), Quarks(Wilson(mass=0.1, csw=1.0, clover="exponential"), "other", accuracy=TIGHT)
    terms, force = [*quarks_of(case).terms, *other.terms], Field.zero(algebra_space(links.lattice))
    for term in terms:
        term.refresh(links, NOISE)
        term.add_force(force, links, 1.0)
    size, alone = force.norm2(), links.lattice.work_of(lambda: [term.add_force(force, links, 1.0) for term in terms])

    def together():
        with standing(links, force):
            for term in terms:
                term.add_force(force, links, -2.0)

    assert links.lattice.work_of(together) < alone
    assert force.norm2() < 1e-24 * size
