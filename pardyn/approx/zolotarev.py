"""Zolotarev's minimax approximation to sgn x on low ≤ |x| ≤ high, from Jacobi's elliptic functions."""

import math
from typing import Any

import gmpy2
import mpmath


def convergence_rate(low: float, high: float) -> float:
    """ρ = πK(ε²)/K(1 − ε²) for ε = low/high. At degree n the error is just under 4 exp(−nρ)."""
    with gmpy2.context(precision=128):
        epsilon = gmpy2.mpfr(low) / high
        return float(gmpy2.const_pi() * gmpy2.agm(1, epsilon) / gmpy2.agm(1, gmpy2.sqrt(1 - epsilon**2)))


class Zolotarev:
    """Degree n, in the numbers of the mpmath context `mp`. K, sn, cn and dn have the parameter m = 1 − (low/high)²."""

    def __init__(self, n: int, low: float, high: float, bits: int) -> None:
        self.mp = mpmath.MPContext()  # of its own, so that a caller's precision neither matters nor changes
        self.mp.prec = bits + 4 * math.frexp(high / low)[1]
        self.n, self.low, self.high = n, self.mp.mpf(low), self.mp.mpf(high)
        self._m = 1 - (self.low / self.high) ** 2
        self._step, self._nome = self.mp.ellipk(self._m) / n, self.mp.qfrom(m=self._m)

    def _jacobi(self, name: str, steps: Any) -> Any:
        return self.mp.ellipfun(name, steps * self._step, q=self._nome).real

    def point(self, j: Any) -> Any:
        """x_j = low/dn(jK/n). The error has its extrema at j = 0…n."""
        return self.low / self._jacobi("dn", j)

    def coefficients(self) -> list[Any]:
        """c_l = low² sn²(lK/n)/cn²(lK/n) for l = 1…n−1. R has poles at x² = −c₁, −c₃, … and zeros at −c₂, −c₄, …"""
        return [(self.low * self._jacobi("sc", index)) ** 2 for index in range(1, self.n)]

    def roots(self, error: Any) -> list[Any]:
        """The ω_s with R(ω_s) = 1, which are x_(s−1+t) for odd s and x_(s−t) for even s. With Δ the error,

        t = F(arcsin(½(1+Δ)√(2−Δ)) | m₁)/K(m₁),      m₁ = 4Δ/(1+Δ)².
        """
        mp, m1 = self.mp, 4 * error / (1 + error) ** 2
        t = mp.ellipf(mp.asin((1 + error) * mp.sqrt(2 - error) / 2), m1) / mp.ellipk(m1)
        return [self.point(s - 1 + t if s % 2 else s - t) for s in range(1, self.n + 1)]
