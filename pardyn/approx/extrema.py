"""The extrema of an error curve, which need not be smooth."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

_GOLDEN = 0.3819660112501051  # (3 − √5)/2
_PARTS = 6
_MOST_STEPS = 120


class Point(NamedTuple):
    x: float
    error: float


def _size(point: Point) -> float:
    return abs(point.error)


def subdivide(points: Iterable[float]) -> list[float]:
    """The points in ascending order, with a few more between each two."""
    ends = sorted(set(points))
    return sorted({a + (b - a) * k / _PARTS for a, b in pairwise(ends) for k in range(_PARTS)} | {ends[-1]})


def _climb(error: Callable[[float], float], left: Point, top: Point, right: Point, accuracy: float) -> Point:
    """Golden-section search, until the error is flat to a relative `accuracy` between left and right."""
    sign = 1 if top.error > 0 else -1
    for _ in range(_MOST_STEPS):
        far = right if right.x - top.x > top.x - left.x else left
        x = top.x + _GOLDEN * (far.x - top.x)
        if x == top.x or min(sign * left.error, sign * right.error) >= (1 - accuracy) * _size(top):
            break
        trial = Point(x, error(x))
        if sign * trial.error > _size(top):
            left, top, right = (top, trial, right) if far is right else (left, trial, top)
        else:
            left, right = (left, trial) if far is right else (trial, right)
    return top


def alternating_extrema(error: Callable[[float], float], grid: list[float], accuracy: float) -> list[Point]:
    """The largest extremum in each stretch where the error keeps its sign. The grid has to resolve the extrema."""
    samples = [Point(x, error(x)) for x in grid]
    extrema: list[Point] = []
    for left, top, right in zip([samples[0], *samples[:-1]], samples, [*samples[1:], samples[-1]], strict=True):
        sign = 1 if top.error > 0 else -1
        if top.error and _size(top) >= max(sign * left.error, sign * right.error):
            peak = _climb(error, left, top, right, accuracy)
            if extrema and sign * extrema[-1].error > 0:
                peak = max(extrema.pop(), peak, key=_size)
            extrema.append(peak)
    return extrema


def largest(extrema: list[Point], count: int) -> list[Point]:
    """`count` of the extrema that still alternate: the smallest go, singly at the ends and in pairs elsewhere."""
    kept = list(extrema)
    while len(kept) > count:
        last = len(kept) - 1
        i = min(range(len(kept)) if last > count else (0, last), key=lambda i: _size(kept[i]))
        if i in (0, last):
            del kept[i]
        else:
            first = i - 1 if _size(kept[i - 1]) < _size(kept[i + 1]) else i
            del kept[first : first + 2]
    return kept
