"""The range and the lowest modes of kernels with b ≠ c, against dense matrices."""

from functools import partial

import numpy as np
import pytest

import pardyn
from tests import dense, reference
from tests.launch import long

LATTICE = pardyn.Lattice((2, 2, 2, 4))
# Shamir's; b < c; a denominator that is nearly singular; a large b − c; a tiny scale.
KERNELS = [(1.8, 1, 0), long(1.0, 0.5, 0.77), long(1.8, 1.1, 0), long(0.2, 9, 0), long(1.4, 1e-3, 0)]


def check(spread, count, **keys):
    array, fermion = reference.random_su3((4, 2, 2, 2, 4), 1, spread=spread), pardyn.DomainWall(mass=0.1, **keys)
    matrix, h = dense.kernel(array, fermion), fermion.kernel_on(pardyn.GaugeField.from_array(LATTICE, array))
    expected, ends = np.sort(abs(np.linalg.eigvalsh(matrix))), h.range()
    assert ends == pytest.approx(expected[[0, -1]], rel=0.02)
    values, vectors = zip(*h.lowest_modes(count, ends[1], 1e-14), strict=True)
    v = np.array([dense.vector(vector) for vector in vectors]).T
    assert np.abs(values) == pytest.approx(expected[:count], rel=1e-11)
    assert abs(v.conj().T @ v - np.eye(count)).max() < 1e-13
    assert np.linalg.norm(matrix @ v - v * values, axis=0).max() < 1e-9 * expected[-1]


@pytest.mark.parametrize(("m5", "b", "c"), KERNELS)
@pytest.mark.parametrize("spread", [0, 0.4])
def test_against_a_dense_matrix(spread, m5, b, c):
    """The free field's lowest level has 24 modes, which the subspace cuts through."""
    check(spread, 3, m5=m5, b=b, c=c)


@pytest.mark.validate
def test_every_copy_of_a_level():
    check(0, 30, b=1.5, c=0.5, boundary=(1, 1, 1, 1))


@pytest.mark.validate
@pytest.mark.parametrize("c", [0, 1])
def test_a_tight_cluster(c):
    check(1e-3, 1, b=1, c=c)


def test_it_costs_about_as_much_as_for_wilsons_kernel(formula_links):
    wilson, mobius = (
        formula_links.lattice.work_of(partial(pardyn.low_spectrum, formula_links, pardyn.DomainWall(mass=0.1, c=c), 2))
        for c in (1, 0)
    )
    assert mobius < 2 * wilson
