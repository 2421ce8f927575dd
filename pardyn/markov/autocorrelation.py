"""The error of a mean over a Markov chain: Wolff's Γ-method (Comput. Phys. Commun. 156 (2004) 143)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn._errors import InputError

_S = 2.0  # the assumed ratio of the slowest autocorrelation time to τ_int; a larger one gives a longer window
_FEWEST = 4


@dataclass(frozen=True)
class Estimate:
    """A mean, with its error and τ_int = ½ + Σ C(ℓ) in steps of the series; both None for fewer than four values."""

    mean: float
    error: float | None
    tau_int: float | None


def autocovariance(series: NDArray[np.float64]) -> NDArray[np.float64]:
    """Γ(ℓ) for ℓ < N/2."""
    n = len(series)
    spectrum = np.fft.rfft(series - series.mean(), 2 * n)
    return np.fft.irfft(np.abs(spectrum) ** 2)[: n // 2] / (n - np.arange(n // 2))


def estimate(series: ArrayLike) -> Estimate:
    """The mean of a series, with Var(mean) = 2 τ_int Γ(0)/N.

    τ_int is summed up to the first window W at which the bias e^(−W/τ) falls below the noise τ/√(WN), where
    τ = S/ln((2τ_int + 1)/(2τ_int − 1)). It is never taken below ½.
    """
    values = np.asarray(series, float)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("series: an estimate needs a flat list of one or more finite numbers.")
    n, mean, scale = len(values), float(values.mean()), float(np.ptp(values))
    if n < _FEWEST:
        return Estimate(mean, None, None)
    if scale == 0:
        return Estimate(float(values[0]), 0.0, 0.5)

    gamma = autocovariance(values / scale)  # scaled, as e^(−δH) can be too large to square
    windows = np.arange(1, len(gamma))
    tau_int = np.maximum(0.5 + np.cumsum(gamma[1:]) / gamma[0], 0.5 + 1e-15)
    tau = _S / np.log((2 * tau_int + 1) / (2 * tau_int - 1))
    enough = np.exp(-windows / tau) < tau / np.sqrt(windows * n)
    best = int(np.argmax(enough)) if enough.any() else -1
    # Γ is measured about the sample's own mean, which lowers its sum by (2W + 1)/N.
    corrected = float(tau_int[best] * (1 + (2 * windows[best] + 1) / n))
    return Estimate(mean, scale * float(np.sqrt(2 * corrected * gamma[0] / n)), corrected / (1 + 1 / n))
