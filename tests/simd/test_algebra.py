import numpy as np
import pytest
from scipy.linalg import expm

import pardyn
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.simd import functions
from pardyn.simd.algebra import Algebra, ColourMatrix
from pardyn.simd.philox import philox
from pardyn.simd.su3 import exponential, unitarised
from pardyn.simd.values import Real
from tests.reference import dagger, random_su3, traceless_antihermitian

LATTICE = pardyn.Lattice((4, 4, 4, 4))
SITES = LATTICE.volume


@kernel
def _apply(out, x, *, function):
    out.assign(function(*x))


def apply(function, kind, values, outputs=1, bits=64):
    """`function` of values[site, argument, ...], as [site, output, ...]."""
    x, out = (Field(LATTICE.space(kind, count, bits=bits)) for count in (values.shape[1], outputs))
    x.write(np.ascontiguousarray(values).view(float))
    _apply(out, x, function=function)
    return out.read().view(values.dtype).reshape(SITES, outputs, *values.shape[2:])


def matrices(count):
    return np.random.default_rng(1).normal(size=(SITES, count, 3, 6)).view(complex)


@pytest.mark.parametrize(("bits", "tolerance"), [(64, 1e-14), (32, 1e-5)])
def test_matrix_algebra(bits, tolerance):
    def function(a, b):
        return a @ b.adjoint() - a * 2.0, ColourMatrix.outer(a.columns(), b.columns()), Algebra.project(a).matrix()

    x = matrices(2)
    a, b = x[:, 0], x[:, 1]
    expected = np.stack([a @ dagger(b) - 2 * a, a @ dagger(b), traceless_antihermitian(a)], axis=1)
    assert np.abs(apply(function, ColourMatrix, x, 3, bits) - expected).max() < tolerance


def test_algebra_coordinates_are_orthonormal():
    x = traceless_antihermitian(matrices(1))
    reals = x.view(float).reshape(SITES, 18)
    coordinates = apply(lambda *r: Algebra.project(ColourMatrix.from_reals(iter(r))), Real, reals, 8)
    assert np.allclose((coordinates**2).sum(1), -2 * np.einsum("sab,sba->s", x[:, 0], x[:, 0]).real, rtol=1e-14)


def _exponential(matrix):
    return [exponential(Algebra.project(matrix))]


def test_exponential_from_zero_to_large_arguments():
    scales = np.concatenate([[0], np.logspace(-12, 2, SITES - 1)])[:, None, None, None]
    x = traceless_antihermitian(matrices(1)) * scales
    assert (np.abs(apply(_exponential, ColourMatrix, x) - expm(x)) < 3e-15 * (1 + scales)).all()


def test_exponential_of_a_lane_does_not_depend_on_the_others():
    x = traceless_antihermitian(matrices(1))
    among_large = x.copy()
    among_large[1:] *= 100
    assert (apply(_exponential, ColourMatrix, x)[0] == apply(_exponential, ColourMatrix, among_large)[0]).all()


def test_unitarised_keeps_su3_and_repairs_the_rest():
    exact = random_su3((SITES, 1), seed=2)
    repaired = apply(lambda u: [unitarised(u)], ColourMatrix, exact + 1e-6 * matrices(1))
    assert np.abs(repaired - exact).max() < 2e-5
    assert np.abs(repaired @ dagger(repaired) - np.eye(3)).max() < 2e-15
    assert np.abs(np.linalg.det(repaired) - 1).max() < 2e-15


def test_elementary_functions():
    u = np.concatenate([[2.0**-53, 1 - 2.0**-53, 0.25, 0.5], np.random.default_rng(3).random(SITES - 4)])[:, None]
    log, cos, sin = apply(lambda x: (functions.log(x), *functions.cos_sin_turns(x)), Real, u, 3).T
    assert np.allclose(log, np.log(u[:, 0]), rtol=1e-15, atol=0)
    assert np.abs(cos + 1j * sin - np.exp(2j * np.pi * u[:, 0])).max() < 2e-15


def test_philox_equals_numpys():
    def function(*reals):
        words = [real.as_bits() for real in reals]
        return [word.as_double() for word in philox(words[:4], words[4:])]

    words = np.random.default_rng(4).integers(1, 2**62, (SITES, 6), np.uint64) * np.uint64(3)
    found = apply(function, Real, words.view(float), 4).view(np.uint64)
    for row, result in zip(words, found, strict=True):
        before = row[:4] - np.array([1, 0, 0, 0], np.uint64)  # NumPy counts up before it draws
        assert (np.random.Philox(counter=before, key=row[4:]).random_raw(4) == result).all()
