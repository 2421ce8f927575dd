"""The run file. `make docs` writes `docs/run-file.md` from its tables, their docstrings and those of their keys."""

from typing import Self

from pydantic import Field, model_validator

from pardyn.run.schema.action import CHIRAL, GAUGE, FermionTable, GaugeTable, LatticeTable
from pardyn.run.schema.hmc import HmcTable, LevelTable
from pardyn.run.schema.measure import MeasureTable
from pardyn.run.schema.table import KeyProblem, Table

__all__ = [
    "CHIRAL",
    "GAUGE",
    "FermionTable",
    "GaugeTable",
    "HmcTable",
    "LevelTable",
    "MeasureTable",
    "Measurements",
    "RunFile",
]


class Measurements(Table):
    """The part of a run file that `pardyn measure` reads."""

    fermion: list[FermionTable] = []
    measure: MeasureTable = Field(default_factory=MeasureTable)

    @model_validator(mode="after")
    def _name_fermions(self) -> Self:
        seen = set()
        for number, fermion in enumerate(self.fermion):
            fermion.name = fermion.name or f"fermion{number}"
            if fermion.name.lower() in seen:
                raise KeyProblem(f"fermion[{number}].name", f"{fermion.name!r} is used twice. Give each its own name")
            seen.add(fermion.name.lower())
        return self

    @model_validator(mode="after")
    def _check_chiral_observables(self) -> Self:
        chiral = [table for table in self.fermion if table.action in CHIRAL]
        for name in ("residual-mass", "j5q", "defect", "spectrum"):
            if name in self.measure.observables and not chiral:
                raise KeyProblem(
                    "measure.observables", f"{name} needs a domain-wall or an overlap fermion. Add one, or remove it"
                )
        for table in chiral:
            if "j5q" in self.measure.observables and not table.chiral().has_midpoint:
                raise KeyProblem(
                    "measure.observables",
                    f"{table.name} has no j5q, which needs the midpoint of the cayley representation with an even ls. "
                    'Use that, or ask for "residual-mass", whose volume sum exists for every form',
                )
        return self


class RunFile(Measurements):
    lattice: LatticeTable
    gauge: GaugeTable
    hmc: HmcTable = Field(default_factory=HmcTable)
    measure: MeasureTable = Field(default_factory=lambda: MeasureTable(every=0))

    @model_validator(mode="after")
    def _check_r_algorithm(self) -> Self:
        """A setting that the R algorithm would ignore is more likely a mistake than meant."""
        if self.hmc.algorithm == "r":
            unused = [("hmc", self.hmc, ("level", "length_jitter", "refresh_angle", "acceptance", "chronological"))]
            roots = ("hasenbusch", "hasenbusch_kappa", "pseudofermions", "spectral_range")
            for name, table, keys in [*unused, *((f"fermion[{n}]", f, roots) for n, f in enumerate(self.fermion))]:
                for key in keys:
                    if getattr(table, key) not in (type(table).model_fields[key].default, []):
                        raise KeyProblem(
                            f"{name}.{key}", 'has no part in the R algorithm. Remove it, or use algorithm = "hmc"'
                        )
        return self

    @property
    def levels(self) -> list[LevelTable]:
        """The user's levels, or Omelyan steps for the fermions around one fourth-order step for the gauge force."""
        if self.hmc.level or self.hmc.algorithm == "r":
            return self.hmc.level
        if not self.fermion:
            return [LevelTable(steps=self.hmc.steps, forces=[GAUGE])]
        outer = LevelTable(steps=self.hmc.steps, forces=[fermion.name for fermion in self.fermion])
        return [outer, LevelTable(scheme="omelyan4", forces=[GAUGE])]

    @property
    def steps(self) -> int:
        """The outermost steps of a trajectory."""
        return self.hmc.level[0].steps if self.hmc.level else self.hmc.steps
