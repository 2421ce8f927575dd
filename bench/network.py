"""Wilson CG on 8⁴ sites a rank, between two hosts of `hosts.py` with several delays: what it waits for, and the model.

    python bench/network.py [--delays MS ...] [--bandwidth BYTES_A_SECOND]

"blocking" is CG with every sum finished where it is begun. A solve is to 10⁻¹⁰ on a rough field.
"""

import json
import subprocess
import sys
from contextlib import nullcontext
from statistics import median
from time import perf_counter
from unittest.mock import patch

from hosts import hosts, missing
from model import measured_inputs, modelled
from timing import NOISE, iterations_of, parser, profiling, save, say

import pardyn
from pardyn.lattice.world import Exchange, world
from pardyn.tuning.bench import rough_links, wilson

SHAPE, SOLVES = (8, 8, 8, 16), 3
SOLVERS = {"blocking": pardyn.CG, "cg": pardyn.CG, "pipelined-cg": pardyn.PipelinedCG}


def at_once(ranks, *arguments):
    exchange = Exchange()
    exchange.start = ranks.add_up(*arguments)
    return exchange


def solves(make):
    """Medians of the seconds of a solve, and of those in reductions, which are means over the ranks."""
    with profiling() as spent:
        operator, rows = wilson.on(rough_links(pardyn.Lattice(SHAPE, threads=1))), []
        source = NOISE.gaussian(operator.space)
        for _ in range(SOLVES + 1):
            solver, started = make(1e-10), spent.clear() or perf_counter()
            solver(operator.normal, source)
            rows.append((perf_counter() - started, sum(world().gather_all(spent["reductions"])) / world().size))
    seconds, waiting = map(median, zip(*rows[1:], strict=True))
    return {"seconds": seconds, "in_reductions": waiting, "iterations": solver.iterations}


def measure(seconds):
    """Inside the launcher."""
    inputs, found = measured_inputs(seconds, extents=[8], sizes=[1 << 8, 1 << 14, 1 << 15]), {}
    for name, make in SOLVERS.items():
        with patch.object(type(world()), "add_up_meanwhile", at_once) if name == "blocking" else nullcontext():
            found[name] = solves(make)
        if name != "blocking":
            found[name]["iteration"] = iterations_of(pardyn.Lattice(SHAPE, threads=1), solver=make()).seconds(seconds)
            found[name]["model"] = modelled(SHAPE, 2, inputs, is_pipelined=make is pardyn.PipelinedCG)["model"]
    say(json.dumps({"latency": inputs["messages"][1 << 8], **found}))


def over(delay, bandwidth, seconds):
    with hosts(2, delay, bandwidth) as network:
        words = network.mpirun(sys.executable, __file__, "--inside", "--seconds", seconds)
        found = json.loads(subprocess.check_output(words, timeout=600))
    say(f"delay {delay} ms, measured latency {found['latency'] * 1e3:.3f} ms")
    for name in SOLVERS:
        row, plain = found[name], found["blocking"]
        line = f"  {name:13}{row['iterations']:4} iterations {row['seconds']:7.3f} s "
        line += f"({row['seconds'] / plain['seconds']:.2f}), in reductions {row['in_reductions']:.4f} s "
        line += f"({row['in_reductions'] / plain['in_reductions']:.2f})"
        say(line + (f", model/measured {row['model'] / row['iteration']:.2f}" if "model" in row else ""))
    return {"delay": delay, **found}


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--delays", type=int, nargs="+", default=[0, 1, 2, 4])
    options.add_argument("--bandwidth", type=float)
    options.add_argument("--inside", action="store_true", help="as the script starts itself on the hosts")
    options.set_defaults(seconds=0.3)
    arguments = options.parse_args()
    if arguments.inside:
        measure(arguments.seconds)
    elif lacking := missing():
        say(f"skipped, as it needs {lacking}")
    else:
        rows = [over(delay, arguments.bandwidth, arguments.seconds) for delay in arguments.delays]
        save(arguments.out, "network", {"bandwidth": arguments.bandwidth, "rows": rows})
