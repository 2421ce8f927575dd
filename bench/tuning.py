"""What `tune` gains in measured time for each accepted trajectory, on one core, and what it costs.

Each case starts from single-level leapfrog at 70 to 80% acceptance. The first has the reference trajectory's physics.

    python bench/tuning.py [case ...] [--start FILE]     # a thermalised gauge file saves the wait
"""

import argparse
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np

import pardyn

TRAJECTORIES = 60
CASES = {  # shape, β, leapfrog steps, fermions
    "wilson": ([8, 8, 8, 8], 5.6, 28, [{"name": "light", "kappa": 0.156}]),
    "staggered": (
        [8, 8, 8, 4],
        5.2,
        18,
        [
            {"name": "light", "action": "staggered", "mass": 0.02},
            {"name": "strange", "action": "staggered", "mass": 0.25, "flavours": 1},
        ],
    ),
    "domain-wall": ([4, 4, 4, 8], 5.7, 14, [{"name": "light", "action": "domain-wall", "mass": 0.04, "ls": 8}]),
}
REFERENCE = {"hmc.level": [], "hmc.steps": 6, "hmc.force_tolerance": 1e-6}


def measured(name, run_file, settings=None):
    """Seconds for a trajectory, and for an accepted one."""
    pardyn.generate(run_file, out := run_file.with_name(name), settings, threads=1)
    history = pardyn.load(out)["history"]
    seconds, acceptance = fmean(history["seconds"][1:]), fmean(np.exp(-np.maximum(history["delta_h"], 0)))
    plaquette = pardyn.estimate(history["plaquette"])
    print(
        f"  {name:10} {seconds:6.3f} s, acceptance {acceptance:4.0%}: {seconds / acceptance:6.3f} s if accepted;"
        f" plaquette {plaquette.mean:.4f} ± {plaquette.error:.4f}"
    )
    return seconds, seconds / acceptance


def compare(case, folder, start):
    shape, beta, steps, fermions = CASES[case]
    given, tuned = folder / "given.toml", folder / "tuned.toml"
    given.write_text(f"[lattice]\nshape = {shape}\n[gauge]\nbeta = {beta}\n[hmc]\nsave_every = 0\n")
    settings = {"fermion": fermions, "hmc.trajectories": TRAJECTORIES}
    if not start:
        pardyn.generate(given, folder / "warm", settings | {"hmc.thermalisation": TRAJECTORIES - 1}, threads=1)
    level = {"scheme": "leapfrog", "steps": steps, "forces": ["gauge", *(fermion["name"] for fermion in fermions)]}
    settings |= {"hmc.start": str(start or folder / "warm" / "checkpoint.h5"), "hmc.level": [level], "hmc.seed": 2}
    print(case)
    seconds, before = measured("leapfrog", given, settings)
    if case == "wilson":
        measured("reference", given, settings | REFERENCE)
    found = pardyn.tune(given, tuned, settings, threads=1)
    _, after = measured("tuned", tuned)
    print(f"  gain {before / after:.2f}, for {found['seconds'] / seconds:.0f} untuned trajectories: {found['after']}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--start", type=lambda name: Path(name).resolve())
    arguments = parser.parse_args()
    for case in arguments.cases:
        with TemporaryDirectory() as folder:
            compare(case, Path(folder), arguments.start)
