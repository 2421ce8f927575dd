"""A model of a single-precision Wilson CG iteration on many ranks. What it says beyond this job is a projection.

    mpirun -n N python bench/model.py [--latency SECONDS] [--bandwidth BYTES_A_SECOND]

    time = T + max(0, R − T/2) + R,   T = V t(V) + 4 Σ_axes [message(B) + 3B/memory],   R = allreduce · log₂ ranks

V is the local volume and t(V) the time for a site with no neighbours. B is the bytes of two faces of half spinors,
along each split axis; packing moves three times that. One sum hides behind half of the product T. Pipelined CG lacks
the last R. Halos are not taken to overlap with work. All inputs are measured here, with every rank busy, and messages
go half the job away. The options give another network's latency + B/bandwidth.
"""

from functools import partial
from math import log2

import numpy as np
from timing import bandwidth, iterations_of, parser, save, say

import pardyn
from pardyn.lattice.grid import by, choose_grid
from pardyn.lattice.memory import allocate
from pardyn.lattice.sums import Sum
from pardyn.lattice.world import World, world
from pardyn.simd.program import Routine
from pardyn.tuning.bench import best_time

EXTENTS, CHECKED = (4, 6, 8, 12, 16, 20), ((4, 4, 4, 4), (8, 8, 8, 4), (8, 8, 8, 8), (12, 12, 12, 12), (16, 16, 16, 16))
PROJECTED = (32, 32, 32, 64), (48, 48, 48, 96), (96, 96, 96, 192)
HALF_SPINOR, MESSAGES, REPEATS = 48, [1 << k for k in range(8, 23)], 20


def exchange_time(size, seconds):
    """Of one message each way, just written as a halo's is."""
    ranks, (outgoing, incoming) = world(), (allocate(size).bytes for _ in range(2))
    ahead, behind = ((ranks.rank + way * (ranks.size // 2)) % ranks.size for way in (1, -1))
    exchange = ranks.exchange([(ahead, outgoing)], [(behind, incoming)])
    send = Routine(exchange.start + exchange.wait).run

    def repeated(*tasks):
        return best_time(ranks, lambda: [task() for _ in range(REPEATS) for task in tasks], seconds / 2) / REPEATS

    return repeated(partial(outgoing.fill, 1), send) - repeated(partial(outgoing.fill, 1))


def measured_inputs(seconds, extents=EXTENTS, sizes=MESSAGES):
    ranks, alone = world(), [pardyn.Lattice([extent] * 4, threads=1, _world=World()) for extent in extents]
    messages, total = {size: exchange_time(size, seconds / 2) for size in sizes}, Sum(ranks, 0, 0)
    allreduce = best_time(ranks, Routine(total.steps[1:-1] * REPEATS).run, seconds) / REPEATS
    return {
        "messages": messages,
        "allreduce": allreduce / log2(ranks.size),
        "memory": min(ranks.gather_all(bandwidth(alone[len(alone) // 3], seconds))),
        "site_seconds": {
            own.volume: max(ranks.gather_all(iterations_of(own).seconds(seconds))) / own.volume for own in alone
        },
    }


def interpolated(table, at):
    """In logarithms; beyond the table, its nearest value."""
    return float(np.exp(np.interp(np.log(at), np.log(list(table)), np.log(list(table.values())))))


def modelled(shape, ranks, inputs, is_pipelined=False):
    grid, byte_seconds = choose_grid(shape, ranks), {size: time / size for size, time in inputs["messages"].items()}
    volume = grid.local_volume
    faces = [HALF_SPINOR * volume / extent for extent, n in zip(grid.local_shape, grid.ranks, strict=False) if n > 1]
    parts = {
        "compute": volume * interpolated(inputs["site_seconds"], volume),
        "halos": 4 * sum(size * (interpolated(byte_seconds, size) + 3 / inputs["memory"]) for size in faces),
    }
    reduction = inputs["allreduce"] * log2(ranks)
    parts["reductions"] = max(0, reduction - sum(parts.values()) / 2) + reduction * (not is_pipelined)
    return {"shape": shape, "ranks": ranks, "model": sum(parts.values()), **parts}


def checks(inputs, seconds):
    for local in CHECKED:
        shape = [*local[:3], local[3] * world().size]
        row = modelled(shape, world().size, inputs)
        row["measured"] = iterations_of(pardyn.Lattice(shape, threads=1)).seconds(seconds)
        say(f"{by(shape):14} model {row['model'] * 1e3:7.3f} ms, measured {row['measured'] * 1e3:7.3f} ms")
        yield row


def draw(check, projection):
    volumes = [np.prod(row["shape"]) / row["ranks"] for row in checked]
    for key, style in (("model", "-"), ("measured", "o")):
        check.loglog(volumes, [1e3 * row[key] for row in checked], style, label=key)
    check.set(xlabel="sites on a rank", ylabel="ms for an iteration", title=f"checked on {world().size} ranks")
    for shape in PROJECTED:
        found = [(row["ranks"], 100 * row["compute"] / row["model"]) for row in projected if row["shape"] == shape]
        projection.semilogx(*zip(*found, strict=True), "--", base=2, label=by(shape))
    projection.set(xlabel="ranks", ylabel="time in compute, %", ylim=(0, 100), title="PROJECTION, not measured")
    check.legend()
    projection.legend()


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--latency", type=float, help="of a message, and of each stage of an allreduce")
    options.add_argument("--bandwidth", type=float, help="of one rank, while all of its node send")
    arguments = options.parse_args()
    if world().size < 2 or bool(arguments.latency) != bool(arguments.bandwidth):
        options.error("start it on two ranks or more, with both or neither of --latency and --bandwidth")
    network = inputs = measured_inputs(arguments.seconds)
    latency, rate = inputs["messages"][MESSAGES[0]], MESSAGES[-1] / inputs["messages"][MESSAGES[-1]]
    say(f"latency {latency * 1e6:.1f} µs, {rate / 1e9:.1f} GB/s, allreduce {inputs['allreduce'] * 1e6:.1f} µs a stage")
    checked = list(checks(inputs, arguments.seconds))
    if arguments.latency:
        messages = {size: arguments.latency + size / arguments.bandwidth for size in MESSAGES}
        network = inputs | {"messages": messages, "allreduce": arguments.latency}
    projected = [modelled(shape, 1 << k, network) for shape in PROJECTED for k in range(4, 13)]
    for row in projected[8::9]:
        share = row["compute"] / row["model"]
        say(f"projection: {by(row['shape'])} on {row['ranks']} ranks, {row['model'] * 1e3:.2f} ms, {share:.0%} compute")
    result = {"measured": inputs, "checks": checked, "projection": {"inputs": network, "points": projected}}
    save(arguments.out, "model", result, draw, panels=2)
