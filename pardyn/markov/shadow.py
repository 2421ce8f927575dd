"""The shadow Hamiltonian H′ that an integrator conserves: its BCH series, with Poisson brackets for commutators.

Actions commute, so every bracket is built from the letters T, {S_i,T}, {S_i,{S_j,T}}, …, each written as its sorted
indices. T is quadratic in the momenta and each bracket takes one power of them away, so whatever holds a bracket with
more than one S in excess of its Ts vanishes.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from itertools import count, product
from typing import Any

import numpy as np

from pardyn._errors import InputError, require_count
from pardyn.markov.integrator import DIGITS, Integrator, Number, Scheme, integrator_of, with_steps
from pardyn.markov.lie import Lie, Word, bch, halves, lyndon_coordinates, written

Letter = tuple[int, ...]  # the number of actions, and then their levels: so that T comes first


@lru_cache(maxsize=512)
def _exponent(inner: Integrator, depth: int, order: int, exact: bool) -> Lie:
    """The logarithm of a trajectory of length 1 on the `inner` levels. The generators are all S_i, and then T."""
    *actions, kinetic = Lie.generators(map(str, range(depth + 1)), order, exact)
    if not inner:
        return kinetic
    (scheme, steps), action, drift = inner[0], actions[-len(inner)], _exponent(inner[1:], depth, order, exact)
    factors = []
    for stage, kick in enumerate(scheme.kicks):
        factors += [drift.over(scheme.drifts[stage - 1])] if stage else []
        potential = action
        if displacement := scheme.displacement(stage):  # F(q − dF) is, to first order, the force of S − (d/2) F²
            potential -= action.commutator(action.commutator(kinetic)) * (displacement / 2)
        factors.append(potential * kick)
    return bch(*factors).over(Fraction(1, steps)) * steps


@cache
def _in_letters(word: Word, kinetic: int) -> Mapping[Word, int]:
    """Move each S to the right by SX = {S,X} + XS, and drop it once it is there: in a sum of brackets those cancel."""
    if not word:
        return {(): 1}
    total = defaultdict[Word, int](int)
    for letters, number in _in_letters(word[1:], kinetic).items():
        if word[0] == kinetic:
            total[(0,), *letters] += number
            continue
        for at, (actions, *levels) in enumerate(letters):
            if actions < 2:
                total[*letters[:at], (actions + 1, *sorted([word[0], *levels])), *letters[at + 1 :]] += number
    return total


def _vanishes(word: Word) -> bool:
    return sum(letter[0] - 1 for letter in word) > 1 or (len(word) > 1 and any(map(_vanishes, halves(word))))


@cache
def _projection(depth: int, degree: int) -> tuple[list[Word], Any]:
    """The brackets of a degree, and the entries (bracket, word, factor) of the matrix that gives their coefficients."""
    entries = [
        (bracket, column, factor)
        for column, word in enumerate(product(range(depth + 1), repeat=degree))
        for bracket, factor in lyndon_coordinates(_in_letters(word, depth)).items()
        if not _vanishes(bracket)
    ]
    rows = {bracket: row for row, bracket in enumerate(sorted({entry[0] for entry in entries}))}
    return list(rows), np.array([(rows[bracket], column, factor) for bracket, column, factor in entries]).T


@lru_cache(maxsize=2048)
def coefficients(integrator: Integrator, order: int, exact: bool = False) -> list[dict[Word, Any]]:
    """For the powers 2, 4, … `order` of the outermost step, the coefficient of each bracket in H′."""
    depth, found = len(integrator), []
    series = _exponent(with_steps(integrator, 1), depth, order + 1, exact).series
    for degree in range(3, order + 2, 2):
        brackets, (rows, columns, factors) = _projection(depth, degree)
        values = np.zeros(len(brackets), series[0].dtype)
        np.add.at(values, rows, series[degree][columns] * factors.astype(values.dtype))
        found.append(dict(zip(brackets, values, strict=True)))
    return found


@dataclass(frozen=True)
class Shadow:
    """H′ = H + Σ_n δτⁿ Σ `terms[n][bracket]` · bracket, for the outermost step δτ. `order` is the integrator's."""

    order: int
    terms: dict[int, dict[str, Number]]


def shadow(integrator: str | Scheme | Sequence[tuple[str | Scheme, int]], order: int = 2) -> Shadow:
    """Up to δτ^`order`, for a scheme, or for (scheme, steps) from the outermost level in, whose actions are S1, S2, ….

    The coefficients are fractions if those of the schemes are.
    """
    levels = integrator_of([(integrator, 1)] if isinstance(integrator, str | Scheme) else integrator)
    if not levels:
        raise InputError("integrator: has no level. Give a scheme, or a list of (scheme, steps).")
    numbers = (number for scheme, _ in levels for number in (*scheme.kicks, *scheme.drifts, scheme.gradient))
    exact = all(isinstance(number, int | Fraction) for number in numbers)

    def name(letter: Letter) -> str:
        actions = [f"S{level + 1}" if len(levels) > 1 else "S" for level in letter[1:]]
        return "".join(f"{{{action}," for action in actions) + "T" + "}" * len(actions)

    def terms(up_to: int) -> dict[int, dict[str, Number]]:
        return {
            2 * half: {
                written(word, name, "{}"): Fraction(value) if exact else float(value)
                for word, value in found.items()
                if abs(value) > DIGITS * (not exact)
            }
            for half, found in enumerate(coefficients(levels, up_to, exact), 1)
        }

    wanted = terms(require_count("order", order, 2))
    return Shadow(next(power for power in count(2, 2) if terms(power)[power]), wanted)
