"""Has anything become slower? The times of the main operations on 8⁴, over that of a kernel that never changes.

    python bench/record.py [--write]

The fixed kernel is y ← ax + y on 2 MB, which like most operations here is bound by the last cache. It takes turns with
each operation, and a ratio is the median of several turns of best calls. `record.json` keeps one set of ratios for each
type of processor. The status is 1 if one has grown by more than a quarter. After a gain, or on another processor,
`--write` makes today's ratios the record.
"""

import json
import sys
from functools import partial
from pathlib import Path
from statistics import median

from timing import NOISE, parser, say

import pardyn
from pardyn.lattice.kernel import Recording
from pardyn.lattice.memory import allocate
from pardyn.simd.memory import INDEX, Memory, word
from pardyn.simd.program import Program, Routine, Words
from pardyn.simd.target import processor, widest_bytes
from pardyn.simd.values import Vector
from pardyn.solvers.multishift import multishift
from pardyn.tuning.bench import best_time, mobius, rough_links, wilson
from pardyn.tuning.forces import force_of

RECORD, TURNS, ALLOWED = Path(__file__).with_name("record.json"), 7, 1.25
BYTES, ROUND = 1 << 20, 1024


def fixed_kernel():
    vector = Vector(64, widest_bytes() // 8)

    def body():
        x, y = (Memory(word(k) + INDEX * ROUND) for k in range(2))
        for at in range(0, ROUND, vector.bytes):
            y.store(at, x.load(at, vector).fma(0.5, y.load(at, vector)))

    blocks, program = [allocate(BYTES) for _ in range(2)], Program("fixed", body)
    for block in blocks:
        block.bytes.fill(0)  # or all its pages would be one
    words = Words(block.address for block in blocks)
    return Routine([program.step(words, 0, BYTES // ROUND)] * 4, (blocks, program, words)).run


def operations(links):
    clover, hisq = pardyn.Wilson(kappa=0.12, csw=1.5), pardyn.Hisq(mass=0.05)
    fermions = {"wilson": wilson, "clover": clover, "mobius": mobius, "staggered": pardyn.Staggered(mass=0.1)}
    for name, fermion in (fermions | {"hisq": hisq}).items():
        a = fermion.on(links)
        source = NOISE.gaussian(a.space)
        yield f"{name} product, double", Recording(a.normal, source).run
        yield f"{name} product, single", Recording(a.normal, source.rounded()).run
    a, shifts = wilson.on(links), [1e-4 * 3**k for k in range(12)]
    source = NOISE.gaussian(a.space)
    yield "wilson solve", partial(pardyn.CG(1e-10), a.normal, source)
    yield "multishift solve", partial(multishift, pardyn.CG(), a.normal, source, shifts, [1e-8] * len(shifts))
    yield "clover term", partial(clover.on, links)
    yield "hisq links", partial(hisq.on, links)
    gauge = pardyn.GaugeAction(5.6), pardyn.GaugeAction(2.13, "iwasaki"), pardyn.OneLoopSymanzik(6.0, 0.86, 4)
    for name, term in zip(("plaquette", "improved", "one-loop"), gauge, strict=True):
        yield f"{name} force", partial(force_of, term, links)
    hmc = pardyn.HMC([pardyn.Level([pardyn.Quarks(clover, "light"), gauge[1]], steps=1)], length=0.02)
    yield "clover trajectory of one step", lambda: hmc.update(links.copy(), 1)


def ratios(seconds):
    lattice, fixed = pardyn.Lattice((8, 8, 8, 8), threads=1), fixed_kernel()
    best, tasks = partial(best_time, lattice.world, seconds=seconds), dict(operations(rough_links(lattice)))
    turns = [{name: best(task) / best(fixed) for name, task in tasks.items()} for _ in range(TURNS)]
    return {name: float(f"{median(turn[name] for turn in turns):.3g}") for name in tasks}


def slower(today, kept):
    return [name for name, ratio in today.items() if ratio > ALLOWED * kept.get(name, ratio)]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--write", action="store_true")
    options.set_defaults(seconds=0.03)
    arguments, record = options.parse_args(), json.loads(RECORD.read_text())
    today, kept = ratios(arguments.seconds), record.get(processor(), {})
    for name, ratio in today.items():
        say(f"{name:32}{ratio:9.3g}" + (f"{ratio / kept[name]:8.2f} of the record" if name in kept else ""))
    if arguments.write:
        RECORD.write_text(json.dumps(record | {processor(): today}, indent=1) + "\n")
    elif not kept:
        say(f"There is no record for {processor()}. Make one with --write before you change anything.")
    elif lost := slower(today, kept):
        sys.exit(f"Slower than the record: {', '.join(lost)}. Repeat this on an idle machine, and then profile.")
