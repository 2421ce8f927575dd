"""The error of a mean over a Markov chain: Wolff's Γ-method (Comput. Phys. Commun. 156 (2004) 143)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn._errors import InputError

Reals = NDArray[np.float64]
_S = 2.0  # the assumed ratio of the slowest autocorrelation time to τ_int; a larger one gives a longer window
FEWEST = 4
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


def estimate(series: ArrayLike) -> Estimate:
    """The mean of a series, with Var(mean) = 2 τ_int Var(values)/N. τ_int is never taken below ½."""
    values = np.asarray(series, float)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("series: an estimate needs a flat list of one or more finite numbers.")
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
