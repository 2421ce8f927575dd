"""The measurements that a run file asks for, on one configuration or on files."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from pardyn.dirac.chiral import Chiral, Valence
from pardyn.dirac.operator import Fermion
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import link_trace, plaquette, polyakov, rectangle
from pardyn.io.gauge_files import open_gauge_file
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.world import world
from pardyn.measure.chirality import correlators, defect, low_spectrum
from pardyn.measure.condensate import condensate, noisy_trace
from pardyn.measure.pion import pion
from pardyn.run.build import build_fermion
from pardyn.run.plan import check_slices
from pardyn.run.records import Record
from pardyn.run.schema import Measurements, MeasureTable
from pardyn.solvers.cg import CG

T = TypeVar("T")


def observe(links: GaugeField, wanted: Measurements) -> Record:
    loop, fermions = polyakov(links), dict[str, Record]()
    families = defaultdict[Chiral, dict[str, float]](dict)  # the masses of fermions that differ in nothing else
    for table in wanted.fermion:
        fermion = build_fermion(table)
        if isinstance(fermion, Chiral):
            families[fermion.regulator][table.name] = fermion.mass
        else:
            fermions[table.name] = _observe_fermion(links, fermion, wanted.measure)
    for family, masses in families.items():
        fermions |= _observe_family(links, family, masses, wanted.measure)
    return {
        "plaquette": plaquette(links),
        "rectangle": rectangle(links),
        "link_trace": link_trace(links),
        "polyakov": [loop.real, loop.imag],
        "fermions": {table.name: fermions[table.name] for table in wanted.fermion},
    }


def _observe_fermion(links: GaugeField, fermion: Fermion, measure: MeasureTable) -> Record:
    results: Record = {}
    if "pion" in measure.observables:
        results["pion"] = pion(links, fermion, CG(measure.tolerance))
    if "condensate" in measure.observables:
        results["condensate"] = condensate(links, fermion, CG(measure.tolerance), sources=measure.sources)
    return results


def _observe_family(
    links: GaugeField, family: Chiral, masses: dict[str, float], measure: MeasureTable
) -> dict[str, Record]:
    """Whatever does not depend on the mass is measured once, and its cost is listed for each fermion."""
    wanted, solver = set(measure.observables), CG(measure.tolerance)
    results: dict[str, Record] = {name: {} for name in masses}
    costs: dict[str, dict[str, float]] = {name: {} for name in masses}

    def costed(purpose: str, names: Sequence[str], task: Callable[[], T]) -> T:
        before, value = links.lattice.applications, task()
        for name in names:
            costs[name][purpose] = links.lattice.applications - before
        return value

    everyone, shared = list(masses), dict[str, object]()
    if wanted & {"pion", "residual-mass", "j5q", "condensate", "defect"}:
        valence = costed("kernel", everyone, partial(Valence, family, links))
        shared |= valence.summary()
    if wanted & {"pion", "residual-mass", "j5q"}:
        for names in [everyone] if family.slices is None else [[name] for name in masses]:
            found = costed("pion", names, partial(correlators, valence, [masses[name] for name in names], solver))
            for name, result in zip(names, found, strict=True):
                results[name]["pion"] = result.pion
                if wanted & {"residual-mass", "j5q"}:
                    extras = {
                        "j5q": result.j5q,
                        "residual_mass": result.volume,
                        "residual_mass_plateau": result.plateau,
                    }
                    results[name] |= {key: value for key, value in extras.items() if value is not None}
    if "condensate" in wanted:
        for name, mass in masses.items():
            trace = partial(noisy_trace, links, valence.operator(mass), solver, measure.sources)
            results[name]["condensate"] = costed("condensate", [name], trace)
    if "defect" in wanted:
        shared["defect"] = costed("defect", everyone, partial(defect, valence.operator(), solver))
    if "spectrum" in wanted:
        shared["spectrum"] = costed("spectrum", everyone, partial(low_spectrum, links, family, measure.eigenvalues))
    return {name: results[name] | shared | {"applications": costs[name]} for name in masses}


def observe_files(
    paths: Sequence[Path], wanted: Measurements, ranks: Sequence[int] | None, threads: int | None
) -> Iterator[Record]:
    """Every header and rank grid is checked before the first measurement."""
    files = [open_gauge_file(path, world()) for path in paths]
    lattices = {shape: Lattice(shape, ranks, threads) for shape in dict.fromkeys(file.shape for file in files)}
    for lattice in lattices.values():
        check_slices(wanted, lattice.grid)
    for file in files:
        yield {"file": str(file.path), **observe(file.read(lattices[file.shape]), wanted)}
