"""A Chebyshev polynomial of a positive operator, which is at most 1 on an interval and grows steeply below it."""

from collections.abc import Sequence
from math import acosh, ceil

from pardyn.lattice.columns import stacked, unstacked
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import Recording
from pardyn.lattice.lattice import Columns, Space
from pardyn.lattice.span import combined
from pardyn.solvers.lanczos import Interval
from pardyn.solvers.solver import PositiveOperator

HIGHEST_DEGREE = 2000


def degree_for(growth: float, damped: Interval) -> int:
    """The least that reaches `growth` at 0."""
    low, high = damped
    return ceil(acosh(growth) / max(acosh((high + low) / (high - low)), acosh(growth) / HIGHEST_DEGREE))


class Filter:
    """T_n(y) for y = (high + low − 2A)/(high − low) and an odd n, on `width` fields at a time."""

    def __init__(self, operator: PositiveOperator, space: Space, width: int, damped: Interval, growth: float) -> None:
        low, high = damped
        slope, offset = -2 / (high - low), (high + low) / (high - low)
        self._pairs = degree_for(growth, damped) // 2
        even, odd = (Field(space.with_slices(Columns(width)) if width > 1 else space) for _ in range(2))

        def first_step() -> Field:
            return combined([slope, offset], [operator(even)[0], even], out=odd)

        def two_steps() -> None:
            """T_(k+1) = 2y T_k − T_(k−1)."""
            for new, old in ((even, odd), (odd, even)):
                combined([2 * slope, 2 * offset, -1.0], [operator(old)[0], old, new], out=new)

        self._start, self._two_steps = even, Recording(two_steps)
        self._first_step = first_step

    def __call__(self, fields: Sequence[Field], results: Sequence[Field]) -> None:
        self._start.assign(stacked(fields) if len(fields) > 1 else fields[0])
        odd = self._first_step()
        for _ in range(self._pairs):
            self._two_steps.run()
        for result, value in zip(results, unstacked(odd) if len(fields) > 1 else [odd], strict=True):
            result.assign(value)
