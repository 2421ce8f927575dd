"""Wilson fermions: D = (B − κH)/2κ with the hopping term H and κ = 1/(8 + 2m). `Diagonal` has B."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from math import inf, sqrt
from typing import Annotated, Any

from pardyn._display import from_attributes
from pardyn._errors import InputError, plain, require_between
from pardyn.dirac.clover import SiteTerm
from pardyn.dirac.diagonal import Diagonal, OddDeterminant, Twist
from pardyn.dirac.fermion import Fermion, Regularisation, Sampling, fermion
from pardyn.dirac.hopping import Hopping
from pardyn.dirac.schur import WilsonOperator
from pardyn.dirac.transport import ANTIPERIODIC_IN_TIME, Boundary, Transporters, check_boundary
from pardyn.gauge.boundary import needs_open
from pardyn.gauge.links import GaugeField
from pardyn.gauge.standing import shared
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Space
from pardyn.parts.keys import Key
from pardyn.solvers.solver import Solver


def mass_of(kappa: float) -> float:
    return 1 / (2 * kappa) - 4


def kappa_of(mass: float) -> float:
    return 1 / (8 + 2 * mass)


_HINTS = {
    "clover wilsonclover cloverwilson sw sheikholeslamiwohlert": 'action = "wilson" with csw, such as csw = 1.0',
    "twisted twistedmass tm tmwilson wilsontm twistedclover": 'action = "wilson" with twisted_mass',
    "exponential expclover stabilised stabilized swf": 'action = "wilson" with csw and clover = "exponential"',
}
_CHOICES = {
    "clover": ("standard", "exponential"),
    "regulator_form": ("product", "shift"),
    "regulator_sites": ("even", "all"),
}
_DEFAULTS: dict[str, object] = {"cf": 1.0, "twisted_mass": 0.0, "twisted_split": 0.0, "twisted_regulator": 0.0}
_DEFAULTS |= {name: first for name, (first, _) in _CHOICES.items()}
_LARGEST_EXPONENT = 1.0  # of κ c_sw: beyond it exp K loses digits, and is nothing like a clover term

_Mass = Annotated[float | None, Key("the bare mass", at_least=-2, at_most=1e6, instead_of="kappa", known_as="m m0 am")]
_Kappa = Annotated[float | None, Key("1/(8 + 2 mass), in place of `mass`", above=0, at_most=0.25, instead_of="mass")]
_Kappas = Annotated[
    Sequence[float] | None,
    Key("hopping parameters, descending, in place of `hasenbusch`", above=0, at_most=0.25, instead_of="hasenbusch"),
]
_Twists = Annotated[
    Sequence[float] | None, Key("heavier [twisted masses](wilson-fermions.md#chains), ascending", above=0, at_most=1e6)
]
_Clover = Annotated[
    str, Key("the [form](wilson-fermions.md) of the clover term", choices=_CHOICES["clover"], known_as="isw")
]
_Cf = Annotated[float, Key("c_F, the term next to [open boundaries](open-boundaries.md)", above=0, at_most=1e3)]
_Mu = Annotated[float, Key("μ, in the units of `mass`", at_least=-1e6, at_most=1e6, known_as="mu mubar musigma")]
_Split = Annotated[
    float, Key("δ, which makes it a heavy doublet", at_least=-1e6, at_most=1e6, known_as="delta epsbar mudelta")
]
_Regulator = Annotated[float, Key("μ of the [regulator](reweighting.md); 0 for none", at_least=0, at_most=1e3)]
_Form = Annotated[str, Key("det (X + μ²)²/(X + 2μ²), or det (X + μ²)", choices=_CHOICES["regulator_form"])]
_Sites = Annotated[str, Key("where X acts", choices=_CHOICES["regulator_sites"])]


@fermion("wilson", hints=_HINTS)
class Wilson(Fermion):
    """Wilson fermions of a bare `mass` or a hopping parameter `kappa`, with a clover term of coefficient `csw`.

    `boundary` is the sign along x, y, z, t. `docs/wilson-fermions.md` has the other options, which all combine; but
    the regulator is for fermions without a twisted mass.
    """

    FLAVOURS = 2
    is_reduced = True
    boundary: tuple[int, ...]

    def __init__(
        self,
        *,
        mass: _Mass = None,
        kappa: _Kappa = None,
        csw: Annotated[float, Key("the clover coefficient", at_least=0)] = 0.0,
        boundary: Boundary = ANTIPERIODIC_IN_TIME,
        clover: _Clover = "standard",
        cf: _Cf = 1.0,
        twisted_mass: _Mu = 0.0,
        twisted_split: _Split = 0.0,
        twisted_regulator: _Regulator = 0.0,
        regulator_form: _Form = "product",
        regulator_sites: _Sites = "even",
    ) -> None:
        mass, kappa, self._has_kappa = plain(mass), plain(kappa), kappa is not None
        if mass is not None and kappa is None:
            self.mass, self.kappa = mass, kappa_of(require_between("mass", mass, -4))
        elif kappa is not None and mass is None:
            self.mass, self.kappa = mass_of(require_between("kappa", kappa, 0)), kappa
        else:
            cause = "is missing" if mass is None else "is given as well as kappa"
            raise InputError(f"mass: {cause}. Give exactly one of mass and kappa = 1/(8 + 2 mass).")
        self.csw, self.boundary = require_between("csw", csw, -inf), check_boundary(boundary)
        self.clover, self.cf = clover, require_between("cf", cf, 0)
        self.twisted_mass = require_between("twisted_mass", twisted_mass, -inf)
        self.twisted_split = require_between("twisted_split", twisted_split, -inf)
        self.twisted_regulator = twisted_regulator and require_between("twisted_regulator", twisted_regulator, 0)
        self.regulator_form, self.regulator_sites = regulator_form, regulator_sites
        self._check()
        self.FLAVOURS = 4 if self.twisted_split else 2  # type: ignore[misc]  # as det M is then that of two
        odd = self.twisted_regulator if regulator_sites == "all" else 0.0
        self._twist = Twist(self.twisted_mass or self.twisted_regulator, self.twisted_mass or odd, self.twisted_split)

    def _check(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name}: {getattr(self, name)!r} is unknown. Use one of: {', '.join(choices)}.")
        options = self._options()
        if "clover" in options and not 0 < abs(self.kappa * self.csw) <= _LARGEST_EXPONENT:
            limit = f"above 0 and at most {_LARGEST_EXPONENT / self.kappa:.3g}"
            raise InputError(f"csw: is {self.csw:g}, but the exponential clover term needs one {limit}. Give that.")
        if self.twisted_regulator and (self.twisted_mass or self.twisted_split):
            raise InputError(
                "twisted_regulator: is for quarks without a twisted mass, which has that effect. Remove it."
            )
        for name in ("regulator_form", "regulator_sites"):
            if name in options and not self.twisted_regulator:
                raise InputError(f"{name}: has no regulator to describe. Remove it, or add twisted_regulator.")
        if self._site_term.edge <= 0 or abs(self.twisted_split) >= 4 + self.mass:
            key = "twisted_split" if abs(self.twisted_split) >= 4 + self.mass else "cf"
            raise InputError(f"{key}: cancels the diagonal 4 + mass of the operator. Check the value.")

    def _options(self) -> dict[str, Any]:
        """Those that are not at their defaults. The others must stay out of the digest that files hold."""
        return {name: getattr(self, name) for name, value in _DEFAULTS.items() if getattr(self, name) != value}

    def __repr__(self) -> str:
        return from_attributes(self, "mass" if self._has_kappa else "kappa")

    @property
    def _site_term(self) -> SiteTerm:
        edge = 1 + 2 * self.kappa * (self.cf - 1)
        return SiteTerm(self.kappa * self.csw, self.clover == "exponential", edge)

    def _scaled(self, twist: Twist) -> Twist:
        return Twist(*(2 * self.kappa * value for value in twist))

    def _operator(self, links: GaugeField, twist: Twist) -> WilsonOperator:
        self.check_time_boundary(links.lattice.is_open)
        diagonal = Diagonal.on(self._site_term, self._scaled(twist), links)
        transporters = shared(links, self.boundary, partial(Transporters, links, self.boundary, may_be_open=True))
        return WilsonOperator(self.kappa, Hopping(transporters), diagonal)

    def on(self, links: GaugeField) -> WilsonOperator:
        return self._operator(links, self._twist)

    def valence(self, links: GaugeField, /) -> WilsonOperator:
        """Without the regulator."""
        return self._operator(links, Twist()) if self.twisted_regulator else self.on(links)

    def _like(self, twist: Twist, **mass: Any) -> "Wilson":
        """With another twist than its keys say, as a link of a chain has."""
        own = {"kappa": self.kappa} if self._has_kappa else {"mass": self.mass}
        other = Wilson(**(mass or own), csw=self.csw, boundary=self.boundary, **self._options())
        other._twist = twist
        return other

    def with_mass(self, mass: float) -> "Wilson":
        return self._like(self._twist, mass=mass)

    @property
    def even_twist(self) -> float:
        return abs(self._twist.even)

    def with_twist(self, twist: float) -> "Wilson":
        return self._like(self._twist._replace(even=-twist if self._twist.even < 0 else twist))

    def shares_derivative_with(self, other: Fermion) -> bool:
        return type(other) is type(self) and (self.kappa, self._twist[1:]) == (other.kappa, other._twist[1:])

    @property
    def _wider(self) -> Twist | None:
        """The twist of X + 2μ²."""
        is_product = self.twisted_regulator and self.regulator_form == "product"
        return Twist(*(sqrt(2) * value for value in self._twist)) if is_product else None

    @property
    def regularisation(self) -> Regularisation | None:
        wider = self._like(self._wider) if self._wider else None
        return Regularisation(self.twisted_regulator, wider) if self.twisted_regulator else None

    def resolvent(self, links: GaugeField, twist: float) -> tuple[Space, Callable[[Field, Solver], Field]]:
        """X + μ² = (D + iμγ₅)†(D + iμγ₅), for the whole D or for M/2κ."""
        if self.regulator_sites == "all":
            d = self._operator(links, Twist(twist, twist))
            return d.source_space, lambda x, solver: d.propagate(d.propagate_adjoint(x, solver), solver)
        m = self._operator(links, Twist(twist))
        return m.space, lambda x, solver: Field.combination([4 * self.kappa**2], [solver(m.normal, x)])

    @property
    def is_real(self) -> bool:
        return not self.is_twisted

    @property
    def is_twisted(self) -> bool:
        return bool(self.twisted_mass or self.twisted_split)

    @property
    def spins(self) -> int:
        return 8 if self.twisted_split else 4

    @property
    def ward_mass(self) -> float | None:
        """Which is the whole quark mass only at maximal twist."""
        return None if self.twisted_split else abs(self.twisted_mass) or None

    @property
    def local_determinant(self) -> OddDeterminant | None:
        """Without a twist, that of the exponential form is a constant, as K has no trace."""
        shift = self._scaled(self._twist).shift
        if not self.csw or (self.clover == "exponential" and shift is None):
            return None
        wider = self._scaled(self._wider or self._twist).shift
        return OddDeterminant(self._site_term, {shift: 1} if wider == shift else {shift: 2, wider: -1})

    @property
    def caption(self) -> str:
        twists = {"μ": self.twisted_mass, "δ": self.twisted_split, "regulator": self.twisted_regulator}
        own = f"κ = {self.kappa:g}" if self._has_kappa else super().caption
        return own + "".join(f", {name} = {value:g}" for name, value in twists.items() if value)

    @property
    def spectrum_label(self) -> str:
        return super().spectrum_label + f", twist {self.even_twist:.10g}" * bool(self.even_twist)

    def check_time_boundary(self, is_open: bool) -> None:
        if self.cf != 1 and not is_open:
            raise needs_open("cf")

    def check_flavours(self, flavours: float) -> None:
        if self.twisted_split and flavours % 2:
            raise InputError(
                f"twisted_split: splits the masses of a doublet, which {flavours:g} flavour(s) do not make. "
                "Use flavours = 2, for one strange and one charm quark."
            )
        if self.twisted_regulator and flavours != 2:
            raise InputError(
                f"twisted_regulator: is for the determinant of two flavours, and not of {flavours:g}. "
                "Use flavours = 2, or remove it."
            )

    def resolved_keys(self) -> Mapping[str, object]:
        stated = {*self._options(), *("regulator_form", "regulator_sites") * bool(self.twisted_regulator)}
        return dict.fromkeys(_DEFAULTS.keys() - stated)

    def physical_keys(self) -> Mapping[str, object]:
        return {"action": "wilson", "kappa": self.kappa, "csw": self.csw, "boundary": self.boundary} | self._options()

    def sampling(self, *, hasenbusch_kappa: _Kappas = None, hasenbusch_twisted: _Twists = None) -> Sampling:
        masses = [mass_of(kappa) for kappa in hasenbusch_kappa] if hasenbusch_kappa else None
        return Sampling(masses, hasenbusch_twisted=hasenbusch_twisted or ())

    def hasenbusch_keys(self, masses: Sequence[float]) -> Mapping[str, list[float]]:
        if self._has_kappa:
            return {"hasenbusch_kappa": [float(f"{kappa_of(mass):.7g}") for mass in masses]}
        return super().hasenbusch_keys(masses)

    def doubts(self, hasenbusch: Sequence[float]) -> Iterator[tuple[str, str]]:
        if self._has_kappa and hasenbusch and all(0.05 < mass < self.kappa for mass in hasenbusch):
            yield (
                "hasenbusch",
                f"{list(hasenbusch)} is read as bare masses, but looks like hopping parameters beside kappa = "
                f"{self.kappa}. Did you mean hasenbusch_kappa? If not, give mass in place of kappa",
            )
        # A positive bare mass is far from the critical one, so nobody tunes it to four digits.
        if not self._has_kappa and re.fullmatch(r"0\.1[1-6]\d{2,5}", str(self.mass)):
            yield "mass", f"{self.mass} is read as a bare mass, but looks like a hopping parameter. Did you mean kappa?"
