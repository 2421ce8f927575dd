"""Every kernel, approximation and representation against Neuberger's operator as a dense matrix."""

from dataclasses import replace

import numpy as np
import pytest

import pardyn
from pardyn import CG, DomainWall, InputError, Overlap
from pardyn.dirac.chiral import Valence
from pardyn.dirac.five_dimensional import FiveDimensionalOperator, SliceMatrices
from pardyn.dirac.representations import REPRESENTATIONS
from pardyn.lattice.columns import Sources
from pardyn.lattice.noise import Noise
from tests import chiral, dense
from tests.chiral import COMBINATIONS, FIVE_DIMENSIONAL


@pytest.fixture(scope="module")
def lattice():
    return pardyn.Lattice(chiral.TINY)


def propagator(array, fermion):
    d = dense.neuberger(array, fermion)
    return (np.linalg.inv(d) - np.eye(len(d))) / (1 - fermion.mass)


def is_close(field, expected, tolerance=1e-10):
    return np.linalg.norm(dense.vector(field) - expected) < tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("ls", [4, 5])
@pytest.mark.parametrize("combination", COMBINATIONS)
def test_propagator_and_sign_function(combination, ls, lattice):
    (links, array), fermion = chiral.rough(lattice), chiral.fermion(combination, ls=ls)
    operator = fermion.neuberger(links)
    chi = Noise(1, 1).gaussian(operator.source_space)
    assert is_close(operator.propagate(chi, CG(1e-12)), propagator(array, fermion) @ dense.vector(chi))
    assert is_close(operator.sign(chi, CG(1e-12)), dense.sign(array, fermion) @ dense.vector(chi))


@pytest.mark.parametrize("representation", [*FIVE_DIMENSIONAL, "nested"])
@pytest.mark.parametrize(("ls", "mass", "b", "c"), [(1, 0.3, 1, 0), (2, 0.0, 1, 1), (3, 1.0, 0.4, 0.6)])
def test_the_ends_of_each_range(representation, ls, mass, b, c, lattice):
    links, array = chiral.rough(lattice)
    fermion = DomainWall(mass=mass, ls=ls, b=b, c=c, representation=representation, boundary=(-1, 1, 1, -1))
    operator, massless = fermion.neuberger(links), dense.neuberger(array, fermion.with_mass(0.0))
    chi = Noise(1, 1).gaussian(operator.source_space)
    expected = np.linalg.solve(dense.neuberger(array, fermion), dense.vector(chi) - massless @ dense.vector(chi))
    assert is_close(operator.propagate(chi, CG(1e-12)), expected)


@pytest.mark.parametrize("combination", COMBINATIONS)
def test_ginsparg_wilson_identity(combination, lattice):
    """χ†(S + S†)χ = 2μ|Sχ|² + (Gχ)†Δ_L Gχ for a random χ, which a Hermitian matrix other than zero would fail."""
    fermion, solver = chiral.fermion(combination), CG(1e-13)
    operator = fermion.neuberger(chiral.rough(lattice)[0])
    chi = Noise(1, 1).gaussian(operator.source_space)
    s, g = operator.propagate(chi, solver), chi.copy()
    g.add(s, 1 - fermion.mass)
    broken = (g.norm2() - operator.sign(g, solver).norm2()) / 2
    assert abs(broken) > 1e-3 * chi.dot(s)
    assert 2 * chi.dot(s) == pytest.approx(2 * fermion.mass * s.norm2() + broken, rel=1e-11)


@pytest.mark.parametrize("kernel", ["wilson", "shamir"])
def test_projected_modes_get_the_exact_sign(kernel, lattice):
    (links, array), fermion = chiral.rough(lattice), chiral.fermion(f"{kernel} zolotarev nested", projection=3)
    operator = fermion.valence(links)
    chi = Noise(1, 1).gaussian(operator.source_space)
    found = operator.propagate(chi, CG(1e-12))
    assert is_close(found, propagator(array, fermion) @ dense.vector(chi))
    assert not is_close(found, propagator(array, replace(fermion, projection=0)) @ dense.vector(chi), 1e-4)


def test_nested_masses_share_one_solve_with_relaxed_products(formula_links, monkeypatch):
    fermion, masses, lattice = (
        Overlap(mass=0.1, ls=6, representation="nested"),
        [0.6, 0.2, 1.0, 0.3],
        formula_links.lattice,
    )
    valence = Valence(fermion, formula_links)
    chi = Noise(1, 1).gaussian(valence.operator().source_space)

    def solved(masses):
        before = lattice.applications
        _, solve = valence.solver_for(masses, CG(1e-10))
        return [s.result for s in next(solve(Sources(1, lambda _: chi)))], lattice.applications - before

    (together, cost), (_, lightest) = solved(masses), solved([0.2])
    assert cost < 1.2 * lightest
    for mass, found in zip(masses, together, strict=True):
        other = replace(valence.fermion, mass=mass, representation="cayley").on(formula_links)
        assert is_close(found, dense.vector(other.propagate(chi, CG(1e-11))), 1e-9)
    monkeypatch.setattr("pardyn.solvers.gmres._CRUDEST", 1e-11)
    assert lightest < 0.7 * solved([0.2])[1]


@pytest.mark.parametrize("representation", FIVE_DIMENSIONAL)
def test_scale_factors_shorten_the_solve(representation, formula_links):
    fermion = Overlap(mass=0.1, ls=8, representation=representation)
    balanced, solvers = fermion.on(formula_links), (CG(1e-8), CG(1e-8))
    plain = SliceMatrices(REPRESENTATIONS[representation](fermion.sign, 1, 1), fermion.m5, fermion.mass)
    for operator, solver in zip(
        (balanced, FiveDimensionalOperator(balanced.hopping, plain, plain)), solvers, strict=True
    ):
        operator.propagate(Noise(1, 1).gaussian(operator.source_space), solver)
    assert solvers[0].iterations < 0.9 * solvers[1].iterations


def test_interval_is_measured_or_checked(lattice):
    links, array = chiral.rough(lattice)
    fermion = Overlap(mass=0.1, b=1.5, c=0.5, m5=1.6)
    size, (low, high) = abs(np.linalg.eigvalsh(dense.kernel(array, fermion))), Valence(fermion, links).fermion.interval
    assert 0.9 * size.min() < low < size.min() < size.max() < high < 1.1 * size.max()
    for short in ([1.1 * size.min(), high], [low, 0.9 * size.max()]):
        with pytest.warns(UserWarning, match="does not cover"):
            replace(fermion, interval=short).valence(links)


@pytest.mark.parametrize(
    ("keys", "word"),
    [
        ({"mass": -0.01}, "mass"),
        ({"mass": 1.01}, "mass"),
        ({"mass": np.nan}, "mass"),
        ({"m5": 0}, "singular"),
        ({"m5": 2}, "singular"),
        ({"b": 1, "c": -1}, "singular"),
        ({"b": 2, "c": 0}, "singular"),
        ({"b": 0, "c": 1}, "singular"),
        ({"ls": 0}, "ls"),
        ({"ls": 2.5}, "ls"),
        ({"interval": (1, 0.1)}, "empty"),
        ({"interval": (0, 6)}, "positive"),
        ({"interval": (0.1,)}, "interval"),
        ({"interval": (1e-9, 6), "ls": 2}, "too wide"),
        ({"interval": (0.1, 6), "approximation": "tanh"}, "zolotarev"),
        ({"representation": "borici"}, "cayley"),
        ({"projection": 2}, "nested"),
    ],
)
def test_bad_parameters(keys, word):
    with pytest.raises(InputError, match=word):
        Overlap(**{"mass": 0.1} | keys)
