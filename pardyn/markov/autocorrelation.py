"""The error of a mean over a Markov chain: Wolff's Γ-method (Comput. Phys. Commun. 156 (2004) 143)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn._errors import InputError

Reals = NDArray[np.float64]
_S = 2.0  # the assumed ratio of the slowest autocorrelation time to τ_int; a larger one gives a longer window
FEWEST, TIMES_TAU = 4, 50  # values for any error; and the length, in units of τ_int, for a good one
_DIFFERENCE = 1e-3  # the step of a numerical derivative, in errors of the mean


@dataclass(frozen=True)
class Estimate:
    """A mean, with its error and τ_int = ½ + Σ C(ℓ) in steps of the series; both None for fewer than four values."""

    mean: float
    error: float | None
    tau_int: float | None


class Windowed(NamedTuple):
    """The normalised autocorrelation function C(ℓ) for ℓ < N/2, and the last lag that is summed."""

    function: Reals
    window: int


def windowed(values: Reals) -> Windowed:
    """The first window W at which the bias e^(−W/τ) falls below the noise τ/√(WN), for values that are not all equal.

    Here τ = S/ln((2τ_int + 1)/(2τ_int − 1)), with τ_int summed up to W.
    """
    n = len(values)
    spectrum = np.fft.rfft((values - values.mean()) / np.ptp(values), 2 * n)
    gamma = np.fft.irfft(np.abs(spectrum) ** 2)[: n // 2] / (n - np.arange(n // 2))
    windows = np.arange(1, len(gamma))
    tau_int = np.maximum(0.5 + np.cumsum(gamma[1:]) / gamma[0], 0.5 + 1e-15)
    tau = _S / np.log((2 * tau_int + 1) / (2 * tau_int - 1))
    enough = np.exp(-windows / tau) < tau / np.sqrt(windows * n)
    return Windowed(gamma / gamma[0], int(windows[np.argmax(enough) if enough.any() else -1]))


def gamma_method(values: Reals) -> Estimate:
    """The mean of a series, with Var(mean) = 2 τ_int Var(values)/N. τ_int is never taken below ½."""
    n, mean, scale = len(values), float(values.mean()), float(np.ptp(values))
    if n < FEWEST:
        return Estimate(mean, None, None)
    if scale == 0:
        return Estimate(float(values[0]), 0.0, 0.5)
    function, window = windowed(values)
    # C is measured about the sample's own mean, which lowers its sum by (2W + 1)/N.
    corrected = max(0.5 + float(function[1 : window + 1].sum()), 0.5) * (1 + (2 * window + 1) / n)
    deviation = scale * float(np.std(values / scale))  # scaled, as e^(−δH) can be too large to square
    return Estimate(mean, deviation * (2 * corrected / n) ** 0.5, corrected / (1 + 1 / n))


def linearised(function: Callable[[Reals], ArrayLike], rows: Reals) -> Reals:
    """f(ā) + ∇f(ā)·(a − ā) for each row a. Its mean is f(ā), and to first order it has the error of f(ā)."""
    means = rows.mean(axis=0)
    steps = np.maximum(_DIFFERENCE * rows.std(axis=0) / len(rows) ** 0.5, 1e-9 * np.abs(means))
    with np.errstate(all="ignore"):
        value = np.asarray(function(means), float)
        gradient = [
            np.subtract(function(means + shift), function(means - shift)) / (2 * step) if step else 0 * value
            for step, shift in zip(steps, np.diag(steps), strict=True)
        ]
        series: Reals = value + (rows - means) @ np.array(gradient)
    return series


def _checked(series: ArrayLike, dimensions: int = 1) -> Reals:
    values = np.asarray(series, float)
    if values.ndim != dimensions or not values.size or not np.isfinite(values).all():
        raise InputError("series: needs a flat list of one or more finite numbers; for a function, rows of them.")
    return values


def estimate(series: ArrayLike, function: Callable[[Reals], float] | None = None) -> Estimate:
    """The mean of a series; or a `function` of the means of its columns."""
    values = _checked(series, 2 if function else 1)
    if function and not np.isfinite(values := linearised(function, values)).all():
        raise InputError("function: is not finite at the means. Check it, or use a longer series.")
    if len(values) < FEWEST or not np.ptp(values):
        cause = "is too short" if len(values) < FEWEST else "is constant"
        warnings.warn(f"series: {cause}, so it gives no error. Take more steps.", stacklevel=2)
    return gamma_method(values)


@dataclass(frozen=True)
class Autocorrelation:
    """C(ℓ) as `function`; τ_int = ½ + Σ C(ℓ) up to the `window`; and N_exp, the decay time of C's tail."""

    function: Reals
    window: int
    tau_int: float
    tau_int_error: float
    tau_exp: float


def autocorrelation(series: ArrayLike) -> Autocorrelation:
    """With Wolff's error of τ_int, 2τ_int √((W + ½ − τ_int)/N)."""
    values = _checked(series)
    if (n := len(values)) < FEWEST or not np.ptp(values):
        cause = f"has only {n} values" if n < FEWEST else "is constant"
        raise InputError(f"series: {cause}, so it has no autocorrelation. Take more steps, and check that they move.")
    (function, window), tau = windowed(values), gamma_method(values).tau_int or 0.5
    if n < TIMES_TAU * tau:
        advice = f"Use at least {TIMES_TAU * tau:.0f}"
        warnings.warn(f"series: {n} values are too short for a tau_int of {tau:.1f} or more. {advice}.", stacklevel=2)
    error = 2 * tau * (max(window + 0.5 - tau, 0.5) / n) ** 0.5
    return Autocorrelation(function, window, tau, error, _decay_time(function, (2 * tau / n) ** 0.5))


def _decay_time(function: Reals, noise: float) -> float:
    """A weighted fit of ln |C(ℓ)|, over the later two thirds of the lags at which it is well above its `noise`."""
    known = int(np.argmin(np.append(np.abs(function), 0) > 4 * noise))
    if known < 2:
        return 0.0
    lags = np.arange(known // 3, known)
    slope = np.polyfit(lags, np.log(np.abs(function[lags])), 1, w=np.abs(function[lags]))[0]
    return float(-1 / slope) if slope < 0 else np.inf
