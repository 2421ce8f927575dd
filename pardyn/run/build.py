"""From the tables of a run file to the objects of the Python API."""

from math import isclose
from pathlib import Path

from pardyn.actions.gauge import GaugeAction
from pardyn.actions.term import Term
from pardyn.actions.two_flavour import TwoFlavour
from pardyn.dirac.wilson import Wilson
from pardyn.gauge.links import GaugeField
from pardyn.hmc.update import HMC, Level
from pardyn.io.gauge_files import read_links
from pardyn.lattice.lattice import Lattice
from pardyn.run.schema import GAUGE, FermionTable, HmcTable, RunFile
from pardyn.solvers.cg import CG


def build_fermion(table: FermionTable) -> Wilson:
    return Wilson(mass=table.mass, kappa=table.kappa, boundary=table.boundary)


def _fermion_terms(table: FermionTable, hmc: HmcTable) -> list[Term]:
    """One term for each pair of flavours."""
    return [
        TwoFlavour(
            build_fermion(table),
            f"{table.name}.{pair}" if pair else table.name,
            force_solver=CG(hmc.force_tolerance, hmc.precision, hmc.max_iterations),
            action_solver=CG(hmc.action_tolerance, hmc.precision, hmc.max_iterations),
        )
        for pair in range(int(table.flavours) // 2)
    ]


def build_hmc(run: RunFile) -> HMC:
    terms = {fermion.name: _fermion_terms(fermion, run.hmc) for fermion in run.fermion}
    terms[GAUGE] = [GaugeAction(run.gauge.beta, c1=run.gauge.c1)]
    levels = [
        Level([term for force in level.forces for term in terms[force]], level.scheme, level.steps)
        for level in run.levels
    ]
    return HMC(levels, length=run.hmc.length, seed=run.hmc.seed)


def build_start(hmc: HmcTable, lattice: Lattice) -> GaugeField:
    if hmc.starts_from_file:
        return read_links(Path(hmc.start), lattice)
    return GaugeField.hot(lattice, hmc.seed) if hmc.start == "hot" else GaugeField.cold(lattice)


def _physics(run: RunFile) -> dict[str, object]:
    physics: dict[str, object] = {"lattice.shape": run.lattice.shape, "gauge.beta": run.gauge.beta}
    physics |= {"gauge.c1": run.gauge.c1, "the list of fermions": sorted(fermion.name for fermion in run.fermion)}
    for table in run.fermion:
        keys = {"action": table.action, "flavours": table.flavours, "boundary": table.boundary}
        keys["kappa"] = build_fermion(table).kappa
        physics |= {f"fermion.{table.name}.{key}": value for key, value in keys.items()}
    return physics


def physics_difference(stored: RunFile, wanted: RunFile) -> str | None:
    """In words, the first reason why two runs sample different distributions."""
    new = _physics(wanted)
    for key, old in _physics(stored).items():
        value = new[key]
        # A mass and its kappa agree only to rounding.
        same = (
            isclose(old, value, rel_tol=1e-14) if isinstance(old, float) and isinstance(value, float) else old == value
        )
        if not same:
            return f"{key} is {old} there and {value} in the run file"
    return None
