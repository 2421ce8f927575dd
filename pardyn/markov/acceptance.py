"""The accept/reject tests, and random walks made of them."""

from collections.abc import Callable
from math import erfc, exp, inf, isfinite, isnan, sqrt
from typing import TypeVar

import numpy as np

from pardyn._errors import InputError, require_count

State = TypeVar("State")
_TESTS: dict[str, Callable[[float], float]] = {
    "metropolis": lambda rise: exp(-max(rise, 0.0)),
    "barker": lambda rise: 1 / (1 + exp(min(rise, 700.0))),
}


def acceptance_test(name: str) -> Callable[[float], float]:
    """The probability to accept a rise δ of the action: min(1, e^(−δ)), or 1/(1 + e^δ)."""
    if name not in _TESTS:
        raise InputError(f"acceptance: {name!r} is unknown. Use one of: {', '.join(_TESTS)}.")
    return _TESTS[name]


def mean_acceptance(variance: float, test: str = "metropolis") -> float:
    """For a Gaussian δH, whose mean is half its variance because ⟨e^(−δH)⟩ = 1."""
    if test == "metropolis":
        return erfc(sqrt(variance / 8))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return float(np.average(list(map(acceptance_test(test), variance / 2 + sqrt(variance) * nodes)), weights=weights))


def generator(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng([require_count("seed", seed, 0), *purpose])


def finite_at_start(action: float) -> float:
    if not isfinite(action):
        raise InputError(f"start: the action is {action} there. Start where it is finite.")
    return action


def metropolis(
    action: Callable[[State], float],
    propose: Callable[[State, np.random.Generator], State],
    start: State,
    count: int,
    *,
    acceptance: str = "metropolis",
    seed: int = 1,
) -> list[State]:
    """`count` steps towards the weight e^(−action). `propose` returns a new state, as likely as the way back."""
    test, random = acceptance_test(acceptance), generator(seed)
    state, value, states = start, finite_at_start(action(start)), []
    for _ in range(require_count("count", count, 1)):
        new_value = action(proposal := propose(state, random))
        if random.random() < test(inf if isnan(new_value) else new_value - value):
            state, value = proposal, new_value
        states.append(state)
    return states
