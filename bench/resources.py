"""Start-up time and peak memory of `pardyn run` for each rank, beside the estimate of `--dry-run`.

python bench/resources.py [example ...]     # with examples, only their memory
"""

import json
import os
import subprocess
import sys
import tomllib
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import pardyn

PARDYN = [sys.executable, "-m", "pardyn"]
MPIRUN = [Path(sys.executable).with_name("mpirun"), "--allow-run-as-root", "--oversubscribe"]
MPIRUN += ["--mca", "mpi_yield_when_idle", "1"]
EXAMPLES = Path(pardyn.__file__).with_name("examples")
ONE, ALONG_T, ALONG_S = (1, 1, 1, 1), (1, 1, 1, 2), (1, 1, 1, 1, 2)


def command(example, ranks, *settings):
    words = [*PARDYN, "run", EXAMPLES / f"{example}.toml", "--threads", "1", "--ranks", ",".join(map(str, ranks))]
    return words + [word for setting in settings for word in ("--set", setting)]


def timed(words, **environment):
    """Seconds, and the peak bytes of the largest process."""
    started, process = perf_counter(), subprocess.Popen(words, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the run failed")
    return perf_counter() - started, usage.ru_maxrss * 1024


def start_up(folder):
    for example in ("wilson", "domain-wall"):
        for flags in (["--dry-run"], []):
            words, cache = command(example, ONE, "hmc.trajectories=1") + flags, folder / f"{example}{len(flags)}"
            first, later = (timed([*words, "--out", cache / out / "run"], PARDYN_CACHE_DIR=str(cache)) for out in "ab")
            print(
                f"{example}, {'a plan' if flags else 'one trajectory'}: {first[0]:.1f} s and {first[1] / 1e6:.0f} MB "
                f"with an empty cache, later {later[0]:.1f} s and {later[1] / 1e6:.0f} MB"
            )


def memory(folder, example):
    """One short trajectory from the example's start, with its measurements and a checkpoint."""
    tables = tomllib.loads((EXAMPLES / f"{example}.toml").read_text())
    is_chiral = any("ls" in fermion for fermion in tables.get("fermion", []))
    extent, steps = 12 if is_chiral else 16, "hmc.level.0.steps" if "level" in tables["hmc"] else "hmc.steps"
    settings = [f"lattice.shape={[extent] * 4}", "hmc.trajectories=1", "hmc.length=0.05"]
    settings += [f"{steps}=1"] * ("chronological" not in tables["hmc"])  # which keeps a solution for each step
    settings += ["measure.every=1"] * ("measure" in tables)
    settings += ["measure.solver=cg"] * ({"measure", "fermion"} <= tables.keys())
    settings += [f"fermion.{k}.solver=cg" for k in range(len(tables.get("fermion", [])))]
    if observables := tables.get("measure", {}).get("observables"):
        # On such smooth links the lowest modes are all but degenerate, and take too long to find.
        settings += [f"measure.observables={[o for o in observables if o != 'spectrum']}", "measure.tolerance=1e-3"]
    for ranks in (ONE, ALONG_T, *[ALONG_S] * is_chiral):
        words, launcher = command(example, ranks, *settings), [*MPIRUN, "-n", str(prod(ranks))] * (ranks != ONE)
        # The plan comes first, so that the run finds its kernels in the cache.
        estimate = json.loads(subprocess.check_output([*words, "--dry-run", "--json"]))["memory_per_rank"]
        _, peak = timed([*launcher, *words, "--out", folder / f"{example} {ranks}" / "run"])
        print(
            f"{example} on {extent}^4, ranks {ranks}: {peak / 1e6:.0f} MB, estimated {estimate / 1e6:.0f} MB "
            f"({estimate / peak - 1:+.0%})",
            flush=True,
        )


def growth(folder):
    """The resident memory during 1000 trajectories of RHMC with measurements."""
    pages, settings = [], {"hmc.trajectories": 1000, "measure.every": 10}

    def note(_):
        pages.append(int(Path("/proc/self/statm").read_text().split()[1]))

    pardyn.generate(EXAMPLES / "staggered.toml", folder / "long", settings, threads=1, progress=note)
    sizes = (f"{pages[k - 1] * os.sysconf('SC_PAGE_SIZE') / 1e6:.1f} MB after {k}" for k in (100, 250, 500, 750, 1000))
    print(f"staggered on 4^4: {', '.join(sizes)} trajectories")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        for example in sys.argv[1:] or sorted(path.stem for path in EXAMPLES.glob("*.toml")):
            memory(Path(name), example)
        if not sys.argv[1:]:
            start_up(Path(name))
            growth(Path(name))
