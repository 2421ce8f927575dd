"""A single-precision Wilson CG iteration on one core: against the local volume, and what it spends beside arithmetic.

The interpreter's time is that of an iteration on 2⁴, less that of the same kernels called by compiled code.
"""

from timing import iterations_of, parser, save, say

import pardyn
from pardyn.lattice.grid import by
from pardyn.lattice.sums import Sum
from pardyn.simd.program import Routine
from pardyn.tuning.bench import best_time

SHAPES = (4, 4, 4, 4), (6, 6, 6, 6), (6, 6, 6, 12), (8, 8, 8, 8), (16,) * 4, (20,) * 4, (36,) * 4
REPEATS = 100


def interpreter(seconds):
    iterations = iterations_of(lattice := pardyn.Lattice((2, 2, 2, 2), threads=1))
    whole, cg = iterations.seconds(seconds), iterations.cg
    calls = cg._next_residual, cg._next_solution_and_direction
    for call, numbers in zip(calls, ([0.0], [0.0, 0.0]), strict=True):
        call(*numbers)  # so that repeating them changes nothing
    steps = [
        *cg._product._steps,
        *(step for bound in calls for step in bound.call.work + (bound.call.sum.steps if bound.call.sum else [])),
    ]
    return whole - best_time(lattice.world, Routine(steps * REPEATS).run, seconds) / REPEATS


def sums(seconds):
    """The two of an iteration on 8⁴. They use their terms up, so these are copied in first."""
    iterations = iterations_of(lattice := pardyn.Lattice((8, 8, 8, 8), threads=1))
    terms = (iterations.cg.r._data**2).sum(axis=2).astype(float)
    work = terms.copy()
    total = Sum(lattice.world, work.ctypes.data, work.size)

    def timed(run):
        return best_time(
            lattice.world, lambda: [(work.__setitem__(..., terms), run()) for _ in range(REPEATS)], seconds
        )

    return 2 * (timed(Routine(total.steps).run) - timed(Routine([]).run)) / REPEATS / iterations.seconds(seconds)


def draw(axes):
    axes.semilogx([row["sites"] for row in rows], [1e9 * row["seconds"] / row["sites"] for row in rows], "o-")
    axes.set(xlabel="sites", ylabel="ns for each site and iteration", ylim=(0, None))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--sizes", type=int, default=len(SHAPES), help="how many of the lattices, from the smallest")
    arguments, rows = options.parse_args(), []
    for shape in SHAPES[: arguments.sizes]:
        lattice = pardyn.Lattice(shape, threads=1)
        rows.append(
            {"shape": shape, "sites": lattice.volume, "seconds": iterations_of(lattice).seconds(arguments.seconds)}
        )
        milliseconds = rows[-1]["seconds"] * 1e3
        say(f"{by(shape):12} {milliseconds:8.3f} ms, {milliseconds / lattice.volume * 1e6:4.0f} ns a site")
    beside = {"interpreter_seconds": interpreter(arguments.seconds), "share_of_sums": sums(arguments.seconds)}
    say(
        f"interpreter {beside['interpreter_seconds'] * 1e6:.1f} µs; exact sums {beside['share_of_sums']:.1%} on 8x8x8x8"
    )
    save(arguments.out, "iteration", {"volumes": rows, **beside}, draw)
