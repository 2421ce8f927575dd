"""Start-up time and peak memory of `pardyn run` for each rank, beside the estimate of `--dry-run`."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import pardyn

PARDYN = [sys.executable, "-m", "pardyn"]
MPIRUN = [Path(sys.executable).with_name("mpirun"), "--allow-run-as-root", "--oversubscribe"]


def run(folder, example, out, *settings, s_ranks=1):
    """(seconds, peak bytes of the largest rank, estimated bytes) of one trajectory."""
    (folder / "run.toml").write_bytes(subprocess.check_output([*PARDYN, "example", example]))
    command = [*PARDYN, "run", folder / "run.toml", "--out", folder / out, "--threads", "1"]
    command += [word for setting in ("hmc.trajectories=1", *settings) for word in ("--set", setting)]
    command += ["--ranks", f"1,1,1,1,{s_ranks}"]
    launcher = [*MPIRUN, "-n", str(s_ranks)] * (s_ranks > 1)
    started, environment = perf_counter(), os.environ | {"PARDYN_CACHE_DIR": str(folder)}
    _, status, usage = os.wait4(
        subprocess.Popen([*launcher, *command], stdout=subprocess.DEVNULL, env=environment).pid, 0
    )
    seconds = perf_counter() - started
    if status:
        sys.exit("the run failed")
    plan = json.loads(subprocess.check_output([*command, "--dry-run", "--json"]))
    return seconds, usage.ru_maxrss * 1024, plan["memory_per_rank"]


def memory(folder, example, extent, *settings, s_ranks=1):
    label = f"{example} on {extent}^4" + f", {s_ranks} ranks along s" * (s_ranks > 1)
    settings = f"lattice.shape={[extent] * 4}", "hmc.length=0.1", "hmc.steps=1", *settings
    _, peak, estimate = run(folder, example, label, *settings, s_ranks=s_ranks)
    print(f"{label}: {peak / 1e6:.0f} MB, estimated {estimate / 1e6:.0f} MB", flush=True)


def growth(folder):
    """The resident memory during 1000 trajectories of RHMC with measurements."""
    (folder / "run.toml").write_bytes(subprocess.check_output([*PARDYN, "example", "staggered"]))
    pages, settings = [], {"hmc.trajectories": 1000, "measure.every": 10}

    def note(_):
        pages.append(int(Path("/proc/self/statm").read_text().split()[1]))

    pardyn.generate(folder / "run.toml", folder / "long", settings, threads=1, progress=note)
    sizes = (f"{pages[k - 1] * os.sysconf('SC_PAGE_SIZE') / 1e6:.1f} MB after {k}" for k in (100, 250, 500, 750, 1000))
    print(f"staggered on 4^4: {', '.join(sizes)} trajectories")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        for when in ("first ever", "later"):
            print(f"start of the Wilson example, {when}: {run(Path(name), 'wilson', when)[0]:.1f} s")
        for example in ("pure-gauge", "wilson", "staggered", "clover"):
            for extent in (8, 16):
                memory(Path(name), example, extent)
        for extent in (20, 36):
            memory(Path(name), "wilson", extent)
        for example, settings in (("overlap", []), ("domain-wall", ["hmc.level.0.steps=1"])):
            for extent, s_ranks in ((8, 1), (12, 1), (12, 2)):
                memory(Path(name), example, extent, "measure.every=0", *settings, s_ranks=s_ranks)
        growth(Path(name))
