"""The checks of arguments that all approximations share."""

import math
from collections.abc import Callable
from numbers import Integral

from pardyn._errors import InputError

_WIDEST = 1e20  # high/low
_LARGEST = 1e100  # coefficients scale as the square of the interval's ends, and have to fit in a double
_TIGHTEST = 1e-15
_USELESS = 0.99


def check_interval(low: float, high: float) -> tuple[float, float]:
    low, high = float(low), float(high)
    if not math.isfinite(high - low):
        raise InputError(f"interval: [{low}, {high}] is not finite. Give two finite numbers.")
    if low >= high:
        raise InputError(f"interval: [{low}, {high}] is empty. Give the lower end first, and a higher end above it.")
    return low, high


def check_spectrum(low: float, high: float) -> tuple[float, float]:
    """An interval that keeps away from a singularity at zero."""
    low, high = check_interval(low, high)
    if low <= 0:
        raise InputError(f"interval: [{low}, {high}] is not positive. Use a lower end above 0.")
    if high / low > _WIDEST:
        raise InputError(f"interval: [{low}, {high}] is too wide. Keep high/low at or below {_WIDEST:g}.")
    if low < 1 / _LARGEST or high > _LARGEST:
        raise InputError(
            f"interval: [{low}, {high}] would put the coefficients out of the range of a double. "
            f"Rescale it to lie between {1 / _LARGEST:g} and {_LARGEST:g}."
        )
    return low, high


def check_degree(degree: int, least: int, most: int, key: str = "degree") -> int:
    if not isinstance(degree, Integral) or not least <= degree <= most:
        raise InputError(f"{key}: {degree} is out of range. Use a whole number from {least} to {most}.")
    return int(degree)


def check_tolerance(tolerance: float | None) -> float:
    """The tolerance that stands in for a degree."""
    if tolerance is None:
        raise InputError("degree, tolerance: neither is given. Give one of them.")
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance: {tolerance} is out of range. Use a number from {_TIGHTEST:g} to below 1.")
    if tolerance < _TIGHTEST:
        raise InputError(f"tolerance: {tolerance} cannot be reached in double precision. Use {_TIGHTEST:g} or more.")
    return float(tolerance)


def check_not_both(degree: int | None, tolerance: float | None) -> None:
    if degree is not None and tolerance is not None:
        raise InputError("degree, tolerance: both are given. Give one of them.")


def check_useful(error: float, low: float, high: float, degree: int) -> None:
    if error > _USELESS:
        raise InputError(
            f"interval: [{low}, {high}] is too wide for degree {degree}, as the error would be above {_USELESS:.0%}. "
            "Use a higher degree or a narrower interval."
        )


def finite_value(function: Callable[[float], float], x: float) -> float:
    try:
        value = float(function(x))
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"function: fails at {x} ({error}). Use an interval on which it is continuous.") from error
    if not math.isfinite(value):
        raise InputError(f"function: is {value} at {x}. Use an interval on which it is continuous.")
    return value
