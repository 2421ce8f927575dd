"""The time and the profile of the reference trajectory, by default with one thread on each rank.

8⁴, Wilson gauge action at β = 5.6, two Wilson flavours at κ = 0.156, length 1, six Omelyan steps around one
fourth-order gauge step, residuals 10⁻⁶ (force) and 10⁻¹⁰ (action).

    python bench/trajectory.py [thermalised gauge file] [--out DIR]     # without a file it thermalises first
"""

from statistics import median

from timing import parser, profiling, save, say, thermalised, timed_trajectories

import pardyn

SHAPE, TRAJECTORIES = (8, 8, 8, 8), 7


def reference_hmc():
    accuracy = pardyn.Accuracy(force_tolerance=1e-6, action_tolerance=1e-10)
    quarks = pardyn.Quarks(pardyn.Wilson(kappa=0.156), "light", accuracy=accuracy)
    return pardyn.HMC([pardyn.Level([quarks], "omelyan", 6), pardyn.Level([pardyn.GaugeAction(5.6)], "omelyan4")])


def trajectories(start, ready=lambda: None):
    links = pardyn.GaugeField.from_array(pardyn.Lattice(SHAPE, threads=arguments.threads), start)
    return timed_trajectories(reference_hmc(), links, TRAJECTORIES, ready)


def profile(start):
    with profiling() as spent:
        total = sum(seconds for seconds, _ in trajectories(start, spent.clear))
    spent["interpreter, and this timing"] = total - spent.total()
    return spent


def draw(axes):
    axes.barh(list(shares)[7::-1], [100 * share for share in shares.values()][7::-1])
    axes.set(xlabel="share of the time, %", title=f"the reference trajectory: {seconds:.3f} s")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("file", nargs="?")
    options.add_argument("--threads", type=int, default=1)
    arguments = options.parse_args()
    start = thermalised(reference_hmc(), arguments.file).local_array()
    seconds, iterations = map(median, zip(*trajectories(start), strict=True))
    spent = profile(start)
    shares = {name: time / spent.total() for name, time in spent.most_common()}
    say(f"reference trajectory: {seconds:.3f} s and {iterations} CG iterations (medians of {TRAJECTORIES})")
    say("\n".join(f"{name:32} {share:6.1%}" for name, share in shares.items()))
    save(arguments.out, "trajectory", {"seconds": seconds, "iterations": iterations, "shares": shares}, draw)
