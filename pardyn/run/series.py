"""The series in a run's results that are averaged. A derived quantity is `linearised`, so that it is one too."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn._errors import InputError
from pardyn.markov.autocorrelation import Estimate, Reals, gamma_method, linearised
from pardyn.measure.chirality import middle_times
from pardyn.measure.condensate import BINDER_SOURCES, binder_cumulant, unbiased_powers
from pardyn.measure.mesons import CHANNELS, effective_mass
from pardyn.measure.scales import scales
from pardyn.run.build import build_fermion
from pardyn.run.observe import time_step
from pardyn.run.results import Results

_LARGEST_EXPONENT = 600.0  # keeps sums of e^(−δH) finite


class Series(NamedTuple):
    """`values` has one row for each of the `trajectories`."""

    trajectories: NDArray[np.int64]
    values: Reals

    def where(self, kept: NDArray[np.bool_]) -> "Series":
        return Series(self.trajectories[kept], self.values[kept])

    def derived(self, function: Callable[[Reals], ArrayLike]) -> "Series":
        return Series(self.trajectories, linearised(function, self.values))

    def column(self, number: int) -> "Series":
        return Series(self.trajectories, self.values[:, number])

    @property
    def is_known(self) -> bool:
        return bool(len(self.values) and np.isfinite(self.values).all())

    @property
    def spacing(self) -> float:
        return float(np.ptp(self.trajectories) / max(len(self.trajectories) - 1, 1))

    def average(self) -> Estimate:
        """With τ_int in trajectories, however far apart the measurements are."""
        found = gamma_method(self.values)
        return Estimate(found.mean, found.error, found.tau_int and found.tau_int * self.spacing)

    def averages(self) -> tuple[list[float | None], list[float | None]]:
        """The mean and the error of each column."""
        found = [column.average() if column.is_known else None for column in map(self.column, range(self.width))]
        return [a.mean if a else None for a in found], [a.error if a else None for a in found]

    @property
    def width(self) -> int:
        return int(self.values.shape[1])


class Analysis:
    """Results, and the `cut` up to which they are thermalisation."""

    def __init__(self, results: Results, thermalisation: int | None) -> None:
        if thermalisation is not None and thermalisation < 0:
            raise InputError(f"thermalisation: {thermalisation} is out of range. It must be at least 0.")
        self.results, history = results, results.history
        self.trajectories = int((history if results.run else results.measurements)["trajectory"].max(initial=0))
        if results.run and thermalisation is None:
            stated = results.run.hmc.thermalisation
            thermalisation = self.trajectories // 5 if stated is None else stated
        forced = history["trajectory"][history["forced"] > 0]
        self.cut = int(max([thermalisation or 0, *forced, *self._adaptations()]))
        latest = history["delta_h"][self.cut if self.cut < len(history["delta_h"]) else 0 :]
        self.exact = not np.isnan(latest).any()  # the R algorithm has no δH

    def _adaptations(self) -> Iterator[int]:
        """The trajectories after which an operator's range changed."""
        spectra = self.results.spectra
        for operator in set(spectra["operator"]):
            trajectory, low, high = (
                spectra[key][spectra["operator"] == operator] for key in ("trajectory", "low", "high")
            )
            yield from trajectory[1:][(np.diff(low) != 0) | (np.diff(high) != 0)] - 1

    def after_cut(self, series: Series) -> Series:
        return series.where(series.trajectories > self.cut)

    def recorded(self, name: str) -> Series:
        """A column of the history."""
        return Series(self.results.history["trajectory"], self.results.history[name])

    def measured(self, name: str) -> Series:
        """Wherever it was measured."""
        table = self.results.measurements
        values = table.get(name, np.full(len(table["trajectory"]), np.nan))
        return Series(table["trajectory"], values).where(~np.isnan(values if values.ndim == 1 else values[:, 0]))

    @cached_property
    def flow(self) -> tuple[Reals, dict[str, Series]] | None:
        """The flow times of the last measurement, and all measurements that have the same."""
        if not len(times := self.measured("flow.t").values):
            return None
        same, known = np.isclose(times, times[-1], equal_nan=True).all(axis=1), ~np.isnan(times[-1])
        found = {name: self.measured(f"flow.{name}").where(same) for name in ("energy_clover", "topological_charge")}
        return times[-1, known], {name: Series(at, values[:, known]) for name, (at, values) in found.items()}

    @cached_property
    def histories(self) -> dict[str, Series]:
        """The observables that show whether the chain is in equilibrium and moving, thermalisation included."""
        found = {"plaquette": self.recorded("plaquette") if self.results.run else self.measured("plaquette")}
        found |= {f"condensate.{name}": self.measured(f"condensate.{name}") for name in self._fermions}
        if self.flow:
            found["topological_charge"] = self.flow[1]["topological_charge"].column(-1)
        return {name: series for name, series in found.items() if series.is_known}

    @property
    def _fermions(self) -> list[str]:
        return [table.name for table in self.results.settings.fermion]

    def _kept(self, name: str) -> Series:
        return self.after_cut(self.measured(name))

    @cached_property
    def observables(self) -> dict[str, Series]:
        return {name: series for name, series in self._observables() if series.is_known}

    def _observables(self) -> Iterator[tuple[str, Series]]:
        if "plaquette" in self.histories:
            yield "plaquette", self.after_cut(self.histories["plaquette"])
        trajectories, delta_h = self.after_cut(self.recorded("delta_h"))
        yield "exp_minus_delta_h", Series(trajectories, np.exp(np.minimum(-delta_h, _LARGEST_EXPONENT)))
        yield "delta_h", Series(trajectories, delta_h)
        yield from ((name, self._kept(name)) for name in ("rectangle", "link_trace"))
        if (loop := self._kept("polyakov")).is_known:
            yield from ((f"polyakov.{part}", loop.column(k)) for k, part in enumerate(("re", "im")))
        yield from self._flow_observables()
        for fermion in self._fermions:
            yield from self._fermion_observables(fermion)

    def _flow_observables(self) -> Iterator[tuple[str, Series]]:
        if self.flow and (energy := self.after_cut(self.flow[1]["energy_clover"])).is_known:
            both = energy.derived(partial(scales, self.flow[0]))
            yield from ((name, both.column(k)) for k, name in enumerate(("t0", "w0")))
            yield "topological_charge", (charge := self.after_cut(self.histories["topological_charge"]))
            yield "topological_charge_squared", Series(charge.trajectories, charge.values**2)

    def _fermion_observables(self, fermion: str) -> Iterator[tuple[str, Series]]:
        yield from ((f"{name}.{fermion}", self._kept(f"{name}.{fermion}")) for name in ("condensate", "defect"))
        if len((sources := self._kept(f"condensate_sources.{fermion}")).values):
            # B₄ does not change with a shift, and its sums cancel less about the mean.
            trajectories, rows = sources.where(np.isfinite(sources.values).sum(axis=1) >= BINDER_SOURCES)
            if len(rows) > 1:
                powers = [unbiased_powers(row[np.isfinite(row)]) for row in rows - np.nanmean(rows)]
                yield f"binder.{fermion}", Series(trajectories, np.array(powers)).derived(binder_cumulant)
        for name in ("pion", "j5q"):
            if (correlator := self._kept(f"{name}.{fermion}")).is_known:
                yield from ((f"{name}.{fermion}.{t}", correlator.column(t)) for t in range(correlator.width))
        pion = self._kept(f"pion.{fermion}")
        for name, part in (("residual_mass", list), ("residual_mass_plateau", middle_times)):
            if (masses := self._kept(f"{name}.{fermion}")).is_known:  # a ratio of means, not a mean of ratios
                weights = np.array([sum(part(row)) for row in pion.values[np.isin(pion[0], masses[0])]])
                fraction = Series(masses.trajectories, np.column_stack([masses.values * weights, weights]))
                yield f"{name}.{fermion}", fraction.derived(lambda means: means[0] / means[1])

    @cached_property
    def correlators(self) -> dict[str, dict[str, dict[str, list[float | None]]]]:
        """By fermion and channel; without "mesons" there is only the pion's."""
        found: dict[str, dict[str, dict[str, list[float | None]]]] = {}
        for table in self.results.settings.fermion:
            channels = {channel: self._kept(f"mesons.{table.name}.{channel}") for channel in CHANNELS}
            channels["g5"] = self._kept(f"pion.{table.name}")
            masses = partial(effective_mass, step=time_step(build_fermion(table)))
            for channel, series in channels.items():
                if series.is_known:
                    lists = (*series.averages(), *series.derived(masses).averages())
                    keys = ("mean", "error", "effective_mass", "effective_mass_error")
                    found.setdefault(table.name, {})[channel] = dict(zip(keys, lists, strict=True))
        return found
