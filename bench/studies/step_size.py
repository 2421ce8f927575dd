"""The step size that some quarks allow, found by running, and what an accepted trajectory then costs."""

from collections import defaultdict
from itertools import count
from math import exp, sqrt
from time import process_time

import numpy as np
from study import LOOSE, measured

import pardyn

TARGET = 0.8  # the acceptance
ACCURACY = pardyn.Accuracy(**LOOSE, action_tolerance=1e-8, action_approximation=1e-9)


def usable(links, quarks, inner, steps, trajectories):
    """Omelyan steps for `quarks`, around the levels `inner`. From a guess they follow the acceptance, then are held."""
    numbers = count(1)

    def trajectory(steps, **options):
        hmc = pardyn.HMC([pardyn.Level([quarks], "omelyan", max(round(steps), 1)), *inner])
        before, started = links.lattice.applications, process_time()
        result = hmc.update(links, next(numbers), **options)
        return result, [exp(-max(result.delta_h, 0)), links.lattice.applications - before, process_time() - started]

    for k in range(trajectories // 2):
        _, (probability, *_) = trajectory(steps, thermalising=True)
        steps *= exp((TARGET - probability) * 2 / (k + 4))  # Robbins and Monro's falling gain

    steps = max(round(steps), 1)
    results, rows = zip(*(trajectory(steps) for _ in range(trajectories)), strict=True)
    acceptance, delta_h = [row[0] for row in rows], [result.delta_h for result in results]
    return {
        "steps": steps,
        "acceptance": measured(acceptance),
        # The rejection rate grows as δτ², which bridges the gap from a whole number of steps to the target.
        "usable_step": measured(np.c_[acceptance], lambda mean: sqrt((1 - TARGET) / (1 - mean[0] + 1e-9)) / steps),
        "largest_delta_h": max(delta_h),
        "applications": measured(rows, lambda mean: mean[1] / mean[0]),
        "seconds": measured(rows, lambda mean: mean[2] / mean[0]),
        "forces": forces(results),
    }


def forces(results):
    """The norms and the iterations in a trajectory of each force and of each of its poles."""
    series = defaultdict(list)
    for row in (row for result in results for row in result.forces):
        series[row["force"], row["pole"]].append(row)
    return [
        {"force": force, "pole": pole}
        | {key: measured([row[key] for row in rows]) for key in ("l2", "linf", "iterations")}
        for (force, pole), rows in series.items()
    ]
