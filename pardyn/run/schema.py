"""The run file's tables and keys. `docs/run-file.md` describes them."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from pardyn.actions.gauge import C1
from pardyn.actions.two_flavour import ACTION_TOLERANCE, FORCE_TOLERANCE
from pardyn.dirac.transport import ANTIPERIODIC_IN_TIME, check_boundary
from pardyn.lattice.grid import check_shape
from pardyn.measure import pion
from pardyn.run.table import Choice, KeyProblem, Table, Whole
from pardyn.solvers.cg import MAX_ITERATIONS

Count = Annotated[Whole, Field(ge=0, lt=2**63)]
PositiveCount = Annotated[Whole, Field(ge=1, lt=2**63)]
Tolerance = Annotated[float, Field(gt=0, lt=1)]
GAUGE = "gauge"


class LatticeTable(Table):
    shape: Annotated[list[Whole], AfterValidator(lambda shape: list(check_shape(shape)))]


class GaugeTable(Table):
    action: Choice[Literal["wilson", "symanzik", "iwasaki", "dbw2"]] | None = None
    c1: Annotated[float, Field(lt=0.125)] | None = None
    beta: float = Field(ge=0)

    @model_validator(mode="after")
    def _resolve_c1(self) -> Self:
        if self.c1 is None:
            self.action = self.action or "wilson"
            self.c1 = C1[self.action]
        elif self.action and self.c1 != C1[self.action]:
            raise KeyProblem("c1", f"the {self.action} action has c1 = {C1[self.action]}. Give action or c1, not both")
        return self


class FermionTable(Table):
    name: str = ""
    action: Choice[Literal["wilson"]] = "wilson"
    flavours: float = Field(default=2.0, gt=0, le=1000)
    mass: Annotated[float, Field(ge=-2)] | None = None
    kappa: Annotated[float, Field(gt=0, le=0.25)] | None = None
    boundary: list[Whole] = list(ANTIPERIODIC_IN_TIME)

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w+-]{0,63}", name) or name.lower() == GAUGE:
            raise ValueError(
                f"{name!r} cannot name a fermion. Use one word of letters, digits, _, + and -, but not {GAUGE}"
            )
        return name

    @field_validator("boundary")
    @classmethod
    def _check_boundary(cls, signs: list[int]) -> list[int]:
        check_boundary(signs)
        return signs

    @model_validator(mode="after")
    def _check_mass(self) -> Self:
        if (self.mass is None) == (self.kappa is None):
            cause = "is missing" if self.mass is None else "is given as well as kappa"
            raise KeyProblem("mass", f"{cause}. Give exactly one of mass and kappa = 1/(8 + 2 mass)")
        return self


class LevelTable(Table):
    scheme: Choice[Literal["leapfrog", "omelyan", "omelyan4", "force-gradient"]] = "omelyan"
    steps: PositiveCount = 1
    forces: list[str]


class HmcTable(Table):
    trajectories: Count = 100
    thermalisation: Count | None = None
    length: float = Field(default=1.0, gt=0)
    steps: PositiveCount = 10
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 1
    start: str = "cold"
    algorithm: Choice[Literal["hmc"]] = "hmc"
    save_every: Count = 10
    force_tolerance: Tolerance = FORCE_TOLERANCE
    action_tolerance: Tolerance = ACTION_TOLERANCE
    precision: Choice[Literal["mixed", "double"]] = "mixed"
    max_iterations: PositiveCount = MAX_ITERATIONS
    level: list[LevelTable] = []

    @field_validator("start")
    @classmethod
    def _check_start(cls, start: str) -> str:
        if not start or "\0" in start:
            raise ValueError('is no file name. Use "cold", "hot" or the path of a gauge file')
        return start.strip().lower() if start.strip().lower() in ("cold", "hot") else start

    @property
    def starts_from_file(self) -> bool:
        return self.start not in ("cold", "hot")


class MeasureTable(Table):
    every: Count = 1
    observables: list[Choice[Literal["pion", "plaquette", "rectangle", "link-trace", "polyakov"]]] = ["pion"]
    tolerance: Tolerance = pion.TOLERANCE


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


class RunFile(Measurements):
    lattice: LatticeTable
    gauge: GaugeTable
    hmc: HmcTable = Field(default_factory=HmcTable)
    measure: MeasureTable = Field(default_factory=lambda: MeasureTable(every=0))

    @model_validator(mode="after")
    def _check_flavours(self) -> Self:
        for number, fermion in enumerate(self.fermion):
            if fermion.flavours % 2:
                message = f"{fermion.flavours:g} cannot be simulated, as flavours come in pairs. Use an even number"
                raise KeyProblem(f"fermion[{number}].flavours", message)
        return self

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        known = {name.lower(): name for name in (*(fermion.name for fermion in self.fermion), GAUGE)}
        unplaced = dict(known)
        for number, level in enumerate(self.hmc.level):
            key = f"hmc.level[{number}].forces"
            for force in level.forces:
                if force.lower() not in known:
                    raise KeyProblem(key, f"there is no force {force!r}. Use: {', '.join(known.values())}")
                if unplaced.pop(force.lower(), None) is None:
                    raise KeyProblem(key, f"{force!r} is listed twice. Put each force on one level")
            level.forces = [known[force.lower()] for force in level.forces]
        if self.hmc.level and unplaced:
            raise KeyProblem(
                "hmc.level", f"{', '.join(unplaced.values())} is on no level. Add it to one level's forces"
            )
        return self

    @property
    def levels(self) -> list[LevelTable]:
        """The user's levels, or Omelyan steps for the fermions around one fourth-order step for the gauge force."""
        if self.hmc.level:
            return self.hmc.level
        if not self.fermion:
            return [LevelTable(steps=self.hmc.steps, forces=[GAUGE])]
        outer = LevelTable(steps=self.hmc.steps, forces=[fermion.name for fermion in self.fermion])
        return [outer, LevelTable(scheme="omelyan4", forces=[GAUGE])]
