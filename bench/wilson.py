"""The times of twisted and of exponential clover fermions, with one thread on each rank.

"twisted" is a solve and a 2+1+1 trajectory on 8⁴. "open" is the exponential clover term, its force, and a 2+1
trajectory with open boundaries and a regulator on 8³×16.

    python bench/wilson.py twisted|open [thermalised gauge file] [--out DIR]     # without a file it thermalises first
"""

from statistics import median

from timing import NOISE, parser, save, say, thermalised, timed_trajectories

import pardyn
from pardyn import HMC, Accuracy, Level, Quarks, Scheme, Wilson
from pardyn.dirac.clover import add_form
from pardyn.dirac.diagonal import Diagonal, Twist
from pardyn.dirac.operator import Form
from pardyn.gauge.links import algebra_space
from pardyn.lattice.field import Field
from pardyn.measure.sourcing import point_sources
from pardyn.tuning.bench import best_time

OMELYAN = Scheme.omelyan(0.19)
TWISTED = {"kappa": 0.137, "csw": 1.5}
EXPONENTIAL = {"csw": 1.955242, "clover": "exponential", "cf": 1.1}


def twisted_hmc():
    accuracy = Accuracy(action_approximation=4e-8)
    light = Quarks(Wilson(**TWISTED, twisted_mass=0.01), "light", hasenbusch_twisted=[0.375], accuracy=accuracy)
    heavy = Quarks(Wilson(**TWISTED, twisted_mass=0.15, twisted_split=0.1), "heavy", accuracy=accuracy)
    gauge = Level([pardyn.GaugeAction(1.9, "iwasaki")], "force-gradient")
    return HMC([Level([light, heavy], OMELYAN, 9), gauge], length=2.0)


def open_hmc():
    accuracy, regulated = Accuracy(action_approximation=2e-8, chronological=3), {"twisted_regulator": 0.01}
    light = Quarks(
        Wilson(kappa=0.137, **regulated, **EXPONENTIAL), "light", hasenbusch_twisted=[0.5], accuracy=accuracy
    )
    strange = Quarks(Wilson(kappa=0.133, **EXPONENTIAL), "strange", 1, accuracy=accuracy)
    levels = [
        Level([light.select(":regulator")], "leapfrog", 3),
        Level([light.select(":0"), light.select(":1"), strange], OMELYAN, 4),
        Level([pardyn.GaugeAction(3.8, "symanzik", cg=1.1)], "omelyan4"),
    ]
    return HMC(levels, length=2.0)


def twisted_tasks(links):
    operator = Wilson(**TWISTED, twisted_mass=0.01).on(links)
    source = point_sources(operator.source_space).make(0)
    return {"solve to 1e-10": lambda: operator.propagate(source, pardyn.CG(1e-10))}


def open_tasks(links):
    fermion = Wilson(kappa=0.137, **EXPONENTIAL)
    operator, force = fermion.on(links), Field.zero(algebra_space(links.lattice))
    left, right = (NOISE.for_(name).gaussian(operator.source_space) for name in ("left", "right"))
    clover = Diagonal.on(fermion._site_term, Twist(), links).clover

    def add_force():
        with clover.derivative(force) as y:
            for pair in zip(left.halves(), right.halves(), strict=True):
                add_form(y, Form(*pair, 1.0))

    return {"clover term": lambda: Diagonal.on(fermion._site_term, Twist(), links), "its force": add_force}


SETUPS = {
    "twisted": (twisted_hmc, twisted_tasks, (8, 8, 8, 8), "periodic"),
    "open": (open_hmc, open_tasks, (8, 8, 8, 16), "open"),
}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("setup", choices=SETUPS)
    options.add_argument("file", nargs="?")
    options.add_argument("--trajectories", type=int, default=3)
    arguments = options.parse_args()
    hmc, tasks, shape, boundary = SETUPS[arguments.setup]
    links = thermalised(hmc(), arguments.file, pardyn.Lattice(shape, threads=1, time_boundary=boundary), rough=True)
    times = {name: best_time(links.lattice.world, task, arguments.seconds) for name, task in tasks(links).items()}
    if arguments.trajectories:
        rows = list(timed_trajectories(hmc(), links, arguments.trajectories))
        times["trajectory"] = median(seconds for seconds, _ in rows)
    say("\n".join(f"{name}: {seconds:.4f} s" for name, seconds in times.items()))
    save(arguments.out, f"wilson-{arguments.setup}", times)
