"""The tuner's cost of a trajectory of each example, against the CPU time that it takes on one core.

    python bench/costs.py [example ...] [--extent 8] [--turns 3]

Times are in the tuner's unit, which is timed too: a Wilson operator in a mixed-precision solve. Each is the best of
some turns. The links come from a short run of the example's gauge action alone.
"""

import argparse
from functools import partial
from pathlib import Path
from time import process_time

import pardyn
from pardyn.lattice.noise import Noise
from pardyn.runfile.read import read_run_file
from pardyn.tuning import cost

EXAMPLES = Path(pardyn.__file__).with_name("examples")


def seconds(task):
    started = process_time()
    task()
    return process_time() - started


def rough_links(run):
    links = pardyn.GaugeField.cold(run.lattice(None, 1))
    hmc = pardyn.HMC([pardyn.Level(run.local_terms(), "omelyan4", 6)])
    for trajectory in range(6):
        hmc.update(links, trajectory, warm_up=True)
    return links


def unit_timer(lattice):
    a = pardyn.Wilson(kappa=0.22).on(pardyn.GaugeField.hot(lattice, 1))
    solve, before = partial(pardyn.CG(1e-8), a.normal, Noise(1, 1).gaussian(a.space)), lattice.applications
    solve()
    applications = lattice.applications - before

    def timed(for_seconds):
        """For as long as its rival, or on a shared machine its best turn would be the luckier one."""
        times = [seconds(solve)]
        while sum(times) < for_seconds:
            times.append(seconds(solve))
        return sum(times) / len(times) / applications

    return timed


def predicted(run, links):
    """As `tune` does for its `before`."""
    hmc = run.hmc()
    if run.algorithm.accuracy.chronological:
        return cost.of_trajectory(hmc, links, 1)
    groups = {name: group for level in hmc.levels for name, group in level.groups().items()}
    own = [
        {name: group for name, group in groups.items() if hasattr(group, "quarks") and group.quarks.name == one.name}
        for one in run.species
    ]
    costs = cost.with_fermions(
        cost.local_costs(run.local_terms(), links, 1), [cost.profile(g, [links], 1) for g in own]
    )
    return costs.of_trajectory([list(level.groups()) for level in hmc.levels], hmc.integrator)


def compare(example, extent, turns):
    run = read_run_file(EXAMPLES / f"{example}.toml", {"lattice.shape": [extent] * 4})
    links, update = rough_links(run), run.update()
    lattice, unit, times, units = links.lattice, unit_timer(links.lattice), [], []
    expected = predicted(run, links) if run.algorithm.is_exact else None
    for spectrum in getattr(update, "spectra", ()):
        spectrum.current(spectrum.fermion.on(links))
    for _ in range(turns):
        before, moving = lattice.work, links.copy()
        times.append(seconds(partial(update.update, moving, 1)))
        counted = lattice.work - before
        units.append(unit(min(times[-1], 3.0)))
    measured = min(times) / min(units)
    tuner = f"tuner {expected:.0f} ({expected / measured - 1:+.0%})" if expected else "no tuner"
    print(
        f"{example:12} {min(times):7.3f} s = {measured:.0f} units of {min(units) * 1e6:.0f} us; "
        f"counted {counted:.0f} ({counted / measured - 1:+.0%}), {tuner}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=sorted(path.stem for path in EXAMPLES.glob("*.toml")))
    parser.add_argument("--extent", type=int, default=8)
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    for example in arguments.examples:
        compare(example, arguments.extent, arguments.turns)
