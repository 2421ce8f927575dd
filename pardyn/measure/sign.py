"""The sign of a Wilson determinant, from the spectral flow of Q(s) = γ₅(M + s).

The determinant is positive once s is beyond the real part of M's spectrum, and changes sign wherever an eigenvalue of Q
crosses zero. None moves faster than s does, so a step that is shorter than the gap passes no crossing. To pass one, the
lowest modes P are taken out: det Q = det Q_⊥/det P†Q⁻¹P, where the rest Q_⊥ has a wider gap and keeps its sign.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from math import copysign, inf, prod, sqrt
from typing import cast

import numpy as np

from pardyn._errors import InputError, RunError
from pardyn.dirac.fermion import Fermion
from pardyn.dirac.operator import FactoredOperator
from pardyn.dirac.spin import gamma5
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.markov.series import Series
from pardyn.measure.observable import Need, Subject, observable
from pardyn.solvers.cg import CG
from pardyn.solvers.eigen import Mode, add_multiple, lowest_modes, overlap
from pardyn.solvers.lanczos import Interval, lanczos
from pardyn.solvers.solver import PositiveOperator

SIGN = "sign"
_ACCURACY, _STEP = 0.02, 0.85  # of Lanczos; and a step, as a share of the gap
_MODE_TOLERANCE, _SOLVE_TOLERANCE = 1e-8, 1e-6
_MODES, _MOST_STEPS = (4, 8, 16, 32), 1000
_NARROW, _SINGULAR = 3e-3, 1e-6  # gaps, over the norm of Q


def _ends(operator: PositiveOperator, m: FactoredOperator, accuracy: float = _ACCURACY) -> Interval:
    return lanczos(operator, Noise(seed=0, trajectory=0).for_("spectral flow").gaussian(m.space), accuracy)


class _Shifted:
    """Q(s)."""

    def __init__(self, m: FactoredOperator, s: float, norm: float) -> None:
        self._m, self._s, self.norm = m, s, norm + s

    def _plus(self, product: Field, x: Field) -> Field:
        product.add(x, self._s)
        return product

    def __call__(self, x: Field) -> Field:
        return gamma5(self._plus(self._m(x), x))

    def squared(self, x: Field, /) -> tuple[Field, float]:
        y = self._plus(self._m(x), x)
        return self._plus(self._m.adjoint(y), y), y.norm2()

    def modes(self, count: int) -> list[Mode]:
        return lowest_modes(self, lambda x: self.squared(x)[0], self._m.space, count, self.norm, _MODE_TOLERANCE)

    def gap(self, modes: Sequence[Mode] = ()) -> float:
        """Of Q_⊥."""

        def without_modes(x: Field) -> Field:
            for mode in modes:
                add_multiple(x, mode.vector, -overlap(mode.vector, x))
            return x

        def squared(x: Field, /) -> tuple[Field, float]:
            """Q_⊥² beside the modes, and the top of the spectrum on them."""
            rest, top = without_modes(x.copy()), self.norm**2
            y = Field.combination([1.0, top, -top], [without_modes(self(without_modes(self(rest)))), x, rest])
            return y, x.dot(y)

        return sqrt(max(_ends(squared if modes else self.squared, self._m)[0], 0.0))

    def sign_on(self, modes: Sequence[Mode]) -> int:
        """That of det P†Q⁻¹P."""
        solved = [self(CG(_SOLVE_TOLERANCE)(self.squared, mode.vector)) for mode in modes]
        matrix = np.array([[overlap(mode.vector, x) for x in solved] for mode in modes])
        return self._m.space.lattice.world.on_root(lambda: int(np.sign(np.linalg.slogdet(matrix)[0].real)))


def _last_shift(m: FactoredOperator, norm: float) -> float:
    """No eigenvalue of M has a lower real part than the lowest of (M + M†)/2."""

    def real_part(x: Field, /) -> tuple[Field, float]:
        y = Field.combination([0.5, 0.5, norm], [m(x), m.adjoint(x), x])
        return y, x.dot(y)

    return norm - (1 - _ACCURACY) * _ends(real_part, m, _ACCURACY / 20)[0]


def _across(m: FactoredOperator, s: float, norm: float) -> tuple[float, int]:
    """A step from s that may pass crossings, and the factor that it gives the sign."""
    q = _Shifted(m, s, norm)
    for count in _MODES:
        if abs((modes := q.modes(count))[0].value) < _SINGULAR * q.norm:
            break
        if (gap := q.gap(modes)) > _NARROW * q.norm or count == _MODES[-1]:
            before = prod(int(copysign(1, mode.value)) for mode in modes)
            for step in (_STEP * gap, _STEP**3 * gap):
                with suppress(RunError):  # if the step ends all but on a crossing
                    return step, before * _Shifted(m, s + step, norm).sign_on(modes)
    raise RunError(
        "the Dirac operator is singular on this gauge field, or too nearly so for its determinant to have a sign. "
        "Use a heavier mass; on a smooth field, make the fermions antiperiodic in time."
    )


def determinant_sign(links: GaugeField, fermion: Fermion) -> int:
    """The sign of det D, for Wilson-type fermions without a twisted mass."""
    if not fermion.is_real:
        raise InputError("fermion: has no determinant that changes sign. Give a Wilson fermion without a twisted mass.")
    m = cast(FactoredOperator, fermion.valence(links))
    norm = 1.1 * sqrt(_ends(m.normal, m, 0.1)[1])
    sign, s, last, earlier_gap = m.local_sign, 0.0, _last_shift(m, norm), inf
    for _ in range(_MOST_STEPS):
        gap = _Shifted(m, s, norm).gap()
        if s + _STEP * gap >= last:
            return sign
        is_opening = (gap > earlier_gap or not s) and gap > _NARROW * norm
        step, factor = (_STEP * gap, 1) if is_opening else _across(m, s, norm)
        sign, s, earlier_gap = sign * factor, s + step, gap
    raise RunError(f"the spectral flow has not ended in {_MOST_STEPS} steps. Check the fermion's mass.")


def _averages(measured: Callable[[str], Series]) -> Iterator[tuple[str, Series]]:
    yield SIGN, measured(SIGN).unweighted()


@observable(
    SIGN,
    hints={"signs detsign determinantsign spectralflow realmodes": ""},
    needs=Need(lambda fermion: fermion.is_real, "an odd number of untwisted Wilson flavours", lambda n: n % 2 == 1),
    solves=False,
    averages=_averages,
)
def _sign(subject: Subject) -> float:
    """Of the determinant, for an odd number of flavours."""
    return float(determinant_sign(subject.links, subject.fermion))
