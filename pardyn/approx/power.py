"""Powers of x in partial fractions, for the rational hybrid Monte Carlo algorithm."""

import math
from fractions import Fraction
from functools import cache

import gmpy2

from pardyn._errors import InputError
from pardyn.approx.checks import check_degree, check_not_both, check_spectrum, check_tolerance, check_useful
from pardyn.approx.partial_fractions import PartialFractions
from pardyn.approx.power_fit import fit_power
from pardyn.approx.store import stored
from pardyn.approx.zolotarev import convergence_rate

_HIGHEST = 200
_NEGLIGIBLE = 1e-18  # an error far below the rounding of the coefficients
# Nearer than this to 0 or 1, a power differs from its limit by less than rounding.
_MARGIN = Fraction(1, 2**70)
# The least high/low that is fitted. One pole has a negligible error there, so it is best on any part too.
_NARROWEST = 1.00001


def _check_power(power: Fraction | float) -> Fraction:
    if not -1 < power < 1 or power == 0:
        raise InputError(
            f"power: {power} is not supported. Use one between -1 and 1, other than 0, and apply any whole part of "
            "the power directly."
        )
    size = min(max(abs(power if isinstance(power, Fraction) else Fraction(float(power))), _MARGIN), 1 - _MARGIN)
    return size if power > 0 else -size


def _estimated_degree(power: Fraction, low: float, high: float, error: float) -> int:
    """From Δ ≈ 4 sin(π|power|) exp(−(2d + 1)ρ), where ρ is Zolotarev's rate for [√low, √high]."""
    rate = convergence_rate(math.sqrt(low), math.sqrt(high))
    with gmpy2.context(precision=64):  # unlike the C library's, these functions round alike everywhere
        sine = gmpy2.sin(gmpy2.const_pi() * float(min(abs(power), 1 - abs(power))))
        return max(1, math.ceil(float(gmpy2.log(4 * sine / error) / rate - 1) / 2))


def approximate_power(
    power: Fraction | float, low: float, high: float, *, degree: int | None = None, tolerance: float | None = None
) -> PartialFractions:
    """The fit to x^power on [low, high] of least relative error, for 0 < |power| < 1.

    Give the `degree`, which is the number of poles, or a `tolerance` for the least degree that meets it. Poles that
    would only lower the error far below rounding are left out. The same arguments always give the same bits.
    """
    exponent = _check_power(power)
    low, high = check_spectrum(low, high)
    check_not_both(degree, tolerance)
    top = max(high, low * _NARROWEST)

    @cache
    def fit(poles: int) -> PartialFractions:
        key = {"power": str(exponent), "low": low, "high": top, "degree": poles}
        record = stored(key, lambda: fit_power(exponent, low, top, poles))
        residues, shifts = tuple(record["residues"]), tuple(record["shifts"])
        return PartialFractions(record["constant"], residues, shifts, record["error"], low, high)

    if degree is not None:
        result = fit(min(check_degree(degree, 1, _HIGHEST), _estimated_degree(exponent, low, top, _NEGLIGIBLE)))
        check_useful(result.error, low, high, degree)
        return result

    tolerance = check_tolerance(tolerance)
    poles = _estimated_degree(exponent, low, top, tolerance)
    while fit(poles).error > tolerance:
        if poles >= _estimated_degree(exponent, low, top, tolerance / 10):
            raise InputError(
                f"tolerance: {tolerance} cannot be reached, as rounding the coefficients to doubles leaves an error "
                f"of {fit(poles).error:.2g}. Use a larger tolerance."
            )
        poles += 1
    while poles > 1 and fit(poles - 1).error <= tolerance:
        poles -= 1
    return fit(poles)
