"""Markov chains on a finite set of states."""

from functools import cached_property
from math import inf, log

import numpy as np
from numpy.typing import ArrayLike

from pardyn._errors import InputError
from pardyn.markov.acceptance import acceptance_test
from pardyn.markov.autocorrelation import Reals
from pardyn.markov.perfect import coupling_from_the_past

_ROUNDING = 1e-10


def _stochastic(name: str, entries: ArrayLike) -> Reals:
    try:
        matrix = np.array(entries, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size or len(set(matrix.shape)) > 1 or not (matrix >= 0).all():
        raise InputError(f"{name}: is not stochastic. Give a square matrix of probabilities, none negative.")
    if (wrong := np.abs(matrix.sum(axis=0) - 1) > _ROUNDING).any():
        cure = "Its rows do: transpose it" if np.allclose(matrix.sum(axis=1), 1) else "Entry [i, j] is P(i <- j)"
        column = int(wrong.argmax())
        raise InputError(
            f"{name}: is not stochastic, as column {column} sums to {matrix[:, column].sum():.12g}. "
            f"Each must sum to 1. {cure}."
        )
    return matrix


class FiniteChain:
    """The chain with `matrix[i, j]` = P(i ← j). `second @ first` is one step of each."""

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = _stochastic("matrix", matrix)

    @staticmethod
    def metropolis(weights: ArrayLike, proposal: ArrayLike, acceptance: str = "metropolis") -> "FiniteChain":
        """Propose i ← j with Q(i ← j), and test δ = −ln[w_i Q(j ← i)/w_j Q(i ← j)]. The fixed point is w."""
        test, q, w = acceptance_test(acceptance), _stochastic("proposal", proposal), np.asarray(weights, float)
        if w.shape != q.shape[:1] or not ((w > 0) & (w < inf)).all():
            raise InputError(f"weights: give {len(q)} positive numbers, one for each state.")
        flow, moves = q * w, np.zeros_like(q)
        for i, j in np.argwhere(flow * flow.T * (1 - np.eye(len(q)))):
            moves[i, j] = q[i, j] * test(log(flow[i, j] / flow[j, i]))
        return FiniteChain(moves + np.diag(np.maximum(1 - moves.sum(axis=0), 0)))

    def __matmul__(self, first: "FiniteChain") -> "FiniteChain":
        if first.matrix.shape != self.matrix.shape:
            raise InputError(
                f"chains of {len(self.matrix)} and {len(first.matrix)} states do not compose. Use one set."
            )
        return FiniteChain(self.matrix @ first.matrix)

    @cached_property
    def is_ergodic(self) -> bool:
        """Whether some number of steps joins every pair of states. If any does, (n − 1)² + 1 do."""
        joined = self.matrix > 0
        for _ in range(2 * len(joined).bit_length()):
            joined = joined.astype(float) @ joined > 0
        return bool(joined.all())

    def require_ergodic(self) -> None:
        if not self.is_ergodic:
            raise InputError(
                "matrix: the chain is not ergodic: it is periodic, or some state cannot reach another. "
                "Compose it with a step that mends that."
            )

    @property
    def fixed_point(self) -> Reals:
        """The distribution π with Pπ = π."""
        self.require_ergodic()
        states = len(self.matrix)
        return np.asarray(np.linalg.solve(np.eye(states) - self.matrix + 1, np.ones(states)), float)

    def has_detailed_balance(self, weights: ArrayLike | None = None) -> bool:
        """Whether P(i ← j) w_j = P(j ← i) w_i; by default for the fixed point."""
        w = self.fixed_point if weights is None else self._per_state("weights", weights)
        return bool(np.allclose(self.matrix * w, (self.matrix * w).T, rtol=_ROUNDING, atol=1e-15 * w.sum()))

    @property
    def contraction(self) -> float:
        """α = Σ_i min_j P(i ← j): a step shrinks the L₁ distance of two distributions by at least 1 − α."""
        return float(self.matrix.min(axis=1).sum())

    @property
    def n_exp(self) -> float:
        """−1/ln |λ₂|, for the largest eigenvalue but 1."""
        second = float(np.abs(np.linalg.eigvals(self.matrix - self.fixed_point[:, None])).max())
        return inf if second >= 1 else second and -1 / log(second)

    def tau_int(self, observable: ArrayLike) -> float:
        """½ + Σ_(ℓ≥1) C(ℓ), summed as a geometric series, for the observable's value in each state."""
        pi, values = self.fixed_point, self._per_state("observable", observable)
        if not np.ptp(values):
            raise InputError("observable: is constant, so it has no autocorrelation. Give one that varies.")
        values = values - values @ pi
        summed = np.linalg.solve(np.eye(len(pi)) - self.matrix + pi[:, None], values * pi)
        return float(values @ summed / (values**2 @ pi) - 0.5)

    def sample(self, seed: int) -> int:
        """A state drawn exactly from the fixed point, by coupling from the past."""
        self.require_ergodic()
        states, below = np.arange(len(self.matrix)), np.cumsum(self.matrix, axis=0)[:-1]

        def step(state: int, random: np.random.Generator) -> int:
            """Each state has a number of its own: with a shared one, some ergodic chains never merge."""
            return int(np.searchsorted(below[:, state], random.random(len(states))[state], "right"))

        return coupling_from_the_past(step, states.tolist(), seed)

    def _per_state(self, name: str, values: ArrayLike) -> Reals:
        if (array := np.asarray(values, float)).shape != self.matrix.shape[:1] or not np.isfinite(array).all():
            raise InputError(f"{name}: give {len(self.matrix)} finite numbers, one for each state.")
        return array
