"""The measurements that a run file asks for, on one configuration."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from math import isnan
from statistics import fmean
from typing import TypeVar

from pardyn.dirac.chiral import Chiral, Valence
from pardyn.dirac.operator import Fermion, Propagator
from pardyn.dirac.staggered import Staggered
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import link_trace, plaquette, polyakov, rectangle
from pardyn.measure.chirality import correlators, defect, low_spectrum
from pardyn.measure.condensate import noisy_traces
from pardyn.measure.mesons import Mesons, effective_mass
from pardyn.measure.pion import Density, columns
from pardyn.measure.scales import flow
from pardyn.run.build import build_fermion
from pardyn.run.records import Record
from pardyn.run.schema import Measurements, MeasureTable
from pardyn.solvers.cg import CG

T = TypeVar("T")
_POINT_SOURCE, _CONDENSATE = {"pion", "mesons", "residual-mass", "j5q"}, {"condensate", "binder"}


def observe(links: GaugeField, wanted: Measurements) -> Record:
    loop, fermions, measure = polyakov(links), dict[str, Record](), wanted.measure
    families = defaultdict[Chiral, dict[str, float]](dict)  # the masses of fermions that differ in nothing else
    for table in wanted.fermion:
        fermion = build_fermion(table)
        if isinstance(fermion, Chiral):
            families[fermion.regulator][table.name] = fermion.mass
        else:
            fermions[table.name] = _observe_fermion(links, fermion, measure)
    for family, masses in families.items():
        fermions |= _observe_family(links, family, masses, measure)
    return {
        "plaquette": plaquette(links),
        "rectangle": rectangle(links),
        "link_trace": link_trace(links),
        "polyakov": [loop.real, loop.imag],
        **(_observe_flow(links, measure) if "flow" in measure.observables else {}),
        "fermions": {table.name: fermions[table.name] for table in wanted.fermion},
    }


def _observe_flow(links: GaugeField, measure: MeasureTable) -> Record:
    return {"flow": vars(flow(links, measure.flow_time, step=measure.flow_step, interval=measure.flow_interval))}


def _meson_results(contractions: Mesons, fermion: Fermion) -> Record:
    correlators = contractions.by_time()
    masses = {name: effective_mass(values, time_step(fermion)).tolist() for name, values in correlators.items()}
    return {
        "mesons": correlators,
        "effective_masses": {name: [None if isnan(m) else m for m in values] for name, values in masses.items()},
    }


def time_step(fermion: Fermion) -> int:
    """Staggered correlators have a part that alternates in t."""
    return 2 if isinstance(fermion, Staggered) else 1


def _condensate_results(links: GaugeField, operator: Propagator, solver: CG, sources: int) -> Record:
    estimates = noisy_traces(links, operator, solver, sources)
    return {"condensate": fmean(estimates), "condensate_sources": estimates}


def _observe_fermion(links: GaugeField, fermion: Fermion, measure: MeasureTable) -> Record:
    wanted, solver, results = set(measure.observables), CG(measure.tolerance), dict[str, object]()
    if wanted & {"pion", "mesons"}:
        density, contractions = Density(links.lattice), Mesons(links.lattice) if "mesons" in wanted else None
        for column in columns(links, fermion, solver):
            density.add(column)
            if contractions:
                contractions.add(column)
        results |= {"pion": density.by_time(), **(_meson_results(contractions, fermion) if contractions else {})}
    if wanted & _CONDENSATE:
        results |= _condensate_results(links, fermion.valence(links), solver, measure.sources)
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
    if wanted & {*_POINT_SOURCE, *_CONDENSATE, "defect"}:
        valence = costed("kernel", everyone, partial(Valence, family, links))
        shared |= valence.summary()
    if wanted & _POINT_SOURCE:
        for names in [everyone] if family.slices is None else [[name] for name in masses]:
            mesons = {name: Mesons(links.lattice) for name in names if "mesons" in wanted}
            solve = partial(correlators, valence, [masses[name] for name in names], solver, [*mesons.values()])
            found = costed("pion", names, solve)
            for name, contractions in mesons.items():
                results[name] |= _meson_results(contractions, family)
            for name, result in zip(names, found, strict=True):
                results[name]["pion"] = result.pion
                if wanted & {"residual-mass", "j5q"}:
                    extras = {
                        "j5q": result.j5q,
                        "residual_mass": result.volume,
                        "residual_mass_plateau": result.plateau,
                    }
                    results[name] |= {key: value for key, value in extras.items() if value is not None}
    if wanted & _CONDENSATE:
        for name, mass in masses.items():
            trace = partial(_condensate_results, links, valence.operator(mass), solver, measure.sources)
            results[name] |= costed("condensate", [name], trace)
    if "defect" in wanted:
        shared["defect"] = costed("defect", everyone, partial(defect, valence.operator(), solver))
    if "spectrum" in wanted:
        shared["spectrum"] = costed("spectrum", everyone, partial(low_spectrum, links, family, measure.eigenvalues))
    return {name: results[name] | shared | {"applications": costs[name]} for name in masses}
