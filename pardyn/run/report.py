"""Averages over a run, with their errors."""

from dataclasses import asdict

from pardyn.io.storage import AnyPath
from pardyn.run.findings import findings
from pardyn.run.records import Record
from pardyn.run.results import Results
from pardyn.run.series import Analysis


def report(folder: AnyPath, thermalisation: int | None = None) -> Record:
    """The means of the run in `folder`, which may still be going, as `pardyn report --json` gives them.

    The first `thermalisation` trajectories are left out: by default as many as the run file says, or else a fifth.
    So is everything up to the last trajectory that warm-up kept, and up to the last change of a spectral range.
    """
    return summary(Analysis(Results(folder), thermalisation))


def summary(analysis: Analysis) -> Record:
    accepted, run = analysis.after_cut(analysis.recorded("accepted")).values, analysis.results.run
    return {
        "trajectories": analysis.trajectories,
        "finished": not run or analysis.trajectories >= run.hmc.trajectories,
        "thermalisation": analysis.cut,
        "exact": analysis.exact,
        "acceptance": float(accepted.mean()) if len(accepted) else None,
        "observables": {name: asdict(series.average()) for name, series in analysis.observables.items()},
        "correlators": analysis.correlators,
        "findings": [finding._asdict() for finding in findings(analysis)],
    }
