"""The Remez exchange, against closed forms and Chebyshev's theorem."""

import math

import numpy as np
import pytest

from pardyn._errors import InputError
from pardyn.approx.best_fit import minimax


def alternations(errors, level):
    signs = np.sign(errors[abs(errors) >= level])
    return 1 + np.count_nonzero(np.diff(signs))


@pytest.mark.parametrize("d", [1, 5, 12])
def test_best_fit_to_a_monomial(d):
    fit = minimax(lambda x: x**d, -1, 1, degree=d - 1)
    assert fit.error == pytest.approx(2.0 ** (1 - d), rel=1e-9)
    assert fit.numerator == pytest.approx(
        -(2.0 ** (1 - d)) * np.polynomial.chebyshev.cheb2poly([0] * d + [1])[:-1], abs=1e-9
    )
    assert fit.denominator == (1,)


def test_best_parabola_for_a_kink():
    assert minimax(abs, -1, 1, degree=2).numerator == pytest.approx((1 / 8, 0, 1), abs=1e-9)


def test_best_polynomial_for_a_pole():
    expected = (2 - math.sqrt(3)) ** 6 / 3  # (a − √(a² − 1))ⁿ/(a² − 1)
    assert minimax(lambda x: 1 / (x - 2), -1, 1, degree=6).error == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("function", "low", "high", "degree", "relative"),
    [
        (np.exp, -1, 1, (2, 2), False),
        (np.exp, -1, 1, (0, 3), True),
        (np.abs, -1, 1, (4, 2), False),
        (np.sqrt, 0, 1, (2, 2), False),
        (np.log, 1000, 1100, (3, 0), False),
        (lambda x: -1 / x, 0.1, 1, (8, 0), True),
        (lambda x: np.sin(20 * x), 0, 1, (12, 0), False),
    ],
)
def test_error_equioscillates(function, low, high, degree, relative):
    fit = minimax(function, low, high, degree=degree, relative=relative)
    x = low + (high - low) * np.linspace(0, 1, 50_001) ** 2
    x = np.union1d(x, [0.0] if low < 0 else [])
    errors = (fit(x) - function(x)) / (abs(function(x)) if relative else 1)
    assert abs(errors).max() == pytest.approx(fit.error, rel=1e-6)
    assert alternations(errors, 0.9999 * fit.error) >= sum(degree) + 2
    polyval = np.polynomial.polynomial.polyval
    assert polyval(high, fit.numerator) / polyval(high, fit.denominator) == pytest.approx(fit(high), rel=1e-7)


def test_an_even_function_gains_nothing_from_odd_degrees():
    fit = minimax(abs, -1, 1, degree=(3, 3))
    assert len(fit.denominator) == 3
    assert fit.error == pytest.approx(minimax(math.sqrt, 0, 1, degree=(1, 1)).error, rel=1e-8)


def test_zero_is_the_best_reciprocal_of_a_polynomial_for_an_odd_function():
    fit = minimax(math.sin, -3, 3, degree=(0, 2))
    assert fit(0.5) == 0
    assert fit.error == pytest.approx(1)


def test_a_rational_function_is_recovered():
    fit, x = minimax(lambda x: 1 / (1 + 25 * x * x), -1, 1, degree=(3, 3)), np.linspace(-1, 1, 101)
    assert fit(x) == pytest.approx(1 / (1 + 25 * x * x), abs=1e-14)


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ({"degree": 10**6}, "degree"),
        ({"degree": 2.5}, "degree"),
        ({"degree": (1, 2, 3)}, "degree"),
        ({"degree": (2, -1)}, "degree of the denominator"),
        ({"relative": True}, "relative"),
        ({"low": 1 - 1e-15}, "interval"),
        ({"function": math.sqrt}, "function"),
    ],
)
def test_bad_input(arguments, key):
    with pytest.raises(InputError, match=f"^{key}: "):
        minimax(**{"function": math.sin, "low": -1, "high": 1, "degree": 3} | arguments)
