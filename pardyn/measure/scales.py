"""Energy density and topological charge along the Wilson flow, and the scales t₀ and w₀."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import ceil, inf
from statistics import fmean
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from pardyn._errors import require_between
from pardyn.gauge.flow import energy_and_charge, energy_and_charge_by_time, flow_step
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import plaquette
from pardyn.markov.autocorrelation import Reals
from pardyn.markov.series import Series
from pardyn.measure.observable import Measured, observable
from pardyn.parts.keys import Key

TIME, STEP, INTERVAL = 2.0, 0.01, 0.05
LARGEST_STEP = 0.15  # the integrator is unstable beyond 2.51/16
_REFERENCE = 0.3


@dataclass(frozen=True)
class Flow:
    """Lists over the flow times `t`. The scales `t0` and `w0` are None unless the flow has reached them.

    On an open lattice, the clover energy and the charge also come `by_time`, as such a list for each time slice. The
    scales are then those of `energy_middle`, the mean over the middle half of the slices.
    """

    t: list[float]
    plaquette: list[float]
    energy_plaquette: list[float]
    energy_clover: list[float]
    topological_charge: list[float]
    t0: float | None
    w0: float | None
    energy_middle: list[float] | None = None
    energy_by_time: list[list[float]] | None = None
    charge_by_time: list[list[float]] | None = None


def flow(links: GaugeField, time: float = TIME, *, step: float = STEP, interval: float = INTERVAL) -> Flow:
    """Flow a copy of `links` up to `time`, with steps of at most `step`, and measure at most `interval` apart."""
    time = require_between("time", time, 0, inf)
    points = _parts(time, require_between("interval", interval, 0))
    steps = _parts(time / points, require_between("step", step, 0, 1.0001 * LARGEST_STEP))
    flowed, rows, slices = links.copy(), [], []
    for point in range(points + 1):
        for _ in range(steps if point else 0):
            flow_step(flowed, time / points / steps)
        mean = plaquette(flowed)
        rows.append((float(f"{time * point / points:.14g}"), mean, 36 * (1 - mean), *energy_and_charge(flowed)))
        slices += [energy_and_charge_by_time(flowed)] if links.lattice.is_open else []
    t, plaquettes, energy_plaquette, energy_clover, charge = map(list, zip(*rows, strict=True))
    margin = links.lattice.shape[3] // 4
    middle = [fmean(energies[margin:-margin]) for energies, _ in slices]
    t0, w0 = (None if np.isnan(scale) else scale for scale in scales(t, middle or energy_clover))
    energies, charges = np.transpose(slices, (1, 2, 0)).tolist() if slices else (None, None)
    return Flow(t, plaquettes, energy_plaquette, energy_clover, charge, t0, w0, middle or None, energies, charges)


def _parts(whole: float, longest: float) -> int:
    return ceil(whole / longest * (1 - 1e-12))


def scales(t: ArrayLike, energy: ArrayLike) -> tuple[float, float]:
    """t²E = 0.3 at t₀, and t d(t²E)/dt = 0.3 at w₀²: where a cubic spline last rises through that, or NaN."""
    from scipy.interpolate import CubicSpline  # late, as it is slow to load

    times = np.asarray(t, float)
    curve = CubicSpline(times, times**2 * np.asarray(energy, float))

    def crossing(spline: CubicSpline) -> float:
        rising = [root for root in spline.solve(_REFERENCE, extrapolate=False) if spline(root, 1) > 0]
        return float(rising[-1]) if rising and spline(times[-1]) >= _REFERENCE else np.nan

    return crossing(curve), crossing(CubicSpline(times, times * curve(times, 1))) ** 0.5


def along_flow(measured: Callable[[str], Series]) -> tuple[Reals, Series, Series] | None:
    """The flow times of the last measurement; and the energy and the charge, wherever they have the same times."""
    if not len(times := measured("flow.t").values):
        return None
    same, known = np.isclose(times, times[-1], equal_nan=True).all(axis=1), ~np.isnan(times[-1])
    is_open = len(measured("flow.energy_middle").values) == len(times)
    names = "energy_middle" if is_open else "energy_clover", "topological_charge"
    energy, charge = (measured(f"flow.{name}").where(same) for name in names)
    return times[-1, known], energy.having(energy.values[:, known]), charge.having(charge.values[:, known])


def _charge(measured: Callable[[str], Series]) -> Iterator[tuple[str, Series]]:
    if found := along_flow(measured):
        yield "topological_charge", found[2].column(-1)


def _flow_averages(measured: Callable[[str], Series]) -> Iterator[tuple[str, Series]]:
    if (found := along_flow(measured)) and found[1].is_known:
        both, charge = found[1].derived(partial(scales, found[0])), found[2].column(-1)
        yield from (("t0", both.column(0)), ("w0", both.column(1)), ("topological_charge", charge))
        yield "topological_charge_squared", charge.having(charge.values**2)


@observable(
    "flow",
    hints={"wilsonflow gradientflow topology topologicalcharge q t0 w0 energy": ""},
    gives=["t0", "w0", "topological_charge", "topological_charge_squared"],
    averages=_flow_averages,
    watched=_charge,
)
def _flow(
    links: GaugeField,
    *,
    flow_time: Annotated[float, Key("where the flow ends", above=0, at_most=1e4)] = TIME,
    flow_step: Annotated[float, Key("the longest step of its integrator", at_least=1e-6, at_most=LARGEST_STEP)] = STEP,
    flow_interval: Annotated[float, Key("the longest time between its measurements", at_least=1e-6)] = INTERVAL,
) -> Mapping[str, Measured]:
    """The energy and the charge along the Wilson flow."""
    found = vars(flow(links, flow_time, step=flow_step, interval=flow_interval))
    by_time = {name: found.pop(name) for name in ("energy_by_time", "charge_by_time")}
    if not links.lattice.is_open:
        del found["energy_middle"]
    return found | {name: {str(t): row for t, row in enumerate(rows)} for name, rows in by_time.items() if rows}
