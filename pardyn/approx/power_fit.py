"""The relative minimax fit of type (d, d) to a power of x, from the Remez exchange to coefficients in doubles."""

import math
from collections.abc import Callable
from fractions import Fraction

import gmpy2

from pardyn.approx.extended import Number, Numbers, derivative, evaluate, negative_roots, numbers
from pardyn.approx.remez import LEVEL, Target, remez
from pardyn.approx.store import Record
from pardyn.approx.zolotarev import Zolotarev

_BITS = 448
_FARTHEST = 4096

Doubles = tuple[float, list[float], list[float]]  # constant, residues, shifts


def _power_of(exponent: Fraction) -> Callable[[float], Number]:
    extended = gmpy2.mpfr(exponent.numerator) / exponent.denominator
    return lambda x: gmpy2.mpfr(x) ** extended


def _first_reference(low: float, high: float, degree: int) -> list[float]:
    """The extrema for 1/√x, which are the squares of Zolotarev's. Those of other powers lie near them."""
    elliptic = Zolotarev(2 * degree + 1, 1.0, float(gmpy2.sqrt(high / low)), bits=64)
    return [low, *(float(low * elliptic.point(j) ** 2) for j in range(1, elliptic.n)), high]


def _partial_fractions(p: Numbers, q: Numbers) -> tuple[Number, Numbers, Numbers]:
    """p/q = a₀ + Σ a_k/(x + b_k), with q(−b_k) = 0 and a_k = p(−b_k)/q′(−b_k)."""
    poles = negative_roots(q)
    return p[-1] / q[-1], evaluate(p, poles) / evaluate(derivative(q), poles), -poles


def _round_last_pole(constant: Number, a: Number, b: Number, high: float) -> tuple[Number, float, float, float]:
    """Doubles for a₀ + a/(x + b), after the error that they make at x = 0.

    For a power near 1, b lies far above the interval, and only the slope a/b² and the value at 0 matter. So b may
    move by about b/high units in its last place, to where the value rounds best.
    """

    def moved(units: int) -> tuple[Number, float, float, float]:
        shift = float(b) + units * math.ulp(float(b))
        residue = float(a * (shift / b) ** 2)
        exact = constant + a / b - gmpy2.mpfr(residue) / shift
        return float(exact) - exact, float(exact), residue, shift

    reach = min(int(b / high / 2), _FARTHEST)
    return min(map(moved, range(-reach, reach + 1)), key=lambda candidate: abs(candidate[0]))


def _round_keeping_origin(constant: Number, residues: Numbers, shifts: Numbers, high: float) -> Doubles:
    """Doubles for a positive power, where r(0) = a₀ + Σ a_k/b_k is a small difference of large terms.

    Plain rounding would leave an error of 10⁻¹⁶ a₀ at small x. So each term, from the largest down, takes up the
    rounding error that those before it have made in r(0).
    """
    excess, rounded_constant, residue, shift = _round_last_pole(constant, residues[-1], shifts[-1], high)
    rounded = [residue]
    for a, b in zip(residues[-2::-1], shifts[-2::-1], strict=True):
        rounded.append(float((a / b - excess) * float(b)))
        excess += gmpy2.mpfr(rounded[-1]) / float(b) - a / b
    return rounded_constant, rounded[::-1], [*map(float, shifts[:-1]), shift]


def fit_power(power: Fraction, low: float, high: float, degree: int) -> Record:
    """The constant, residues, shifts and error. They depend on the arguments alone.

    If r is the best fit to x^(−α), with error Δ, then (1 − Δ²)/r is the best fit to x^α.
    """
    with gmpy2.context(precision=_BITS):
        inverse = Target(_power_of(-abs(power)), relative=True, grid=(low, high))
        best = remez(inverse, degree, degree, _first_reference(low, high, degree))
        if power < 0:
            a0, a, b = _partial_fractions(best.fit.p, best.fit.q)
            constant, residues, shifts = float(a0), list(map(float, a)), list(map(float, b))
        else:
            flipped = _partial_fractions(best.fit.q * (1 - gmpy2.mpfr(best.error) ** 2), best.fit.p)
            constant, residues, shifts = _round_keeping_origin(*flipped, high)

        a, b = numbers(residues), numbers(shifts)
        target = Target(_power_of(power), relative=True, grid=(low, high))
        extrema = target.extrema(lambda x: constant + (a / (b + x)).sum(), best.reference, LEVEL / 10)
        error = max((abs(point.error) for point in extrema), default=0.0) * (1 + LEVEL)
    return {"constant": constant, "residues": residues, "shifts": shifts, "error": error}
