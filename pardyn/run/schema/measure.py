"""The table [measure]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pardyn.dirac.chiral import MOST_MODES
from pardyn.measure import chirality, condensate, pion, scales
from pardyn.run.schema.table import Choice, Count, KeyProblem, PositiveCount, Table, Tolerance, Whole

Observable = Literal[
    "pion",
    "condensate",
    "plaquette",
    "rectangle",
    "link-trace",
    "polyakov",
    "residual-mass",
    "j5q",
    "defect",
    "spectrum",
    "flow",
    "mesons",
    "binder",
]


class MeasureTable(Table):
    """Without this table a run measures nothing but the plaquette in its history. Measuring never changes the chain."""

    every: Count = 1
    """trajectories between measurements in a run; 0 for none"""
    observables: list[Choice[Observable]] = ["pion"]
    """see [Measurements](measurements.md) and [those of chiral fermions](chiral-fermions.md#measurements); `plaquette`,
    `rectangle`, `link-trace` and `polyakov` are always measured
    """
    sources: PositiveCount = condensate.SOURCES
    """random sources for the condensate"""
    tolerance: Tolerance = pion.TOLERANCE
    """relative residual of the solves"""
    eigenvalues: Annotated[Whole, Field(ge=1, le=MOST_MODES)] = chirality.EIGENVALUES
    """how many `spectrum` finds"""
    flow_time: float = Field(default=scales.TIME, gt=0, le=1e4)
    """where the flow ends"""
    flow_step: float = Field(default=scales.STEP, ge=1e-6, le=scales.LARGEST_STEP)
    """the longest step of its integrator"""
    flow_interval: float = Field(default=scales.INTERVAL, ge=1e-6)
    """the longest time between its measurements"""

    @model_validator(mode="after")
    def _check_binder(self) -> Self:
        if "binder" in self.observables and self.sources < condensate.BINDER_SOURCES:
            raise KeyProblem("sources", "the Binder cumulant has a fourth power, of different sources. Use 4 or more")
        return self
