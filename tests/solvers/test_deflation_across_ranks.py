"""Modes, solutions and counted work have the same bits on any ranks and threads, whatever LAPACK does on the others."""

import warnings

import numpy as np
import pytest
import scipy.linalg

import pardyn
from pardyn.lattice.world import World, world
from tests.lattice.test_lapack import perturb
from tests.launch import long, python

SHAPE = (4, 2, 4, 4)


def staggered(links):
    solver = pardyn.Deflated(1e-8, modes=40)
    return [pardyn.pion(links, pardyn.Staggered(mass=mass), solver) for mass in (0.002, 0.02)], solver.iterations


def mobius(links):
    solver, fermion = pardyn.Deflated(1e-6, modes=40), pardyn.DomainWall(mass=0.002, ls=3, b=1.5, c=0.5)
    found = [pardyn.condensate(links, fermion.with_mass(mass), solver, sources=1) for mass in (0.002, 0.01)]
    assert len(solver._known._found) == 2
    return found, solver.iterations


def spectrum(links):
    h = pardyn.DomainWall(mass=0.1, b=1.5, c=0.5).kernel_on(links)
    return (ends := h.range()), [mode.value for mode in h.lowest_modes(2, ends[1], 1e-4)]


def results(lattice, features):
    links = pardyn.GaugeField.hot(lattice, seed=1)
    return [globals()[feature](links) for feature in features], lattice.work


def compare(grid, features):
    expected = world().on_root(lambda: results(pardyn.Lattice(SHAPE, threads=1, _world=World()), features))
    if world().rank:
        for name in ("inv", "solve", "cholesky", "eigh"):
            perturb(np.linalg, name)
        perturb(scipy.linalg, "eigh_tridiagonal")
    with warnings.catch_warnings(action="ignore"):
        lattice = pardyn.Lattice(SHAPE, grid, threads=1 if world().size > 1 else 3)
    assert results(lattice, features) == expected
    print("same")


ALL = ["staggered", "mobius", "spectrum"]


@pytest.mark.parametrize(
    ("grid", "features"),
    [((1, 1, 1, 2), ["staggered"]), *(long(grid, ALL) for grid in [(1, 1, 1, 1), (1, 1, 1, 1, 2), (2, 1, 2, 1)])],
    ids=str,
)
def test_same_bits_as_one_rank(grid, features):
    code = f"from tests.solvers.test_deflation_across_ranks import compare; compare({grid}, {features})"
    outcome = python("-c", code, ranks=(ranks := int(np.prod(grid))))
    assert (outcome.status, outcome.out.count("same")) == (0, ranks), outcome.err
