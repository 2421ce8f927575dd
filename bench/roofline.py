"""Hopping terms and CG iterations against the measured limits of this machine's memory and arithmetic.

    [mpirun -n N] python bench/roofline.py [--shape X,Y,Z,T]

Every rank works on a lattice of its own, all at once, and rates are those of one rank. Bytes are the fewest that a
kernel can move if no field stays in cache, so a lattice that fits the cache can pass 100%. Only hops count as flops.
"""

from functools import partial

import numpy as np
from timing import bandwidth, extents, iterations_of, parser, save, say

import pardyn
from pardyn.dirac import hopping, staggered
from pardyn.lattice.kernel import Recording
from pardyn.lattice.memory import allocate
from pardyn.lattice.world import World, world
from pardyn.simd.control import Cell, loop
from pardyn.simd.memory import Memory, word
from pardyn.simd.program import Program, Routine, Words
from pardyn.simd.target import widest_bytes
from pardyn.simd.values import Vector
from pardyn.tuning.bench import best_time

# The flops of a hopping term at a site; and for a CG iteration, its hopping terms and its passes over a vector.
WORK = {
    "wilson": (hopping.FLOPS_PER_SITE, 4, 18),
    "mobius": (hopping.FLOPS_PER_SITE, 4, 20),
    "staggered": (staggered.FLOPS_PER_SITE, 2, 13),
}
CHAINS, ROUNDS = 12, 100_000


def peak_flops(seconds):
    """In double precision, of independent multiply-adds in registers."""
    vector = Vector(64, widest_bytes() // 8)

    def body():
        memory = Memory(word(0))
        factor, *values = (memory.load(k * vector.bytes, vector) for k in range(CHAINS + 1))
        chains = [Cell(value) for value in values]
        for _ in loop(ROUNDS):
            for chain in chains:
                chain.value = factor.fma(factor, chain.value)
        for k, chain in enumerate(chains, 1):
            memory.store(k * vector.bytes, chain.value)

    zeros, program = allocate((CHAINS + 1) * vector.bytes), Program("peak", body)
    words = Words([zeros.address])
    return 2 * vector.lanes * CHAINS * ROUNDS / best_time(world(), Routine([program.step(words, 0, 1)]).run, seconds)


def kernels(lattice, seconds):
    best = partial(best_time, world(), seconds=seconds)
    for action, (site_flops, hops, passes) in WORK.items():
        for bits in (64, 32):
            iterations = iterations_of(lattice, action, bits)
            hop, x = iterations.operator.hopping, iterations.cg.r
            links = (getattr(hop, "links", None) or iterations.operator._links).like(x).space.bytes
            flops, size = site_flops * x.space.half_slices * lattice.volume / 2, x.space.bytes
            yield f"{action} hop", bits, flops, links + 2 * size, best(Recording(hop, x).run)
            slowest = max(world().gather_all(iterations.seconds(seconds)))
            yield f"{action} CG", bits, hops * flops, hops * links + passes * size, slowest


def draw(axes):
    intensities = np.geomspace(0.3, 30, 100)
    for bits, style in ((64, "-"), (32, "--")):
        roof = np.minimum(peak * 64 / bits, memory * intensities)
        axes.loglog(intensities, roof / 1e9, "k" + style, label=f"roof, {bits} bits")
    for k, name in enumerate(dict.fromkeys(row["name"] for row in rows)):
        points = [(row["flops_per_byte"], row["gflops"]) for row in rows if row["name"] == name]
        axes.plot(*zip(*points, strict=True), "os"[k % 2], color=f"C{k // 2}", label=name)
    axes.set(xlabel="flops for each byte", ylabel="GFlop/s of one rank")
    axes.legend(fontsize="small")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--shape", type=extents, default=[16] * 4, help="of each rank's lattice")
    arguments = options.parse_args()
    own = pardyn.Lattice(arguments.shape, threads=1, _world=World())
    peak, memory, rows = peak_flops(arguments.seconds), min(world().gather_all(bandwidth(own, arguments.seconds))), []
    say(f"each of {world().size} rank(s): {peak / 1e9:.1f} GFlop/s in double precision, {memory / 1e9:.1f} GB/s")
    for name, bits, flops, moved, seconds in kernels(own, arguments.seconds):
        fraction = max(flops / (peak * 64 / bits), moved / memory) / seconds
        rate = {"gflops": flops / seconds / 1e9, "flops_per_byte": flops / moved, "of_roofline": fraction}
        rows.append({"name": name, "bits": bits, **rate})
        say(f"{name:14} {bits} bits {rate['gflops']:6.1f} GFlop/s {moved / seconds / 1e9:6.1f} GB/s {fraction:5.0%}")
    machine = {"ranks": world().size, "shape": arguments.shape, "peak_flops": peak, "bandwidth": memory}
    save(arguments.out, "roofline", {**machine, "kernels": rows}, draw)
