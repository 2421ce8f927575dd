"""Start-up time and peak memory of `pardyn run` on one rank, beside the estimate of `--dry-run`."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

PARDYN = [sys.executable, "-m", "pardyn"]


def run(folder, example, out, *settings):
    """(seconds, peak bytes, estimated bytes) of one trajectory."""
    (folder / "run.toml").write_bytes(subprocess.check_output([*PARDYN, "example", example]))
    command = [*PARDYN, "run", folder / "run.toml", "--out", folder / out, "--threads", "1"]
    command += [word for setting in ("hmc.trajectories=1", *settings) for word in ("--set", setting)]
    started = perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | {"PARDYN_CACHE_DIR": str(folder)})
    _, status, usage = os.wait4(process.pid, 0)
    seconds = perf_counter() - started
    if status:
        sys.exit("the run failed")
    plan = json.loads(subprocess.check_output([*command, "--dry-run", "--json"]))
    return seconds, usage.ru_maxrss * 1024, plan["memory_per_rank"]


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        for when in ("first ever", "later"):
            print(f"start of the Wilson example, {when}: {run(Path(name), 'wilson', when)[0]:.1f} s")
        for example in ("pure-gauge", "wilson", "staggered", "clover"):
            for extent in (8, 16):
                shape = f"lattice.shape={[extent] * 4}"
                _, peak, estimate = run(
                    Path(name), example, f"{example}{extent}", shape, "hmc.length=0.1", "hmc.steps=1"
                )
                print(f"{example} on {extent}^4: {peak / 1e6:.0f} MB, estimated {estimate / 1e6:.0f} MB")
