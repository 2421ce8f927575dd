"""The run file's tables and keys. `docs/run-file.md` describes them."""

import re
import warnings
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from pardyn._errors import InputError
from pardyn.actions.accuracy import Accuracy
from pardyn.actions.gauge import C1
from pardyn.dirac.chiral import MOST_MODES, Chiral, DomainWall, Overlap
from pardyn.dirac.transport import ANTIPERIODIC_IN_TIME, check_boundary
from pardyn.lattice.grid import check_shape
from pardyn.markov.hybrid import FULL_REFRESH
from pardyn.markov.integrator import SCHEMES, Scheme
from pardyn.measure import chirality, condensate, pion, scales
from pardyn.run.table import Choice, KeyProblem, Table, Whole

Count = Annotated[Whole, Field(ge=0, lt=2**63)]
PositiveCount = Annotated[Whole, Field(ge=1, lt=2**63)]
Tolerance = Annotated[float, Field(gt=0, lt=1)]
ApproximationError = Annotated[float, Field(ge=1e-14, lt=0.1)]
Kappa = Annotated[float, Field(gt=0, le=0.25)]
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
GAUGE = "gauge"
CHIRAL: dict[str, Callable[..., Chiral]] = {"domain-wall": DomainWall, "overlap": Overlap}
_CHIRAL_KEYS = ("ls", "m5", "b", "c", "approximation", "interval", "representation", "projection")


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
    action: Choice[Literal["wilson", "staggered", "domain-wall", "overlap"]] = "wilson"
    flavours: float = Field(default=2.0, gt=0, le=1000)
    mass: float | None = None
    kappa: Kappa | None = None
    csw: Annotated[float, Field(ge=0)] | None = None
    boundary: list[Whole] = list(ANTIPERIODIC_IN_TIME)
    hasenbusch: list[float] | None = None
    hasenbusch_kappa: list[Kappa] | None = None
    pseudofermions: Annotated[Whole, Field(ge=1, le=64)] = 1
    spectral_range: list[float] | None = None
    ls: Whole | None = None
    m5: float | None = None
    b: float | None = None
    c: float | None = None
    approximation: Choice[Literal["tanh", "zolotarev"]] | None = None
    interval: list[float] | None = None
    representation: Choice[Literal["cayley", "continued-fraction", "partial-fraction", "nested"]] | None = None
    projection: Whole | None = None
    constraint: Choice[Literal["5d", "4d"]] | None = None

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
        for key in ("kappa", "csw", "hasenbusch_kappa"):
            if self.action != "wilson" and getattr(self, key):
                raise KeyProblem(key, f"is for Wilson fermions. {self.action.title()} ones take mass and hasenbusch")
        if self.action in CHIRAL and self.mass is None:
            raise KeyProblem("mass", "is missing. Give one from 0 to 1")
        if self.action == "staggered" and (self.mass or 0) <= 0:
            raise KeyProblem("mass", "staggered fermions need one above 0. Give it")
        if self.action not in CHIRAL and not -2 <= (self.mass or 0) <= 1e6:
            raise KeyProblem("mass", f"{self.mass} is out of range. It must be at least -2 and at most 1e6")
        if self.hasenbusch and self.hasenbusch_kappa:
            raise KeyProblem("hasenbusch", "is given as well as hasenbusch_kappa. Keep one of the two")
        if (self.mass is None) == (self.kappa is None):
            cause = "is missing" if self.mass is None else "is given as well as kappa"
            raise KeyProblem("mass", f"{cause}. Give exactly one of mass and kappa = 1/(8 + 2 mass)")
        return self

    @model_validator(mode="after")
    def _resolve_chiral(self) -> Self:
        if self.action not in CHIRAL:
            for key in (*_CHIRAL_KEYS, "constraint"):
                if getattr(self, key) is not None:
                    raise KeyProblem(
                        key, 'is for chiral fermions. Remove it, or use action = "domain-wall" or "overlap"'
                    )
            return self
        if self.approximation == "tanh" and self.interval is not None:
            warnings.warn("interval: the tanh approximation has none, so it is ignored.", stacklevel=1)
            self.interval = None
        try:
            fermion = self.chiral()
        except InputError as error:
            raise KeyProblem(*str(error).split(": ", 1)) from None
        for key in _CHIRAL_KEYS:
            setattr(self, key, self.interval if key == "interval" else getattr(fermion, key))
        return self

    def chiral(self) -> Chiral:
        given = {key: getattr(self, key) for key in ("mass", "boundary", *_CHIRAL_KEYS)}
        return CHIRAL[self.action](**{key: value for key, value in given.items() if value is not None})


