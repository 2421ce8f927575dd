"""The search for the integrator of least cost for each accepted trajectory."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, pairwise, product
from math import ceil, inf, pi, sqrt
from typing import NamedTuple

import numpy as np

from pardyn.markov.acceptance import mean_acceptance
from pardyn.markov.integrator import SCHEMES, Integrator, Scheme, evaluations, with_steps
from pardyn.tuning.brackets import Brackets

Partition = tuple[tuple[str, ...], ...]  # the forces of each level
Smearing = tuple[Hashable, float]  # a link map, and the cost of what the forces on it share

LARGEST_VARIANCE = 0.6  # of δH, for an acceptance of 70%: below that, predictions are too uncertain to gain from
MARGIN = 0.7  # of the step at which an instability sets in
_MOST_LEVELS, _INNER_STEPS, _FINALISTS = 3, (1, 2, 4), 4
_LAMBDA_STEP, _LAMBDAS = 0.005, (0.15, 0.24)


class Plan(NamedTuple):
    """`cost` is that of one trajectory, and `variance` that of δH."""

    partition: Partition
    integrator: Integrator
    cost: float
    variance: float
    acceptance: float
    stable: bool

    @property
    def price(self) -> float:
        """The cost of an accepted trajectory."""
        return self.cost / self.acceptance if self.acceptance else inf


@dataclass(frozen=True)
class Costs:
    """Of one evaluation of each force, without any of its `smearings`; of a drift; and of the rest of a trajectory."""

    forces: Mapping[str, float]
    drift: float
    fixed: float
    smearings: Mapping[str, Smearing] = field(default_factory=dict)

    def of_level(self, names: Sequence[str]) -> float:
        """Forces with the same smearing pay once, as much as the dearest of them."""
        shared = dict(sorted((self.smearings[name] for name in names if name in self.smearings), key=lambda s: s[1]))
        return sum(self.forces[name] for name in names) + sum(shared.values())

    def of_trajectory(self, partition: Partition, integrator: Integrator) -> float:
        forces, drifts = evaluations(integrator)
        cost = sum(n * self.of_level(names) for n, names in zip(forces, partition, strict=True))
        return cost + self.fixed + drifts * self.drift


class Planner:
    """`frequencies` are the highest of each force, and `jitter` is that of the length."""

    def __init__(
        self, brackets: Brackets, costs: Costs, frequencies: Mapping[str, float], acceptance: str, jitter: float
    ) -> None:
        self._names, self._costs, self._frequencies, self._test = brackets.names, costs, frequencies, acceptance
        self._typical_length, self._longest = brackets.length * sqrt(1 + jitter**2), brackets.length * (1 + jitter)
        self._changes = cache(brackets.changes)
        self._covariance = cache(lambda partition, shape: np.cov(self._changes(partition).shadow_terms(shape)).tolist())

    def predict(self, partition: Partition, integrator: Integrator) -> Plan:
        (aa, ab), (_, bb) = self._covariance(partition, with_steps(integrator, 1))
        step = self._typical_length / integrator[0][1]
        variance = max(aa * step**4 + 2 * ab * step**6 + bb * step**8, 0.0)
        cost = self._costs.of_trajectory(partition, integrator)
        stable = integrator[0][1] >= self._fewest_steps(partition, integrator)
        return Plan(partition, integrator, cost, variance, mean_acceptance(variance, self._test), stable)

    def _fewest_steps(self, partition: Partition, integrator: Integrator) -> int:
        """A level is unstable beyond its scheme's limit for its own force, and resonates with inner ones at ωδτ = π."""
        squares = [sum(self._frequencies[name] ** 2 for name in names) for names in partition]
        time, fewest = self._longest, 1.0
        for level, (scheme, steps) in enumerate(with_steps(integrator, 1)):
            time /= steps
            limits = sqrt(squares[level]) / scheme.stability_limit, sqrt(sum(squares[level:])) / pi
            fewest = max(fewest, time * max(limits) / MARGIN)
            time *= max(abs(float(drift)) for drift in scheme.drifts)
        return ceil(fewest)

    def _with_best_steps(self, partition: Partition, integrator: Integrator, bar: float = inf) -> Plan | None:
        """None if no number of outermost steps brings the price below `bar`."""
        best, steps = None, self._fewest_steps(partition, integrator)
        while (plan := self.predict(partition, with_steps(integrator, steps))).cost < bar:
            if plan.variance <= LARGEST_VARIANCE and plan.price < bar:
                best, bar = plan, plan.price
            steps += 1 + steps // 32
        return best

    def _partitions(self, depth: int) -> Iterator[Partition]:
        """Forces that are weak for their cost go outside."""
        spread = np.var(self._changes(tuple((name,) for name in self._names)).tst, axis=0)
        order = sorted(self._names, key=lambda name: spread[self._names.index(name)] / self._costs.forces[name])
        for cuts in combinations(range(1, len(order)), depth - 1):
            yield tuple(tuple(order[start:stop]) for start, stop in pairwise([0, *cuts, len(order)]))

    def best(self) -> Plan:
        """All partitions and schemes on a coarse grid of steps; the best few are then refined."""
        plans, inner = list[Plan](), list(product(SCHEMES.values(), _INNER_STEPS))
        for depth in range(1, _MOST_LEVELS + 1):
            insides = product(inner, repeat=depth - 1)
            for partition, outer, rest in product(self._partitions(depth), SCHEMES.values(), insides):
                bar = plans[-1].price if len(plans) == _FINALISTS else inf
                if plan := self._with_best_steps(partition, ((outer, 1), *rest), bar):
                    plans = sorted([*plans, plan], key=lambda plan: plan.price)[:_FINALISTS]
        return min(map(self._refined, plans), key=lambda plan: plan.price)

    def _refined(self, plan: Plan) -> Plan:
        trials = (self._with_best_steps(plan.partition, other, plan.price) for other in _neighbours(plan.integrator))
        better = min(filter(None, trials), key=lambda plan: plan.price, default=None)
        return self._refined(better) if better else plan


def _neighbours(integrator: Integrator) -> Iterator[Integrator]:
    for level, (scheme, steps) in enumerate(integrator):
        others = [(scheme, n) for n in (steps - 1, steps + 1) if level and n]
        if len(scheme.drifts) == 2 and not scheme.gradient:
            lambdas = (round(float(scheme.kicks[0]) + way * _LAMBDA_STEP, 3) for way in (-1, 1))
            others += [(Scheme.omelyan(x), steps) for x in lambdas if _LAMBDAS[0] <= x <= _LAMBDAS[1]]
        yield from ((*integrator[:level], other, *integrator[level + 1 :]) for other in others)
