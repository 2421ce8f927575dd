"""Powers of x in partial fractions, and their cache."""

import math
import pickle
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import gmpy2
import mpmath
import numpy as np
import pytest

from pardyn._errors import InputError
from pardyn.approx import power as power_module
from pardyn.approx.power import approximate_power
from pardyn.approx.sign import approximate_sign


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PARDYN_CACHE_DIR", str(tmp_path))
    return tmp_path / "approximations"


def grid(fit, count):
    return fit.low * (fit.high / fit.low) ** (np.sin(np.linspace(0, np.pi / 2, count)) ** 2)


def exact_errors(fit, power):
    with gmpy2.context(precision=200):
        x = np.array([gmpy2.mpfr(x) for x in grid(fit, 100 * fit.degree + 400)])
        values = fit.constant + sum(a / (x + b) for a, b in zip(fit.residues, fit.shifts, strict=True))
        return (values / x ** gmpy2.mpfr(power) - 1).astype(float)


def check(fit, power):
    errors = exact_errors(fit, power)
    assert 0.995 * fit.error <= abs(errors).max() <= fit.error
    if fit.error > 1e-13:
        signs = np.sign(errors[abs(errors) > 0.98 * fit.error])
        assert 1 + np.count_nonzero(np.diff(signs)) == 2 * fit.degree + 2
    assert (np.diff([0, *fit.shifts]) > 0).all()
    assert all(residue * power < 0 for residue in fit.residues)
    x = grid(fit, 5000)
    assert abs(fit(x) / x ** float(power) - 1).max() <= fit.error + 2e-15


def test_the_example_of_the_paper():
    fit = approximate_power(Fraction(-1, 2), 0.003, 1, degree=3)
    assert fit.constant == pytest.approx(0.3904603901, abs=1e-9)
    assert fit.residues == pytest.approx((0.0511093775, 0.1408286237, 0.5964845033), abs=1e-9)
    assert fit.shifts == pytest.approx((0.0012779193, 0.0286165446, 0.4105999719), abs=1e-9)
    assert fit.error == pytest.approx(1.27397e-3, rel=1e-5)
    assert isinstance(fit(0.25), float)


def test_inverse_square_root_is_zolotarev():
    fit, sign = approximate_power(-0.5, 1e-6, 4, degree=10), approximate_sign("zolotarev", 1e-3, 2, degree=21)
    assert (fit.constant, *fit.residues, *fit.shifts) == pytest.approx(
        (sign.constant, *sign.residues, *sign.shifts), rel=1e-12
    )
    assert fit.error == pytest.approx(sign.error, rel=1e-8)


@pytest.mark.parametrize("power", [-0.99, -0.35, 0.01, Fraction(1, 16), 0.99])
@pytest.mark.parametrize(("low", "high", "tolerance"), [(1, 1.01, 1e-14), (0.02, 3, 1e-6), (1e-12, 100, 0.1)])
def test_a_tolerance_gives_the_least_degree(power, low, high, tolerance):
    fit = approximate_power(power, low, high, tolerance=tolerance)
    check(fit, power)
    assert fit.error <= tolerance
    assert fit.degree == 1 or approximate_power(power, low, high, degree=fit.degree - 1).error > tolerance


@pytest.mark.parametrize(("power", "low", "tolerance"), [(0.75, 1e-1, 1e-13), (0.9999, 10, 1e-14)])
def test_positive_powers_survive_rounding(power, low, tolerance):
    fit = approximate_power(power, low, 100, tolerance=tolerance)
    check(fit, power)
    assert fit.error <= tolerance < 2**-53 * fit.constant / fit(low)


@pytest.mark.validate
@pytest.mark.parametrize("seed", range(100))
def test_the_whole_domain(seed):
    power, scale, width, digits = np.random.default_rng(seed).uniform((-1, -12, -2, 1), (1, 3, 14, 14)).tolist()
    fit = approximate_power(power, 10**scale, 10**scale * (1 + 10**width), tolerance=10**-digits)
    check(fit, power)
    assert fit.error <= 10**-digits


