"""Rational approximations R(x) to sgn x, in every form that a five-dimensional fermion needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import ArrayLike

from pardyn._errors import InputError, require_between
from pardyn.approx.checks import check_degree, check_not_both, check_spectrum, check_tolerance, check_useful
from pardyn.approx.zolotarev import Zolotarev, convergence_rate

_HIGHEST = 256
_ROUNDING = 2.0**-51  # bounds the effect of rounding the partial fractions, all of whose terms are positive


@dataclass(frozen=True)
class SignApproximation:
    """R(x) ≈ sgn x, to within `error` on low ≤ |x| ≤ high. Its four forms are

        R(x) = factor · x Π (x² + zeros) / Π (x² + shifts)
             = x (constant + Σ residues/(x² + shifts))
             = (1 − T)/(1 + T),  T = Π (roots − x)/(roots + x)
             = β₀x + 1/(β₁x + 1/(β₂x + …)),  β = betas.

    Zeros, shifts and roots ascend. An even degree n is type (n − 1, n), with constant = β₀ = 0; odd is (n, n − 1).
    """

    kind: str
    degree: int
    low: float
    high: float
    error: float
    factor: float
    zeros: tuple[float, ...]
    shifts: tuple[float, ...]
    constant: float
    residues: tuple[float, ...]
    roots: tuple[float, ...]
    betas: tuple[float, ...]

    def __call__(self, x: ArrayLike) -> Any:
        points = np.asarray(x, float)
        poles = zip(self.residues, self.shifts, strict=True)
        return points * (self.constant + sum(p / (points**2 + d) for p, d in poles))


def _multiplied_out(offsets: list[Any]) -> list[Any]:
    """The coefficients of Π (y + offset), the highest power first."""
    product: list[Any] = [1]
    for offset in offsets:
        product = [a + offset * b for a, b in zip([*product, 0], [0, *product], strict=True)]
    return product


def _continued_fraction(factor: Any, zeros: list[Any], shifts: list[Any]) -> list[Any]:
    """Euclid's algorithm on R = u/v: β = lead(u)/lead(v), then (u, v) ← (v, u − βxv). Every other power is absent."""
    u, v = [factor * c for c in _multiplied_out(zeros)], _multiplied_out(shifts)
    betas = []
    if len(zeros) < len(shifts):
        betas, u, v = [0], v, u
    while v:
        betas.append(u[0] / v[0])
        u, v = v, [a - betas[-1] * b for a, b in zip(u[1:], [*v[1:], 0], strict=False)]
    return betas


def _all_forms(
    kind: str, low: float, high: float, error: float, factor: Any, c: list[Any], roots: list[Any]
) -> SignApproximation:
    """With d = c₁, c₃, … and z = c₂, c₄, …, the residues are p_j = A Π_k (z_k − d_j) / Π_(i≠j) (d_i − d_j)."""
    shifts, zeros = c[::2], c[1::2]
    residues = [
        factor * math.prod(z - d for z in zeros) / math.prod(other - d for other in shifts if other is not d)
        for d in shifts
    ]
    return SignApproximation(
        kind=kind,
        degree=len(roots),
        low=low,
        high=high,
        error=error + _ROUNDING,
        factor=float(factor),
        zeros=tuple(map(float, zeros)),
        shifts=tuple(map(float, shifts)),
        constant=float(factor) if len(roots) % 2 else 0.0,
        residues=tuple(map(float, residues)),
        roots=tuple(map(float, roots)),
        betas=tuple(map(float, _continued_fraction(factor, zeros, shifts))),
    )


def _bits(n: int) -> int:
    """Euclid's algorithm loses a few bits in each step."""
    return 192 + 4 * n


def _tanh_error(n: int, low: float, high: float, root: float) -> float:
    """|1 − R| = |2T/(1 + T)|, which grows on both sides of the root."""
    with gmpy2.context(precision=256):
        transfers = (((root - x) / (root + x)) ** n for x in (gmpy2.mpfr(low), gmpy2.mpfr(high)))
        return float(max(abs(2 * t / (1 + t)) for t in transfers))


def _tanh(n: int, low: float, high: float, root: float) -> SignApproximation:
    """R = tanh(n artanh(x/ω)) has c_l = ω² tan²(lπ/2n), and A = nω for even n or 1/(nω) for odd n."""
    with gmpy2.context(precision=_bits(n)):
        omega = gmpy2.mpfr(root)
        c = [(omega * gmpy2.tan(index * gmpy2.const_pi() / (2 * n))) ** 2 for index in range(1, n)]
        factor = 1 / (n * omega) if n % 2 else n * omega
        return _all_forms("tanh", low, high, _tanh_error(n, low, high, root), factor, c, [omega] * n)


def _zolotarev(n: int, low: float, high: float) -> SignApproximation:
    """With f the product form for A = 1, levelling the first two extrema gives A = 2/(f(x₀) + f(x₁))."""
    elliptic = Zolotarev(n, low, high, _bits(n))
    c = elliptic.coefficients()
    least, most = (
        x * math.prod(x**2 + z for z in c[1::2]) / math.prod(x**2 + d for d in c[::2])
        for x in (elliptic.point(0), elliptic.point(1))
    )
    error = abs(most - least) / (most + least)
    return _all_forms("zolotarev", low, high, float(error), 2 / (least + most), c, elliptic.roots(error))


def _least_degree(error: Callable[[int], float], start: int, tolerance: float) -> int:
    """The least degree that meets the tolerance, searching from an estimate."""
    n = min(max(start, 1), _HIGHEST)
    while error(n) > tolerance:
        if (n := n + 1) > _HIGHEST:
            raise InputError(
                f"tolerance: {tolerance} needs a degree above {_HIGHEST} on this interval. "
                "Use a larger tolerance or a narrower interval."
            )
    while n > 1 and error(n - 1) <= tolerance:
        n -= 1
    return n


def approximate_sign(
    kind: str,
    low: float,
    high: float,
    *,
    degree: int | None = None,
    tolerance: float | None = None,
    root: float | None = None,
) -> SignApproximation:
    """The "tanh" or "zolotarev" approximation on low ≤ |x| ≤ high, of a degree or of the least that meets a tolerance.

    Both are the forms for [low/high, 1], taken at x/high. For tanh, `root` replaces that scale: R = tanh(n artanh
    (x/root)). Domain-wall fermions have root = 1, and √(low·high) gives the least error.
    """
    if kind not in ("tanh", "zolotarev"):
        raise InputError(f"sign: there is no approximation {kind!r}. Use tanh or zolotarev.")
    if kind == "zolotarev" and root is not None:
        raise InputError("root: the interval fixes the roots of Zolotarev's approximation. Leave it out, or use tanh.")
    low, high = check_spectrum(low, high)
    omega = high if root is None else float(require_between("root", root, low * 1e-20, high * 1e20))
    check_not_both(degree, tolerance)

    def build(n: int) -> SignApproximation:
        return _tanh(n, low, high, omega) if kind == "tanh" else _zolotarev(n, low, high)

    if degree is not None:
        result = build(check_degree(degree, 1, _HIGHEST))
        if kind == "zolotarev":  # tanh serves on any interval: domain-wall fermions use it down to x = 0
            check_useful(result.error, low, high, degree)
        return result
    tolerance = check_tolerance(tolerance)
    if kind == "tanh":
        return build(_least_degree(lambda n: _tanh_error(n, low, high, omega) + _ROUNDING, 1, tolerance))
    estimate = math.ceil(math.log(4 / tolerance) / convergence_rate(low, high))
    return build(_least_degree(lambda n: build(n).error, estimate, tolerance))
