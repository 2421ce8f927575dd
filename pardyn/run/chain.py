"""A run's Markov chain, with all the state that its next trajectory depends on."""

import json
from pathlib import Path
from time import perf_counter

from pardyn.actions.spectrum import Spectrum, union
from pardyn.dirac.chiral import Chiral
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import plaquette
from pardyn.hmc.update import HMC
from pardyn.io.hdf5 import Hdf5File, Notes, write_hdf5
from pardyn.lattice.lattice import Lattice
from pardyn.run.build import build_start, build_update
from pardyn.run.records import Record
from pardyn.run.run_file import resolved_text
from pardyn.run.schema import RunFile

_WARM_UP_PASSES = 3


def count_passes(history: list[Record]) -> int:
    """The trajectories that were accepted on their own merits."""
    return sum(bool(row["accepted"] and not row["forced"]) for row in history)


def _key(spectrum: Spectrum) -> str:
    """With the mass and the representation, so that another operator of the same name does not inherit a range."""
    fermion = spectrum.fermion
    form = f" in {fermion.representation} form" if isinstance(fermion, Chiral) else ""
    return f"{spectrum.name} at mass {fermion.mass:.10g}{form}"


class Chain:
    links: GaugeField

    def __init__(self, run: RunFile) -> None:
        self._run, self._update = run, build_update(run)
        self._hmc = self._update if isinstance(self._update, HMC) else None
        self._spectra = self._hmc.spectra if self._hmc else []
        self._trajectory = self.passes = 0

    def start(self, lattice: Lattice) -> None:
        self.links = build_start(self._run.hmc, lattice)

    def resume(self, stored: Hdf5File, lattice: Lattice) -> None:
        self.links, self._trajectory = stored.read(lattice), stored.notes.trajectory
        if self._hmc and self._hmc.keeps_momenta:
            self._hmc.momenta = stored.read_momenta(lattice)
        ranges = json.loads(stored.notes.spectral_ranges)
        for spectrum in self._spectra:
            if _key(spectrum) in ranges:
                spectrum.range = union(spectrum.range, tuple(ranges[_key(spectrum)]))

    def save(self, path: Path) -> None:
        ranges = json.dumps({_key(spectrum): spectrum.range for spectrum in self._spectra if spectrum.range})
        notes = Notes(self._trajectory, resolved_text(self._run), ranges)
        write_hdf5(path, self.links, notes, self._hmc.momenta if self._hmc else None)

    def advance(self) -> Record:
        """One trajectory, as a row of the history."""
        started, number, settings = perf_counter(), self._trajectory + 1, self._run.hmc
        if self._hmc:
            warm_up = self.passes < _WARM_UP_PASSES and number <= settings.last_warm_up
            result = self._hmc.update(
                self.links, number, thermalising=number <= settings.last_adaptation, warm_up=warm_up
            )
        else:
            result = self._update.update(self.links, number)
        row = {"trajectory": number, **vars(result), "accepted": int(result.accepted), "forced": int(result.forced)}
        self._trajectory, self.passes = number, self.passes + count_passes([row])
        return row | {"plaquette": plaquette(self.links), "seconds": perf_counter() - started}
