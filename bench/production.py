"""The cost of an accepted 2+1 flavour trajectory at production couplings, and the peak memory, on one thread.

    python bench/production.py clover|hisq|mobius [thermalised gauge file] [--out DIR]

Without a file it thermalises first. The acceptance is erfc(√(⟨δH²⟩/8)), which few trajectories estimate better than
a count does.
"""

import resource
from math import erfc, sqrt
from statistics import fmean, median
from time import perf_counter

from timing import parser, save, say, thermalised

import pardyn
from pardyn import HMC, Accuracy, DomainWall, GaugeAction, Hisq, Level, Quarks, Scheme, Wilson


def clover():
    """The couplings of the ensemble N200 of CLS, on a periodic lattice."""
    accuracy = Accuracy(action_approximation=1e-7, chronological=3)
    light = Quarks(Wilson(kappa=0.13714, csw=1.824865), "light", hasenbusch_twisted=[0.3], accuracy=accuracy)
    strange = Quarks(Wilson(kappa=0.13672086, csw=1.824865), "strange", 1, accuracy=accuracy)
    forces = [light.select(":0"), strange], [light.select(":1"), light.select(":det")], [GaugeAction(3.55, "symanzik")]
    return HMC([Level(level, Scheme.omelyan(0.19), steps) for level, steps in zip(forces, (8, 1, 1), strict=True)])


def hisq():
    """MILC's at 0.12 fm, with the residuals and the length of its runs."""
    accuracy = Accuracy(5e-6, 1e-6, force_approximation=3e-7, action_approximation=2e-9)
    light = Quarks(Hisq(mass=0.01), "light", 2, hasenbusch=[0.2], accuracy=accuracy)
    strange = Quarks(Hisq(mass=0.05), "strange", 1, hasenbusch=[0.2], accuracy=accuracy)
    outer = Scheme(kicks=[0, 0.5, 0.5, 0], drifts=[0.2, 0.6, 0.2])
    gauge = Level([pardyn.OneLoopSymanzik(6.0, 0.86372, 3)], "omelyan", 2)
    return HMC([Level([light, strange], outer, 6), gauge], length=sqrt(2))


def mobius():
    """Those of RBC and UKQCD at β = 2.13, with a short fifth dimension."""
    light, strange = (DomainWall(mass=mass, ls=8, b=1.5, c=0.5) for mass in (0.01, 0.04))
    quarks = [Quarks(light, "light", hasenbusch=[0.1]), Quarks(strange, "strange", 1, one_flavour="exact")]
    return HMC([Level(quarks, "force-gradient", 4), Level([GaugeAction(2.13, "iwasaki")], "force-gradient", 2)])


SETUPS = {"clover": (clover, (8, 8, 8, 16)), "hisq": (hisq, (8, 8, 8, 8)), "mobius": (mobius, (8, 8, 8, 8))}


def trajectories(hmc, links, count):
    for trajectory in range(1, count + 1):
        started = perf_counter()
        done = hmc.update(links, trajectory)
        yield perf_counter() - started, done.delta_h
        say(f"trajectory {trajectory}: {perf_counter() - started:.2f} s, δH {done.delta_h:.3f}")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("setup", choices=SETUPS)
    options.add_argument("file", nargs="?")
    options.add_argument("--trajectories", type=int, default=5)
    arguments = options.parse_args()
    make, shape = SETUPS[arguments.setup]
    start = thermalised(make(), arguments.file, pardyn.Lattice(shape, threads=1))
    times, changes = zip(*trajectories(make(), start, arguments.trajectories), strict=True)
    seconds, acceptance = median(times), erfc(sqrt(fmean(change**2 for change in changes) / 8))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    say(f"{seconds:.2f} s, {acceptance:.0%} accepted, {seconds / acceptance:.2f} s for each of those; {megabytes} MB")
    result = {"seconds": seconds, "acceptance": acceptance, "delta_h": changes, "megabytes": megabytes}
    save(arguments.out, f"production-{arguments.setup}", result)
