"""Cumulants, and the approach of a mean to a Gaussian."""

from collections.abc import Sequence
from math import comb, factorial, pi, sqrt

import numpy as np
from numpy.polynomial import HermiteE, Polynomial
from numpy.typing import ArrayLike

from pardyn._errors import InputError, require_count
from pardyn.markov.autocorrelation import Reals


def cumulants(values: ArrayLike, order: int = 4, weights: ArrayLike | None = None) -> list[float]:
    """C₁ … C_order of the distribution of `values`, by C_n = M_n − Σ_k (n − 1 choose k − 1) C_k M_(n−k)."""
    x = np.asarray(values, float)
    if x.ndim != 1 or not x.size or not np.isfinite(x).all():
        raise InputError("values: cumulants need a flat list of one or more finite numbers.")
    w = np.ones_like(x) if weights is None else np.asarray(weights, float)
    if w.shape != x.shape or not (w >= 0).all() or not 0 < w.sum() < np.inf:
        raise InputError("weights: are no probabilities. Give one for each value, none negative and not all 0.")
    mean, found = float(np.average(x, weights=w)), list[float]()
    moments = [float(np.average((x - mean) ** n, weights=w)) for n in range(require_count("order", order, 1) + 1)]
    for n in range(1, order + 1):
        found.append(moments[n] - sum(comb(n - 1, k - 1) * c * moments[n - k] for k, c in enumerate(found, 1)))
    return [mean, *found[1:]]


def edgeworth(xi: ArrayLike, cumulants: Sequence[float], samples: int) -> Reals:
    """The density of ξ = √N (mean − C₁) for N independent `samples`; each cumulant after C₂ adds an order in 1/√N:

    F = e^(−z²/2)/√(2πC₂) · exp Σ_(n≥3) C_n uⁿ/(n! C₂^(n/2) N^(n/2−1)),  with z = ξ/√C₂ and uⁿ standing for He_n(z)
    """
    if len(cumulants) < 2 or not cumulants[1] > 0 or not np.isfinite(cumulants).all():
        raise InputError("cumulants: give at least a finite C1 and C2, of values that are not constant.")
    width, small = sqrt(cumulants[1]), require_count("samples", samples, 1) ** -0.5
    exponent = [Polynomial.basis(n) * (c / factorial(n) / width**n) for n, c in enumerate(cumulants[2:], 3)]
    orders = [Polynomial([1.0])]
    for k in range(1, len(exponent) + 1):  # e^g = Σ f_k εᵏ has k f_k = Σ_j j g_j f_(k−j)
        orders.append(sum((j * g * orders[k - j] for j, g in enumerate(exponent[:k], 1)), Polynomial([0.0])) / k)
    z = np.asarray(xi, float) / width
    correction = sum(HermiteE(term.coef)(z) * small**k for k, term in enumerate(orders))
    density: Reals = np.exp(-(z**2) / 2) / (width * sqrt(2 * pi)) * correction
    return density
