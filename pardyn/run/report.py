"""Averages over a run, with their errors."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from math import exp, isnan
from pathlib import Path

from pardyn._errors import InputError
from pardyn.io.gauge_files import AnyPath
from pardyn.markov.autocorrelation import estimate
from pardyn.measure.chirality import middle_times
from pardyn.run.folder import Folder
from pardyn.run.records import Record

_LARGEST_EXPONENT = 600.0  # keeps sums of e^(−δH) finite


def report(folder: AnyPath, thermalisation: int | None = None) -> Record:
    """The means of the run in `folder`, which may still be going, as `pardyn report --json` gives them.

    The first `thermalisation` trajectories are left out: by default as many as the run file says, or else a fifth.
    So is everything up to the last trajectory that warm-up kept, and up to the last change of a spectral range.
    """
    run = Folder(Path(folder))
    if not run.checkpoint.is_file():
        raise InputError(f"{folder}: has no {run.checkpoint.name}. Give the folder that `pardyn run --out` wrote.")
    if thermalisation is not None and thermalisation < 0:
        raise InputError(f"thermalisation: {thermalisation} is out of range. It must be at least 0.")
    history = run.read_history()
    if thermalisation is None:
        thermalisation = run.stored()[1].hmc.thermalisation
    cut = len(history) // 5 if thermalisation is None else thermalisation
    cut = max([cut, *(row["trajectory"] for row in history if row["forced"]), *_adaptations(run.spectra.read())])
    rows = history[cut:]
    exact = not any(isnan(row["delta_h"]) for row in rows or history)  # the R algorithm has no δH

    series = defaultdict[str, list[tuple[float, float]]](list)
    for row in rows:
        values = {"plaquette": row["plaquette"]}
        if exact:
            values |= {"exp_minus_delta_h": exp(min(-row["delta_h"], _LARGEST_EXPONENT)), "delta_h": row["delta_h"]}
        for name, value in values.items():
            series[name].append((row["trajectory"], value))
    records = [record for record in run.measurements.read() if record["trajectory"] > cut]
    for record in records:
        for name, value in _measured(record):
            series[name].append((record["trajectory"], value))
    series.update(_residual_masses(records))
    return {
        "trajectories": len(history),
        "thermalisation": cut,
        "exact": exact,
        "acceptance": sum(row["accepted"] for row in rows) / len(rows) if rows else None,
        "observables": {name: _average(points) for name, points in series.items()},
    }


def _adaptations(spectra: list[Record]) -> Iterator[int]:
    """The trajectories after which an operator's range changed."""
    ranges: dict[str, tuple[float, float]] = {}
    for row in spectra:
        present = row["low"], row["high"]
        if ranges.setdefault(row["operator"], present) != present:
            ranges[row["operator"]] = present
            yield row["trajectory"] - 1


def _measured(record: Record) -> Iterator[tuple[str, float]]:
    yield from ((name, record[name]) for name in ("rectangle", "link_trace"))
    yield from zip(("polyakov.re", "polyakov.im"), record["polyakov"], strict=True)
    for fermion, results in record["fermions"].items():
        yield from ((f"{name}.{fermion}", results[name]) for name in ("condensate", "defect") if name in results)
        for name in ("pion", "j5q"):
            yield from ((f"{name}.{fermion}.{t}", value) for t, value in enumerate(results.get(name, ())))


def _residual_masses(records: list[Record]) -> Iterator[tuple[str, list[tuple[float, float]]]]:
    """Each is a ratio of means, not a mean of ratios m: with the pion w as weight, M + w(m − M)/⟨w⟩ has its mean M and,
    to first order, its error.
    """
    series = defaultdict[str, list[tuple[float, float, float]]](list)
    for record in records:
        for fermion, results in record["fermions"].items():
            for name, part in (("residual_mass", list), ("residual_mass_plateau", middle_times)):
                if name in results:
                    series[f"{name}.{fermion}"].append(
                        (record["trajectory"], results[name], sum(part(results["pion"])))
                    )
    for name, points in series.items():
        total = sum(w for _, _, w in points)
        ratio = sum(m * w for _, m, w in points) / total
        yield name, [(trajectory, ratio + w * (m - ratio) * len(points) / total) for trajectory, m, w in points]


def _average(points: list[tuple[float, float]]) -> Record:
    """With τ_int in trajectories, however far apart the measurements are."""
    trajectories, values = zip(*points, strict=True)
    average = asdict(estimate(values))
    if average["tau_int"] is not None:
        average["tau_int"] *= (trajectories[-1] - trajectories[0]) / (len(values) - 1)
    return average