class LevelTable(Table):
    scheme: Choice[Literal["leapfrog", "omelyan", "omelyan4", "force-gradient", "custom"]] = "omelyan"
    lambda_: float | None = Field(default=None, alias="lambda", ge=0, le=0.5)
    kicks: list[float] | None = None
    drifts: list[float] | None = None
    gradient: float | None = None
    steps: PositiveCount = 1
    forces: list[str]

    @model_validator(mode="after")
    def _check_scheme(self) -> Self:
        if "scheme" not in self.model_fields_set and (self.kicks or self.drifts):
            self.scheme = "custom"
        owners = {"lambda_": "omelyan", "kicks": "custom", "drifts": "custom", "gradient": "custom"}
        for key, owner in owners.items():
            if getattr(self, key) is not None and self.scheme != owner:
                raise KeyProblem(key.rstrip("_"), f'has no part in {self.scheme}. Remove it, or use scheme = "{owner}"')
        try:
            self.coefficients()
        except InputError as error:
            raise KeyProblem(*str(error).split(": ", 1)) from None
        return self

    def coefficients(self) -> Scheme:
        if self.scheme == "custom":
            return Scheme(self.kicks or [], self.drifts or [], self.gradient or 0)
        return Scheme.named(self.scheme) if self.lambda_ is None else Scheme.omelyan(self.lambda_)

    @classmethod
    def of(cls, forces: list[str], scheme: Scheme, steps: int) -> Self:
        """For a scheme that has a name, or is Omelyan's with another λ."""
        name = next((name for name, known in SCHEMES.items() if known == scheme), None)
        keys = {"scheme": name or "omelyan", "lambda": None if name else scheme.kicks[0]}
        return cls.model_validate(keys | {"steps": steps, "forces": forces})


class HmcTable(Table):
    trajectories: Count = 100
    thermalisation: Count | None = None
    length: float = Field(default=1.0, gt=0)
    steps: PositiveCount = 10
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 1
    start: str = "cold"
    algorithm: Choice[Literal["hmc", "r"]] = "hmc"
    save_every: Count = 10
    save_format: Choice[Literal["hdf5", "nersc", "ildg", "scidac", "milc", "openqcd"]] = "hdf5"
    ignore_checksum: bool = False
    length_jitter: float = Field(default=0.0, ge=0, lt=1)
    refresh_angle: float = Field(default=FULL_REFRESH, gt=0, lt=1.6)
    acceptance: Choice[Literal["metropolis", "barker"]] = "metropolis"
    force_tolerance: Tolerance = Accuracy.force_tolerance
    action_tolerance: Tolerance = Accuracy.action_tolerance
    force_approximation: ApproximationError = Accuracy.force_approximation
    action_approximation: ApproximationError = Accuracy.action_approximation
    precision: Choice[Literal["mixed", "double"]] = "mixed"
    max_iterations: PositiveCount = Accuracy.max_iterations
    chronological: Annotated[Whole, Field(ge=0, le=64)] = 0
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

    @property
    def last_warm_up(self) -> int:
        """The last trajectory that may be kept without passing the test."""
        return max(self.thermalisation or 0, 0 if self.starts_from_file else 10)

    @property
    def last_adaptation(self) -> int:
        """The last trajectory in which spectral ranges may change."""
        return 100 if self.thermalisation is None else self.last_warm_up


class MeasureTable(Table):
    every: Count = 1
    observables: list[Choice[Observable]] = ["pion"]
    sources: PositiveCount = condensate.SOURCES
    tolerance: Tolerance = pion.TOLERANCE
    eigenvalues: Annotated[Whole, Field(ge=1, le=MOST_MODES)] = chirality.EIGENVALUES
    flow_time: float = Field(default=scales.TIME, gt=0, le=1e4)
    flow_step: float = Field(default=scales.STEP, ge=1e-6, le=scales.LARGEST_STEP)
    flow_interval: float = Field(default=scales.INTERVAL, ge=1e-6)

    @model_validator(mode="after")
    def _check_binder(self) -> Self:
        if "binder" in self.observables and self.sources < condensate.BINDER_SOURCES:
            raise KeyProblem("sources", "the Binder cumulant has a fourth power, of different sources. Use 4 or more")
        return self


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
