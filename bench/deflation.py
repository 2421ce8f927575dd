"""Twelve light-quark sources with and without deflation, and the cost of a Möbius kernel's spectrum, on one thread.

The sources are random phases. Each solver takes them as `condensate` hands them over, so four at a time for staggered
quarks, to a residual of 10⁻¹⁰. Costs are `Lattice.work` and CPU seconds.

    python bench/deflation.py [gauge file] [--only staggered,hisq,mobius,spectra] [--modes N] [--out DIR]

Without a file it makes a quenched 8⁴ field at β = 5.8.
"""

from functools import partial
from time import process_time

import numpy as np
from timing import parser, save, say

import pardyn
from pardyn.lattice.columns import Sources
from pardyn.lattice.noise import Noise

SOURCES, TOLERANCE = 12, 1e-10
FERMIONS = {  # each with a heavier mass, which comes second
    "staggered": (pardyn.Staggered(mass=0.002), 0.02),
    "hisq": (pardyn.Hisq(mass=0.002), 0.02),
    "mobius": (pardyn.DomainWall(mass=0.002, ls=8, b=1.5, c=0.5), 0.04),
}
KERNELS = {"wilson": (1.0, 1.0), "mobius": (1.5, 0.5)}


def quenched():
    links = pardyn.GaugeField.hot(pardyn.Lattice((8, 8, 8, 8), threads=1), seed=1)
    hmc = pardyn.HMC([pardyn.Level([pardyn.GaugeAction(5.8)], "omelyan4", 6)], seed=1)
    for trajectory in range(1, 151):
        hmc.update(links, trajectory)
    return links


def on_one_thread(file):
    return pardyn.read_links(file, pardyn.Lattice(pardyn.read_links(file).lattice.shape, threads=1))


def cost(lattice, task):
    """[work, seconds]."""
    started = process_time()
    return np.array([lattice.work_of(task), process_time() - started])


def solve(operator, solver):
    sources = Sources(SOURCES, lambda number: Noise(1, number).phases(operator.source_space))
    for _ in operator.solve_all(sources, solver):
        pass


def compare(links, fermion, deflated):
    operator, plain = fermion.valence(links), pardyn.Auto(TOLERANCE)
    setup = cost(links.lattice, partial(deflated._known.of, operator))
    deflated = deflated.to(TOLERANCE)
    with_modes, without = (cost(links.lattice, partial(solve, operator, solver)) for solver in (deflated, plain))
    found = {"cg": without, "deflated": with_modes, "set-up": setup, "gain": without / with_modes}
    found["paid back by"] = setup / (without - with_modes) * SOURCES
    say(f"{fermion}: {plain.iterations / SOURCES:.0f} iterations become {deflated.iterations / SOURCES:.0f}")
    say(
        "\n".join(
            f"{name:>16}: {work:9.1f} in work, {seconds:6.2f} in seconds" for name, (work, seconds) in found.items()
        )
    )
    return {name: pair.tolist() for name, pair in found.items()}


def spectra(links):
    found = {}
    for name, (b, c) in KERNELS.items():
        fermion = pardyn.DomainWall(mass=0.1, b=b, c=c)
        tasks = {"range": fermion.kernel_on(links).range, "spectrum": partial(pardyn.low_spectrum, links, fermion)}
        for what, task in tasks.items():
            found[f"{name} {what}"] = work, seconds = cost(links.lattice, task).tolist()
            say(f"{what} of the {name} kernel: {work:.0f} in work, {seconds:.2f} s")
    return found


def load_kernels(fermion):
    links = pardyn.GaugeField.hot(pardyn.Lattice((4, 4, 4, 4), threads=1), seed=1)
    solve(fermion.valence(links), pardyn.Deflated(0.1, modes=24))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("file", nargs="?")
    options.add_argument("--only", default=",".join([*FERMIONS, "spectra"]))
    options.add_argument("--modes", type=int)
    arguments, results = options.parse_args(), {}
    field = on_one_thread(arguments.file) if arguments.file else quenched()
    for case in arguments.only.split(","):
        if case == "spectra":
            results[case] = spectra(field)
            continue
        (light, heavier), method = FERMIONS[case], pardyn.Deflated(modes=arguments.modes)
        load_kernels(light)
        results[case] = [compare(field, one, method) for one in (light, light.with_mass(heavier))]
    save(arguments.out, "deflation", results)
