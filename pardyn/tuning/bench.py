"""The speed of the operations that a run spends its time in, called just as a run calls them."""

from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from time import perf_counter
from typing import TypedDict

from pardyn.actions.gauge import GaugeAction
from pardyn.dirac.chiral import DomainWall
from pardyn.dirac.fermion import Fermion
from pardyn.dirac.hopping import FLOPS_PER_SITE as WILSON_FLOPS
from pardyn.dirac.hopping import Hopping
from pardyn.dirac.operator import Form
from pardyn.dirac.staggered import FLOPS_PER_SITE as STAGGERED_FLOPS
from pardyn.dirac.staggered import Staggered
from pardyn.dirac.wilson import Wilson
from pardyn.gauge.links import GaugeField, algebra_space
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import Recording
from pardyn.lattice.lattice import DOUBLE, SINGLE, Lattice, Space
from pardyn.lattice.noise import Noise
from pardyn.lattice.world import World
from pardyn.solvers.cg import CG
from pardyn.solvers.solver import PRECISIONS

_BITS = {"double": DOUBLE, "single": SINGLE}
_TOLERANCE = 1e-10
FIFTH = 8
wilson, mobius = Wilson(kappa=0.14), DomainWall(mass=0.04, ls=FIFTH, b=1.5, c=0.5)
_NOISE = Noise(seed=1, trajectory=1)


Timing = dict[str, str | float]


class Benchmark(TypedDict):
    shape: Sequence[int]
    ranks: Sequence[int]
    threads: int
    lanes: dict[str, int]
    hopping: list[Timing]
    slice_matrices: list[Timing]
    kernels: list[Timing]
    solvers: list[Timing]


def best_time(ranks: World, task: Callable[[], object], seconds: float) -> float:
    """The best of the calls that fit into `seconds`, each as long as on its slowest rank. The first call compiles."""

    def timed() -> float:
        started = perf_counter()
        task()
        return perf_counter() - started

    timed()
    calls = ranks.broadcast(max(2, round(seconds / timed())))
    return float(min(map(max, zip(*ranks.gather_all([timed() for _ in range(calls)]), strict=True))))


def rough_links(lattice: Lattice) -> GaugeField:
    """About as rough as a real configuration."""
    links = GaugeField.cold(lattice)
    links.drift(_NOISE.gaussian(algebra_space(lattice), variance=1.0), 0.4)
    return links


class Iterations:
    """Rounds of a few iterations of a `solver` itself, in the precision of `bits`."""

    def __init__(self, fermion: Fermion, lattice: Lattice, solver: CG | None = None, bits: int = SINGLE) -> None:
        self.operator = operator = fermion.on(rough_links(lattice))
        self._ranks, self._source = lattice.world, _NOISE.gaussian(operator.space)
        self.count = min(max(3, (1 << 19) // operator.space.half_slices // lattice.grid.local_volume), 20)
        self.cg = (solver or CG())._iteration(operator.normal, operator.space.in_precision(bits))
        self.round()

    def round(self) -> float:
        """Seconds for an iteration, on the slowest rank."""
        self.cg.r.assign(self._source)
        self.cg.p.clear()
        self.cg.start()
        started = perf_counter()
        self.cg.iterate(0.0, self.count, lambda _: True)
        return max(self._ranks.gather_all(perf_counter() - started)) / self.count

    def seconds(self, budget: float) -> float:
        """The median of the rounds that fit into the `budget`."""
        return median(self.round() for _ in range(max(3, round(budget / self.count / self.round()))))


def _hopping_alone(hopping: Hopping, x: Field) -> Field:
    """The four hopping terms of M†M."""
    return hopping(hopping(hopping(hopping(x)), dagger=True), dagger=True)


def bench(lattice: Lattice, seconds: float) -> Benchmark:
    """Rates are those of all ranks together."""
    best, noise = partial(best_time, lattice.world, seconds=seconds), _NOISE
    links, momenta = rough_links(lattice), noise.gaussian(algebra_space(lattice), variance=1.0)
    m, staggered, five = wilson.on(links), Staggered(mass=0.1).on(links), mobius.on(links)
    operators: list[tuple[str, Callable[[Field], Field], Space, int]] = [
        ("wilson", m.hopping, m.space, WILSON_FLOPS),
        ("staggered", staggered.hopping, staggered.space, STAGGERED_FLOPS),
        ("domain-wall", five.hopping, five.space, WILSON_FLOPS),
    ]
    hopping, slice_matrices, kernels, solvers = (list[Timing]() for _ in range(4))
    for precision, bits in _BITS.items():
        for action, hop, space, flops in operators:
            x, ls = noise.gaussian(space.in_precision(bits)), space.ls or 1
            gflops = flops * ls * lattice.volume / 2 / best(Recording(hop, x).run) / 1e9
            hopping.append({"action": action, "precision": precision, "ls": ls, "gflops": gflops})
        whole, alone = Recording(five.normal, x), Recording(_hopping_alone, five.hopping, x)
        overhead = best(whole.run) / best(alone.run) - 1
        slice_matrices.append({"action": "mobius", "precision": precision, "ls": FIFTH, "overhead": overhead})
        psi = noise.gaussian(m.space.in_precision(bits))
        for name, task in (("axpy", partial(psi.copy().add, psi, 0.5)), ("norm", psi.norm2)):
            kernels.append({"name": name, "precision": precision, "seconds": best(task)})

    source, force = noise.gaussian(m.space), Field.zero(momenta.space)
    tasks: dict[str, Callable[[], object]] = {
        "plaquette force": partial(GaugeAction(5.6).add_force, force, links, 1.0),
        "improved gauge force": partial(GaugeAction(2.13, "iwasaki").add_force, force, links, 1.0),
        "fermion force": partial(m.add_derivative, force, [Form(source, source, 1.0)]),
        "exponential": partial(links.copy().drift, momenta, 0.01),
        "momentum refresh": partial(noise.gaussian, momenta.space),
    }
    kernels += [{"name": name, "precision": "double", "seconds": best(task)} for name, task in tasks.items()]

    for precision in PRECISIONS:
        solver = CG(_TOLERANCE, precision)
        solver(m.normal, source)
        solve: Timing = {
            "action": "wilson",
            "precision": precision,
            "tolerance": _TOLERANCE,
            "iterations": solver.iterations,
        }
        solvers.append(solve | {"seconds": best(partial(solver, m.normal, source))})
    return {
        "shape": lattice.shape,
        "ranks": lattice.grid.ranks,
        "threads": lattice.threads,
        "lanes": {precision: lattice.layout(bits).lanes for precision, bits in _BITS.items()},
        "hopping": hopping,
        "slice_matrices": slice_matrices,
        "kernels": kernels,
        "solvers": solvers,
    }
