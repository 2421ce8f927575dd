"""What looks wrong in a run, in words. `docs/report.md` gives the rules."""

from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np

from pardyn.markov.acceptance import mean_acceptance
from pardyn.markov.autocorrelation import FEWEST, TIMES_TAU, Reals, gamma_method
from pardyn.run.series import Analysis, Series

_DRIFT, _ENERGY = 4.0, 3.0  # in standard deviations
_FEWEST_FOR_DRIFT, _FEWEST_CHARGES, _FEWEST_CHANGES = 20, 10, 3
_LOW_ACCEPTANCE = 0.5


class Finding(NamedTuple):
    kind: str
    text: str


def predicted_acceptance(delta_h: Reals) -> float:
    """erfc √(Var δH/8), for the Metropolis test."""
    return mean_acceptance(float(np.var(np.clip(delta_h, -1e6, 1e6))))


def findings(analysis: Analysis) -> Iterator[Finding]:
    kept = {name: analysis.after_cut(series) for name, series in analysis.histories.items()}
    if not analysis.observables:
        yield Finding("too-short", "Too short: nothing is left after thermalisation. Run more trajectories.")
        return
    for name, series in kept.items():
        if name != "topological_charge":
            yield from _drift(name, series)
        yield from _shortness(name, series)
    yield from _energy(analysis)
    if "topological_charge" in kept:
        yield from _frozen(kept["topological_charge"])
        if "t0" not in analysis.observables or "w0" not in analysis.observables:
            text = "The flow has not reached t0 or w0. Raise measure.flow_time; on a small lattice it may never."
            yield Finding("flow", text)
    yield from _ranges(analysis)


def _drift(name: str, series: Series) -> Iterator[Finding]:
    """The last half says how large the fluctuations of a mean may be, and beginnings of several lengths are tried."""
    count = len(series.values)
    if count < _FEWEST_FOR_DRIFT or not (late := gamma_method(series.values[count // 2 :])).error:
        return
    for early in (count // 2, count // 5, count // 20):
        if early:
            mean, error = series.values[:early].mean(), late.error * sqrt(1 + (count - count // 2) / early)
            if abs(mean - late.mean) > _DRIFT * error:
                yield Finding(
                    "not-thermalised",
                    f"Not thermalised: {name} averages {mean:.6g} up to trajectory {series.trajectories[early - 1]}, "
                    f"but {late.mean:.6g} in the last half, {abs(mean - late.mean) / error:.0f} standard deviations "
                    "away. Leave out more with --thermalisation, or run for longer.",
                )
                return


def _shortness(name: str, series: Series) -> Iterator[Finding]:
    if len(series.values) < FEWEST:
        yield Finding("too-short", f"Too short: {name} has too few values for an error. Run more trajectories.")
    elif (length := len(series.values) * series.spacing) < TIMES_TAU * (tau := series.average().tau_int or 0):
        yield Finding(
            "too-short",
            f"Too short for its tau_int: {name} has tau_int = {tau:.1f} or more over {length:.0f} trajectories, so its "
            f"error may be too small. Run at least {TIMES_TAU * tau:.0f} after thermalisation.",
        )


def _energy(analysis: Analysis) -> Iterator[Finding]:
    if not analysis.exact:
        yield Finding("inexact", "The R algorithm has no accept/reject step. Extrapolate to a step size of zero.")
    if "exp_minus_delta_h" not in analysis.observables:
        return
    average = (series := analysis.observables["exp_minus_delta_h"]).average()
    if len(series.values) < _FEWEST_FOR_DRIFT:
        return
    if abs(average.mean - 1) > _ENERGY * (average.error or 0) + 1e-9:
        yield Finding(
            "exp-minus-delta-h",
            f"<exp(-dH)> is off: it is {average.mean:.4g} +- {average.error:.2g}, and must be 1. The run is not in "
            "equilibrium, or its steps are too large, or its tolerances too loose for a reversible trajectory.",
        )
    # Barker's test accepts at most a half.
    limit = _LOW_ACCEPTANCE / (2 if analysis.results.run and analysis.results.run.hmc.acceptance == "barker" else 1)
    if (acceptance := analysis.after_cut(analysis.recorded("accepted")).values.mean()) < limit:
        yield Finding("acceptance", f"Low acceptance: {acceptance:.0%} of the trajectories passed. Use more steps.")


def _frozen(charge: Series) -> Iterator[Finding]:
    sectors = np.rint(charge.values)
    if len(sectors) >= _FEWEST_CHARGES and (changes := np.count_nonzero(np.diff(sectors))) < _FEWEST_CHANGES:
        yield Finding(
            "topology-frozen",
            f"Topology is frozen: the charge changed sector {changes} time(s) in {len(sectors)} measurements, so the "
            "averages may hold for one sector only. A very small volume does that; else run for longer.",
        )


def _ranges(analysis: Analysis) -> Iterator[Finding]:
    spectra = analysis.results.spectra
    kept = spectra["trajectory"] > analysis.cut
    outside = kept & ((spectra["lowest"] < spectra["low"]) | (spectra["highest"] > spectra["high"]))
    for operator in dict.fromkeys(spectra["operator"][outside]):
        yield Finding(
            "spectral-range",
            f"The eigenvalues of {operator} left their range in {(spectra['operator'][outside] == operator).sum()} "
            "trajectories. The chain is exact, but the force is poorer there: a wider spectral_range mends that.",
        )
