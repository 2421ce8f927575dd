"""Perfect sampling by coupling from the past (Propp and Wilson, Random Struct. Alg. 9 (1996) 223)."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from pardyn._errors import InputError, RunError, require_count
from pardyn.markov.acceptance import State, generator

Spins = NDArray[np.int_]
_LONGEST = 1 << 16


def coupling_from_the_past(
    step: Callable[[State, np.random.Generator], State], starts: Sequence[State], seed: int, longest: int = _LONGEST
) -> State:
    """An exact sample of the fixed point. `starts` are all states, or the extreme ones if `step` keeps their order.

    All are run from time −N to 0, with N doubled until they meet. Each time keeps its random numbers: new ones would
    bias the result.
    """
    if not len(starts):
        raise InputError("starts: is empty. Give all states, or the extreme ones.")
    for doublings in range(require_count("longest", longest, 1).bit_length()):
        states = list(starts)
        for time in range(1 << doublings, 0, -1):
            states = [step(state, generator(seed, time)) for state in states]
        if all(np.array_equal(state, states[0]) for state in states):  # type: ignore[arg-type]
            return states[0]
    raise RunError(
        f"the states have not met within {longest} steps: the chain is not ergodic, or it is slow, or the same random "
        "numbers never merge two states. Change the step, or raise `longest`."
    )


def ising(shape: Sequence[int], beta: float, seed: int, longest: int = _LONGEST) -> Spins:
    """An exact sample of spins ±1 with the weight exp(β Σ_links s_i s_j), on a periodic lattice.

    The heatbath sets s_i = 1 if r ≤ 1/(1 + e^(−2βh)), for the sum h of its neighbours. That keeps the order of states.
    """
    if not len(shape) or not 0 <= beta < np.inf:
        raise InputError(f"beta: {beta} on the shape {shape} is no ferromagnet. Give extents, and a beta of 0 or more.")
    # Sites of one colour are no neighbours. An odd ring needs a third colour.
    rings = [
        np.where(np.arange(n) < n - n % 2, np.arange(n) % 2, 2) for n in (require_count("shape", n, 2) for n in shape)
    ]
    colour = sum(np.meshgrid(*rings, indexing="ij")) % 3

    def sweep(spins: Spins, random: np.random.Generator) -> Spins:
        r = random.random(shape)
        for turn in range(3):
            h = sum(np.roll(spins, way, axis) for way, axis in product((1, -1), range(len(shape))))
            spins = np.where(colour == turn, np.where(r <= (1 + np.tanh(beta * h)) / 2, 1, -1), spins)
        return spins

    return coupling_from_the_past(sweep, [np.full(shape, -1), np.full(shape, 1)], seed, longest)
