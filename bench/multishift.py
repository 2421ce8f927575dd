"""The cost of an iteration of multishift CG with 12 live poles, against one of plain CG: Wilson fermions on 8⁴.

Each is the difference between a long and a short solve, which cancels the set-up and the checks of the residuals.
"""

from statistics import median
from time import perf_counter

import pardyn
from pardyn.gauge.links import algebra_space
from pardyn.lattice.noise import Noise
from pardyn.solvers.multishift import multishift

SHIFTS = [1e-9 * pole for pole in range(12)]  # so close together that none drops out early

links, noise = pardyn.GaugeField.cold(pardyn.Lattice((8, 8, 8, 8), threads=1)), Noise(1, 1)
links.drift(noise.gaussian(algebra_space(links.lattice), variance=1.0), 0.4)
operator = pardyn.Wilson(kappa=0.15).on(links)
source = noise.gaussian(operator.space)


def plain(solver):
    solver(operator.normal, source)


def shifted(solver):
    multishift(solver, operator.normal, source, SHIFTS, [solver.tolerance] * len(SHIFTS))


def iteration(solve, precision, tolerances):
    costs = []
    for tolerance in tolerances:
        solver, started = pardyn.CG(tolerance, precision), perf_counter()
        solve(solver)
        costs.append((perf_counter() - started, solver.iterations))
    (short, few), (long, many) = costs
    return (long - short) / (many - few)


for precision, tolerances in (("double", (1e-1, 1e-12)), ("mixed", (1e-1, 1e-5))):
    rounds = [[iteration(solve, precision, tolerances) for solve in (plain, shifted)] for _ in range(8)]
    one, twelve = map(median, zip(*rounds[1:], strict=True))
    print(f"{precision}: CG {one * 1e3:.2f} ms, 12 poles {twelve * 1e3:.2f} ms an iteration; ratio {twelve / one:.2f}")
