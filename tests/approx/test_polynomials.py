"""Bernstein polynomials and Chebyshev series."""

import math

import numpy as np
import pytest
from scipy.special import iv

from pardyn._errors import InputError
from pardyn.approx.bernstein_polynomial import bernstein
from pardyn.approx.chebyshev_series import chebyshev
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Lattice
from pardyn.simd.values import Real


@pytest.mark.parametrize("n", [1, 7, 1000])
def test_bernstein_polynomial_of_a_square(n):
    x = np.linspace(-1, 3, 41)
    assert bernstein(lambda x: x * x, -1, 3, degree=n)(x) == pytest.approx(x * x + (x + 1) * (3 - x) / n, abs=1e-11)


def test_chebyshev_coefficients_of_exp_are_bessel_functions():
    expected = 2 * iv(np.arange(6), 1)
    expected[0] /= 2
    assert chebyshev(math.exp, -1, 1, degree=5).coefficients == pytest.approx(expected, abs=1e-15)


def test_chebyshev_coefficients_of_the_sign_function():
    expected = [4 * (-1) ** (k // 2) / (k * math.pi) if k % 2 else 0 for k in range(10)]
    assert chebyshev(np.sign, -1, 1, degree=9).coefficients == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("degree", [0, 1, 2, 25])
def test_clenshaw_agrees_with_numpy(degree):
    series, x = chebyshev(math.log, 0.5, 3, degree=degree), np.linspace(0.5, 3, 50)
    expected = np.polynomial.Chebyshev(series.coefficients, (0.5, 3))
    assert series(x) == pytest.approx(expected(x), abs=1e-14)
    assert series(2.0) == pytest.approx(expected(2.0), abs=1e-14)


def test_series_of_a_matrix_solves_a_system():
    random = np.random.default_rng(1)
    basis = np.linalg.qr(random.normal(size=(8, 8)) + 1j * random.normal(size=(8, 8))).Q
    matrix, vector = basis * np.linspace(1, 4, 8) @ basis.conj().T, random.normal(size=8)
    solution = chebyshev(lambda x: 1 / x, 1, 4, degree=32).apply(matrix.dot, vector)
    assert matrix @ solution == pytest.approx(vector, abs=1e-13)


def test_series_of_an_operator_on_fields():
    space = Lattice((4, 4, 4, 4), threads=1).space(Real, 2)
    source, image, calls = Field(space), Field(space), []
    values, diagonal = np.random.default_rng(2).uniform(1, 4, (2, *source.read().shape))
    source.write(values)

    def multiply(field):
        calls.append(1)
        image.write(diagonal * field.read())
        return image

    result = chebyshev(math.sqrt, 1, 4, degree=30).apply(multiply, source)
    assert result.read() == pytest.approx(np.sqrt(diagonal) * values, rel=1e-13)
    assert len(calls) == 30
    assert (source.read() == values).all()


@pytest.mark.parametrize("fit", [bernstein, chebyshev])
@pytest.mark.parametrize(
    ("function", "low", "high", "degree", "key"),
    [
        (abs, 1, 1, 3, "interval"),
        (abs, 0, math.inf, 3, "interval"),
        (abs, 0, 1, -1, "degree"),
        (abs, 0, 1, 10**9, "degree"),
        (math.log, -1, 1, 3, "function"),
        (lambda x: math.nan, 0, 1, 3, "function"),
    ],
)
def test_bad_input(fit, function, low, high, degree, key):
    with pytest.raises(InputError, match=f"^{key}: "):
        fit(function, low, high, degree=degree)