@pytest.mark.parametrize(("power", "high"), [(-0.5, 2), (0.5, 1 + 1e-15), (1e-300, 100)])
def test_poles_that_gain_nothing_are_left_out(power, high):
    fit = approximate_power(power, 1, high, degree=100)
    assert fit.degree < 8
    assert abs(exact_errors(fit, power)).max() <= fit.error < 1e-15


def test_the_result_is_light_to_load():
    fit = approximate_power(0.25, 0.1, 1, degree=2)
    assert pickle.loads(pickle.dumps(fit)) == fit
    code = "import sys, pardyn.approx.partial_fractions; sys.exit(bool({'mpmath', 'gmpy2'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0


def test_the_cache_gives_the_same_bits_without_work(monkeypatch):
    first = approximate_power(Fraction(1, 4), 0.01, 1, tolerance=1e-5)
    monkeypatch.delattr(power_module, "fit_power")
    assert approximate_power(0.25, 0.01, 1.0, tolerance=1e-5) == first
    assert approximate_power(0.25, 0.01, 1.0, degree=first.degree) == first


def test_neither_other_entries_nor_the_callers_precision_matter(monkeypatch, tmp_path):
    first = approximate_power(0.25, 0.01, 1, tolerance=1e-5)
    monkeypatch.setenv("PARDYN_CACHE_DIR", str(tmp_path / "other"))
    approximate_power(-0.25, 0.01, 1, degree=first.degree)
    approximate_power(0.25, 0.01, 1, degree=first.degree + 1)
    with gmpy2.context(precision=10), mpmath.workprec(10):
        assert approximate_power(0.25, 0.01, 1, tolerance=1e-5) == first


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:50], lambda text: b"[]", lambda text: b"\xff", lambda text: text.replace(b"0.39", b"0.38")],
)
def test_a_damaged_entry_is_replaced(cache, damage):
    first = approximate_power(-0.5, 0.003, 1, degree=3)
    (path,) = cache.iterdir()
    text = path.read_bytes()
    path.write_bytes(damage(text))
    assert path.read_bytes() != text
    assert approximate_power(-0.5, 0.003, 1, degree=3) == first
    assert path.read_bytes() == text


def test_no_cache_is_needed(monkeypatch, tmp_path):
    first = approximate_power(-0.5, 0.003, 1, degree=3)
    (tmp_path / "file").touch()
    monkeypatch.setenv("PARDYN_CACHE_DIR", str(tmp_path / "file"))
    assert approximate_power(-0.5, 0.003, 1, degree=3) == first

    def no_home():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.delenv("PARDYN_CACHE_DIR")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(Path, "home", no_home)
    assert approximate_power(-0.5, 0.003, 1, degree=3) == first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"power": power}, "power: ") for power in (0, 1, -1, Fraction(3, 2), math.nan)),
        ({"low": 1}, "interval: .* empty"),
        ({"low": 0}, "interval: .* not positive"),
        ({"low": math.nan}, "interval: .* not finite"),
        ({"low": 1e-300}, "interval: .* too wide"),
        ({"low": 1e200, "high": 1e201}, "interval: .* range of a double"),
        ({"low": 1e-20, "degree": 1}, "interval: .* too wide for degree 1"),
        *(({"degree": degree}, "degree: ") for degree in (0, 2.5, 10**6)),
        ({"degree": None}, "degree, tolerance: neither"),
        ({"tolerance": 1e-3}, "degree, tolerance: both"),
        *(({"degree": None, "tolerance": tolerance}, "tolerance: ") for tolerance in (0, 1, 1e-30, math.nan)),
        ({"power": 1 - 1e-12, "degree": None, "tolerance": 1e-14}, "tolerance: .* rounding the coefficients"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=f"^{message}"):
        approximate_power(**{"power": -0.5, "low": 0.01, "high": 1, "degree": 3} | arguments)
