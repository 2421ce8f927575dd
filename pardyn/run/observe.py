"""The measurements that a run file asks for, on one configuration or on files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import link_trace, plaquette, polyakov, rectangle
from pardyn.io.gauge_files import open_gauge_file
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.world import world
from pardyn.measure.condensate import condensate
from pardyn.measure.pion import pion
from pardyn.run.build import build_fermion
from pardyn.run.plan import check_slices
from pardyn.run.records import Record
from pardyn.run.schema import Measurements
from pardyn.solvers.cg import CG


def observe(links: GaugeField, wanted: Measurements) -> Record:
    loop = polyakov(links)
    fermions: dict[str, Record] = {table.name: {} for table in wanted.fermion}
    measure = wanted.measure
    for table in wanted.fermion:
        results, fermion = fermions[table.name], build_fermion(table)
        if "pion" in measure.observables:
            results["pion"] = pion(links, fermion, CG(measure.tolerance))
        if "condensate" in measure.observables:
            results["condensate"] = condensate(links, fermion, CG(measure.tolerance), sources=measure.sources)
    return {
        "plaquette": plaquette(links),
        "rectangle": rectangle(links),
        "link_trace": link_trace(links),
        "polyakov": [loop.real, loop.imag],
        "fermions": fermions,
    }


def observe_files(
    paths: Sequence[Path], wanted: Measurements, ranks: Sequence[int] | None, threads: int | None
) -> Iterator[Record]:
    """Every header and rank grid is checked before the first measurement."""
    files = [open_gauge_file(path, world()) for path in paths]
    lattices = {shape: Lattice(shape, ranks, threads) for shape in dict.fromkeys(file.shape for file in files)}
    for lattice in lattices.values():
        check_slices(lattice.grid)
    for file in files:
        yield {"file": str(file.path), **observe(file.read(lattices[file.shape]), wanted)}
