"""Symmetric integrators on nested timescales, as sequences of kicks and drifts. Nothing here knows a gauge field."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple


class Scheme(NamedTuple):
    """One step δτ: P(kicks[0] δτ) Q(drifts[0] δτ) P(kicks[1] δτ) … P(kicks[-1] δτ).

    With a `gradient` g, the middle kick takes its force F at q − g δτ² F(q) instead of at q.
    """

    kicks: tuple[float, ...]
    drifts: tuple[float, ...]
    gradient: float = 0.0


def _symmetric(kicks: Sequence[float], drifts: Sequence[float], stages: int, gradient: float = 0.0) -> Scheme:
    """The scheme of `stages` drifts that begins with these coefficients; the middle ones make each sum 1."""

    def complete(first: Sequence[float], count: int) -> tuple[float, ...]:
        middle = count - 2 * len(first)
        return (*first, *[(1 - 2 * sum(first)) / middle] * middle, *reversed(first))

    return Scheme(complete(kicks, stages + 1), complete(drifts, stages), gradient)


# The Omelyan coefficients are those of Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272.
SCHEMES = {
    "leapfrog": _symmetric([], [], stages=1),
    "omelyan": _symmetric([0.1931833275037836], [], stages=2),
    "omelyan4": _symmetric([0.08398315262876693, 0.6822365335719091], [0.2539785108410595, -0.03230286765269967], 5),
    "force-gradient": _symmetric([1 / 6], [], stages=2, gradient=1 / 24),
}


class Drift(NamedTuple):
    """q ← q + time · p."""

    time: float


class Kick(NamedTuple):
    """p ← p − time · F(q − displacement · F(q)), for the force F of one level."""

    level: int
    time: float
    displacement: float = 0.0


def _nested(levels: Sequence[tuple[Scheme, int]], level: int, time: float) -> Iterator[Drift | Kick]:
    """Each drift of a level is an integration of the next over that time."""
    if level == len(levels):
        yield Drift(time)
        return
    scheme, steps = levels[level]
    step, middle = time / steps, len(scheme.kicks) // 2
    for _ in range(steps):
        for stage, kick in enumerate(scheme.kicks):
            if stage:
                yield from _nested(levels, level + 1, scheme.drifts[stage - 1] * step)
            yield Kick(level, kick * step, scheme.gradient * step * step if stage == middle else 0.0)


def schedule(levels: Sequence[tuple[Scheme, int]], length: float) -> Iterator[Drift | Kick]:
    """A trajectory, for (scheme, steps) from the outermost level in. Kicks that share a force are made one."""
    pending: dict[tuple[int, float], float] = {}

    def flush() -> Iterator[Kick]:
        yield from (Kick(level, time, displacement) for (level, displacement), time in pending.items())
        pending.clear()

    for move in _nested(levels, 0, length):
        if isinstance(move, Drift):
            yield from flush()
            yield move
        else:
            pending[move.level, move.displacement] = pending.get((move.level, move.displacement), 0.0) + move.time
    yield from flush()
