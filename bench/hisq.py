"""The time of a multishift solve and of a 2+1+1 trajectory of HISQ quarks on 8⁴, with one thread on each rank.

The couplings are near those of the example milc-a12m310. The solve has nine shifts 10⁻⁴ · 3ᵏ at the light mass. The
trajectory has length √2 and one level of ten Omelyan steps that begin with a drift, which MILC has too.

    python bench/hisq.py [thermalised gauge file] [--out DIR]     # without a file it thermalises first
"""

from statistics import median

from timing import NOISE, parser, save, say, thermalised, timed_trajectories

import pardyn
from pardyn.solvers.multishift import multishift
from pardyn.tuning.bench import best_time

LIGHT, STRANGE, CHARM = pardyn.Hisq(mass=0.01), pardyn.Hisq(mass=0.05), pardyn.Hisq(mass=0.5, naik_epsilon=-0.16875)
SHIFTS, TRAJECTORIES = [1e-4 * 3**k for k in range(9)], 3


def hmc():
    accuracy = pardyn.Accuracy(5e-6, 1e-6, force_approximation=3e-7, action_approximation=2e-9)
    forces = [
        pardyn.Quarks(LIGHT, "light", 2, hasenbusch=[0.2], accuracy=accuracy),
        pardyn.Quarks(STRANGE, "strange", 1, hasenbusch=[0.2], accuracy=accuracy),
        pardyn.Quarks(CHARM, "charm", 1, accuracy=accuracy),
        pardyn.OneLoopSymanzik(6.0, 0.86372, 4),
    ]
    return pardyn.HMC(
        [pardyn.Level(forces, pardyn.Scheme(kicks=[0, 0.5, 0.5, 0], drifts=[0.2, 0.6, 0.2]), 10)], length=2**0.5
    )


def solve(links, tolerance, seconds):
    operator = LIGHT.on(links)
    source, tolerances = NOISE.gaussian(operator.space), [tolerance] * len(SHIFTS)
    return best_time(
        links.lattice.world, lambda: multishift(pardyn.CG(), operator.normal, source, SHIFTS, tolerances), seconds
    )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("file", nargs="?")
    arguments = options.parse_args()
    start = thermalised(hmc(), arguments.file)
    solves = {f"{tolerance:g}": solve(start, tolerance, arguments.seconds) for tolerance in (1e-6, 1e-10)}
    say("\n".join(f"multishift solve to {tolerance}: {seconds:.4f} s" for tolerance, seconds in solves.items()))
    seconds, iterations = map(median, zip(*timed_trajectories(hmc(), start, TRAJECTORIES), strict=True))
    say(f"trajectory: {seconds:.3f} s and {iterations} CG iterations (medians of {TRAJECTORIES})")
    save(arguments.out, "hisq", {"solves": solves, "seconds": seconds, "iterations": iterations})
