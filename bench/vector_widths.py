"""The hopping terms' rates at each vector width that this processor has, and how near the chosen one is to the best.

    python bench/vector_widths.py [--shape X,Y,Z,T]

The widths take turns on one thread, and each figure is the median of five turns.
"""

from statistics import geometric_mean, median

from timing import FERMIONS, NOISE, extents, parser, save, say

import pardyn
from pardyn.lattice.kernel import Recording
from pardyn.lattice.width import fastest, widths
from pardyn.tuning.bench import best_time, rough_links

TURNS, FLOPS = 5, {"wilson": 1320, "mobius": 1320, "staggered": 570}


def hops(shape, width):
    links = rough_links(pardyn.Lattice(shape, threads=1, _width=width))
    for action, fermion in FERMIONS.items():
        operator = fermion.on(links)
        for bits in (64, 32):
            x = NOISE.gaussian(operator.space.in_precision(bits))
            flops = FLOPS[action] * x.space.half_slices * links.lattice.volume / 2
            yield f"{action}, {bits} bits", (Recording(operator.hopping, x).run, flops, links.lattice.world)


def rate(run, flops, ranks):
    return flops / best_time(ranks, run, arguments.seconds) / 1e9


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--shape", type=extents, default=[8] * 4)
    options.set_defaults(seconds=0.05)
    arguments, chosen = options.parse_args(), 8 * fastest()
    tasks, gflops = {8 * width: dict(hops(arguments.shape, width)) for width in widths()}, {}
    say(f"{'GFlop/s':20}" + "".join(f"{bits:9} bits" for bits in tasks))
    for name in tasks[chosen]:
        turns = [{bits: rate(*own[name]) for bits, own in tasks.items()} for _ in range(TURNS)]
        gflops[name] = row = {bits: median(turn[bits] for turn in turns) for bits in tasks}
        say(f"{name:20}" + "".join(f"{one:7.1f} ({one / max(row.values()):4.0%})" for one in row.values()))
    share = geometric_mean(row[chosen] / max(row.values()) for row in gflops.values())
    say(f"the chosen width, {chosen} bits, has {share:.0%} of the best rates")
    save(arguments.out, "vector_widths", {"shape": arguments.shape, "gflops": gflops, "chosen": chosen})
