"""What the studies share: their options, tasks that are shared among the cores and never repeated, and their output."""

import argparse
import hashlib
import json
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from zlib import crc32

import numpy as np
import tomli_w
from matplotlib.figure import Figure

import pardyn

LOOSE = {"force_tolerance": 1e-5, "force_approximation": 1e-4}  # these affect only the acceptance


class Study:
    def __init__(self, script, description):
        parser = argparse.ArgumentParser(description=description, epilog="The same command again resumes it.")
        parser.add_argument("--quick", action="store_true", help="a size that shows only that the script works")
        parser.add_argument("--out", type=Path, default="out/studies", help="the folder (default: %(default)s)")
        parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="tasks at once (default: %(default)s)")
        options = parser.parse_args()
        self.name, self.quick, self.jobs = Path(script).stem, options.quick, options.jobs
        self.folder = options.out.absolute() / (self.name + "-quick" * self.quick)
        self.folder.mkdir(parents=True, exist_ok=True)

    def size(self, full, quick):
        return quick if self.quick else full

    def map(self, task, cases):
        """`task(study, *case)` for each case, as JSON values. Those that are done already are read from their files."""
        if self.jobs < 2:
            return [self._once(task, case) for case in cases]
        with ProcessPoolExecutor(self.jobs, get_context("spawn")) as pool:
            return list(pool.map(partial(self._once, task), cases))

    def _once(self, task, case):
        path = self.folder / f"{task.__name__}-{hashlib.sha256(repr(case).encode()).hexdigest()[:12]}.json"
        if not path.exists():
            path.with_suffix(".part").write_text(json.dumps(task(self, *case)))
            path.with_suffix(".part").replace(path)
            print(f"done: {task.__name__}{case}", flush=True)
        return json.loads(path.read_text())

    def generate(self, name, shape, gauge, fermions=(), measure=None, **hmc):
        """The folder of an ensemble, which resumes from its own checkpoint."""
        tables = {"lattice": {"shape": shape}, "gauge": gauge, "fermion": fermions, "measure": measure}
        tables["hmc"] = LOOSE | {"save_every": 0, "seed": crc32(name.encode())} | hmc
        run_file = self.folder / f"{name}.toml"
        run_file.write_text(tomli_w.dumps({key: table for key, table in tables.items() if table}))
        pardyn.generate(run_file, self.folder / name, threads=1)
        return self.folder / name

    def finish(self, numbers, figure):
        (self.folder / f"{self.name}.json").write_text(json.dumps(numbers, indent=1))
        figure.savefig(self.folder / f"{self.name}.png", dpi=100)
        print(f"The numbers and the figure are {self.folder / self.name}.json and .png")


def read(path, shape):
    return pardyn.read_links(path, pardyn.Lattice(shape, threads=1))


def measured(series, function=None):
    """[mean, error] along a Markov chain."""
    if not np.ptp(series):
        return [float(np.ravel(series)[0]), 0.0]
    found = pardyn.estimate(series, function)
    return [found.mean, found.error]


def meson_mass(correlator):
    """The effective mass of the folded correlator, two slices before its middle."""
    folded = correlator + np.roll(correlator[::-1], 1)
    return pardyn.effective_mass(folded)[len(folded) // 2 - 2]


def averages(folder):
    """[mean, error] of each observable of an ensemble, and what its cost and errors rest on."""
    report, results = pardyn.report(folder), pardyn.load(folder)
    cut, history, costs = report["thermalisation"], results["history"], results["costs"]
    count = report["trajectories"] - cut
    return {name: [found["mean"], found["error"]] for name, found in report["observables"].items()} | {
        "tau_int": report["observables"]["plaquette"]["tau_int"],
        "trajectories": count,
        "acceptance": report["acceptance"],
        "applications": float(costs["applications"][costs["trajectory"] > cut].sum() / count),
        "seconds": float(np.median(history["seconds"][cut:])),
        "findings": [finding["text"] for finding in report["findings"]],
    }


def panels(rows, columns):
    figure = Figure(figsize=(4.6 * columns, 3.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def points(axes, x, pairs, style="o", **options):
    """Draw [mean, error] against x."""
    mean, error = np.array(pairs, float).reshape(-1, 2).T
    return axes.errorbar(x, mean, error, fmt=style, capsize=3, markersize=5, linewidth=1, **options)


def label(axes, x, y, **options):
    axes.set(xlabel=x, ylabel=y, **options)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", edgecolor="none", framealpha=0.85)
    if options.get("xscale") == "log":
        axes.xaxis.set_minor_formatter("")  # these labels would overlap
