"""The tanh and Zolotarev approximations to sgn x."""

import math

import numpy as np
import pytest

from pardyn._errors import InputError
from pardyn.approx.sign import approximate_sign


@pytest.mark.parametrize(
    ("low", "errors"),
    [
        (1e-2, (0.147524, 2.85596e-2, 5.50086e-3, 2.03996e-4, 7.56499e-6)),
        (1e-3, (0.357915, 0.112280, 3.42576e-2, 3.17172e-3, 2.93568e-4)),
    ],
)
def test_zolotarev_errors(low, errors):
    found = [approximate_sign("zolotarev", low, 1, degree=n).error for n in (4, 6, 8, 12, 16)]
    assert [float(f"{error:.6g}") for error in found] == list(errors)


def test_zolotarev_coefficients():
    fit = approximate_sign("zolotarev", 0.01, 1, degree=4)
    assert (fit.factor, *fit.zeros) == pytest.approx((1.03149586, 0.01), rel=1e-9)
    assert fit.shifts == pytest.approx((4.513681677e-4, 0.2215486318), rel=1e-9)
    assert fit.residues == pytest.approx((0.04454769832, 0.9869481614), rel=1e-9)
    assert fit.roots == pytest.approx((0.01323652014, 0.04616650362, 0.2166072632, 0.7554855728), rel=1e-9)
    assert fit.betas == pytest.approx((0, 0.9694658399, 4.865546508, 21.570135, 98.28403947), rel=1e-9)


def test_tanh_errors():
    assert approximate_sign("tanh", 0.01, 1, degree=8).error == pytest.approx(0.920168, abs=5e-7)
    assert approximate_sign("tanh", 0.01, 1, degree=8, root=0.1).error == pytest.approx(0.334466, abs=5e-7)


@pytest.mark.parametrize("n", [8, 128])
def test_tanh_closed_forms(n):
    fit, x, j = approximate_sign("tanh", 0.01, 6, degree=n, root=1), np.linspace(-0.99, 0.99, 50), np.arange(1, n)
    assert fit(x) == pytest.approx(np.tanh(n * np.arctanh(x)), abs=1e-14)
    assert fit.betas[:2] == (0, 1 / n)
    assert np.multiply(fit.betas[1:-1], fit.betas[2:]) == pytest.approx((4 * j**2 - 1) / (n**2 - j**2), rel=1e-14)


@pytest.mark.parametrize("kind", ["tanh", "zolotarev"])
@pytest.mark.parametrize(
    ("low", "high", "n"), [(0.2, 6, 1), (0.2, 6, 2), (0.2, 6, 7), (1e-4, 3, 16), (1e-9, 2, 41), (2, 2.01, 24)]
)
def test_all_forms_agree_and_have_the_stated_error(kind, low, high, n):
    fit, x = approximate_sign(kind, low, high, degree=n), np.geomspace(low, high, 50_001)
    product = fit.factor * x * math.prod(x**2 + z for z in fit.zeros) / math.prod(x**2 + d for d in fit.shifts)
    transfer = math.prod((root - x) / (root + x) for root in fit.roots)
    continued = np.inf
    for beta in reversed(fit.betas):
        continued = beta * x + 1 / continued
    for form in (product, (1 - transfer) / (1 + transfer), continued, -fit(-x)):
        np.testing.assert_allclose(form, fit(x), rtol=0, atol=1e-14)
    assert (len(fit.roots), len(fit.shifts), len(fit.zeros), len(fit.betas)) == (n, n // 2, (n - 1) // 2, n + 1 - n % 2)
    errors = fit(x) - 1
    assert abs(errors).max() == pytest.approx(fit.error, rel=1e-9, abs=2e-15)
    if kind == "zolotarev" and fit.error > 1e-12:
        assert np.count_nonzero(np.diff(np.sign(errors[abs(errors) > 0.999 * fit.error]))) == n


@pytest.mark.parametrize(
    ("kind", "low", "tolerance"), [("zolotarev", 0.1, 1e-14), ("zolotarev", 0.1, 0.5), ("tanh", 0.1, 1e-6)]
)
def test_a_tolerance_gives_the_least_degree(kind, low, tolerance):
    fit = approximate_sign(kind, low, 2, tolerance=tolerance)
    assert fit.error <= tolerance < approximate_sign(kind, low, 2, degree=fit.degree - 1).error


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ({"kind": "polar"}, "sign"),
        ({"low": -1}, "interval"),
        ({"low": 1e-18}, "interval"),
        ({"degree": 10**6}, "degree"),
        ({"tolerance": 0.1}, "degree, tolerance"),
        ({"root": 1}, "root"),
        ({"kind": "tanh", "root": 0}, "root"),
        ({"kind": "tanh", "degree": None, "tolerance": 1e-12}, "tolerance"),
    ],
)
def test_bad_input(arguments, key):
    with pytest.raises(InputError, match=f"^{key}: "):
        approximate_sign(**{"kind": "zolotarev", "low": 0.01, "high": 1, "degree": 4} | arguments)
