"""Zolotarev's interval in a run. It is part of the action, so it is settled once and then only watched."""

import warnings

from pardyn.dirac.chiral import Chiral, Valence
from pardyn.gauge.links import GaugeField
from pardyn.run.build import build_fermion
from pardyn.run.schema import FermionTable, RunFile

_ROOM = 4  # below the least |H| of one configuration, for those that follow


def _zolotarev(run: RunFile) -> list[tuple[FermionTable, Chiral]]:
    pairs = ((table, build_fermion(table)) for table in run.fermion)
    return [(table, f) for table, f in pairs if isinstance(f, Chiral) and f.approximation == "zolotarev"]


def with_intervals_of(stored: RunFile, run: RunFile) -> RunFile:
    """`run`, with the stored run's intervals where it has none."""
    run, intervals = run.model_copy(deep=True), {table.name: table.interval for table in stored.fermion}
    for table, _ in _zolotarev(run):
        table.interval = table.interval or intervals.get(table.name)
    return run


def with_new_intervals(run: RunFile, start: GaugeField) -> RunFile:
    """From the spectrum on a starting file. A cold or a hot start says nothing of it, and gets the default."""
    run = run.model_copy(deep=True)
    for table, fermion in _zolotarev(run):
        if table.interval is None:
            low, high = fermion.fixed_interval
            if run.hmc.starts_from_file:
                low = max(fermion.kernel_on(start).range()[0] / _ROOM, 1e-5 * high)
            table.interval = [float(f"{low:.2g}"), float(f"{high:.3g}")]
            warnings.warn(
                f"{table.name} has no interval, so this run's action is that of interval = {table.interval}. "
                "Put that in the run file, for `pardyn measure` to use the same operator.",
                stacklevel=2,
            )
    return run


def watch_intervals(run: RunFile, links: GaugeField) -> None:
    """Warn of any that does not cover the spectrum."""
    for family in dict.fromkeys(fermion.regulator for _, fermion in _zolotarev(run)):
        Valence(family, links)
