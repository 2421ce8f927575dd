"""From a fermion and a number of flavours to the terms that sample its determinant."""

import re
from collections.abc import Sequence
from itertools import pairwise
from math import floor
from typing import NamedTuple

from pardyn._display import as_call, html_table
from pardyn._errors import InputError, plain, require_between, require_count
from pardyn.actions.accuracy import Accuracy
from pardyn.actions.neuberger import NeubergerRatio
from pardyn.actions.power import ALL_POLES
from pardyn.actions.pseudofermion import Determinant, Inverse, Ratio, WholePower
from pardyn.actions.rational import Rational, RationalRatio
from pardyn.actions.spectrum import Spectrum
from pardyn.actions.term import Term
from pardyn.dirac.fermion import Fermion
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field

_DETERMINANT, _REGULATOR = "det", "regulator"
_SELECTOR = re.compile(r"(?::(?P<link>\w+))?(?:\[(?P<start>\d*):(?P<stop>\d*)\])?")


class Part(NamedTuple):
    """The force of a term, or of some of its poles."""

    term: Term
    poles: slice = ALL_POLES

    @property
    def name(self) -> str:
        return self.term.name + self.selector

    @property
    def selector(self) -> str:
        return "" if self.poles == ALL_POLES else f"[{self.poles.start}:{self.poles.stop or ''}]"

    def add_force(self, force: Field, links: GaugeField, weight: float) -> None:
        if isinstance(self.term, Rational):
            self.term.add_force(force, links, weight, self.poles)
        else:
            self.term.add_force(force, links, weight)


class Selection(NamedTuple):
    """Some of the forces of some quarks."""

    quarks: "Quarks"
    parts: list[Part]

    def __repr__(self) -> str:
        return f"<Selection of {', '.join(part.name for part in self.parts)}>"

    def pieces(self) -> dict[str, "Selection"]:
        """By their selectors: the least that a level can hold, which is all fields of one link of the chain."""
        chain, found = self.quarks.chain, dict[str, Selection]()
        for part in self.parts:
            link = next(f":{link}" for link, terms in chain.items() if part.term in terms) * (len(chain) > 1)
            found.setdefault(link + part.selector, Selection(self.quarks, [])).parts.append(part)
        return found


class Quarks:
    """The weight |det D|^flavours of a `fermion`, for any positive number of `flavours`.

    `hasenbusch` lists heavier masses in ascending order: the determinant becomes a chain of ratios, numbered from 0 at
    the lightest, and ends with the heaviest mass alone. Each is split among `pseudofermions` fields as nth roots.
    For Wilson-type fermions, `hasenbusch_twisted` continues the chain with ascending twisted masses.
    `spectral_range` is the range that the lightest operator's approximations start from, in place of a measured one.
    For domain-wall and overlap fermions the chain ends with the ratio to mass 1, and `constraint` says whether the
    pseudofermions are "5d" fields (the default, but for the nested form) or "4d" ones.
    """

    def __init__(
        self,
        fermion: Fermion,
        name: str,
        flavours: float = 2,
        *,
        hasenbusch: Sequence[float] = (),
        pseudofermions: int = 1,
        spectral_range: Sequence[float] | None = None,
        accuracy: Accuracy | None = None,
        constraint: str | None = None,
        hasenbusch_twisted: Sequence[float] = (),
    ) -> None:
        flavours, hasenbusch, spectral_range = plain(flavours), plain(hasenbusch), plain(spectral_range)
        self.fermion, self.name, self.flavours = fermion, name, require_between("flavours", flavours, 0)
        self.accuracy = accuracy or Accuracy()
        self._of_terms = self.accuracy._in_dynamics()
        self._splitting = {"hasenbusch": tuple(hasenbusch), "pseudofermions": plain(pseudofermions)}
        self._splitting["hasenbusch_twisted"] = twists = tuple(plain(hasenbusch_twisted))
        fermion.check_flavours(flavours)
        if not all(lighter < heavier for lighter, heavier in pairwise([fermion.even_twist, *twists])):
            raise InputError(
                "hasenbusch_twisted: the masses are out of order. List them from light to heavy, all above the "
                f"fermion's own {fermion.even_twist:g}."
            )
        if not all(lighter < heavier for lighter, heavier in pairwise([fermion.mass, *hasenbusch])):
            raise InputError(
                f"hasenbusch: the masses are out of order. List them from light to heavy, all above the fermion's own "
                f"{fermion.mass:g}; as kappa, that is descending."
            )
        exponents = _exponents(flavours / fermion.FLAVOURS, require_count("pseudofermions", pseudofermions, 1))
        self.constraint = fermion.constraint(constraint, has_roots=set(exponents) != {1})
        spectra = [Spectrum(name, fermion, spectral_range)]
        chain = [fermion, *(_heavier(fermion, mass) for mass in hasenbusch)]
        chain += [chain[-1].with_twist(twist) for twist in twists]
        spectra += [Spectrum(f"{name}:{k}", heavier) for k, heavier in enumerate(chain[1:], 1)]
        last = Spectrum(f"{name}:pauli-villars", regulator) if (regulator := fermion.regulator) else None

        self.chain: dict[str, list[Term]] = {}
        ratios = {str(k): pair for k, pair in enumerate(zip(spectra, [*spectra[1:], last], strict=True))}
        if fermion.regularisation and (wider := fermion.regularisation.wider):
            ratios[_REGULATOR] = spectra[0], Spectrum(f"{name}:{_REGULATOR}", wider)
        for k, (lighter, heavier) in ratios.items():
            link = f"{name}:{k}" if len(ratios) > 1 else name
            names = [f"{link}.{field}" if len(exponents) > 1 else link for field in range(len(exponents))]
            self.chain[k] = [self._term(*pair, lighter, heavier) for pair in zip(names, exponents, strict=True)]
        if determinant := fermion.local_determinant:
            self.chain[_DETERMINANT] = [Determinant(f"{name}:{_DETERMINANT}", determinant, flavours)]
        self.terms = [term for terms in self.chain.values() for term in terms]

    def __repr__(self) -> str:
        return as_call(self, self.fermion, self.name, self.flavours, **self._splitting)

    def _repr_html_(self) -> str:
        rows = ((term.name, type(term).__name__, f":{link}") for link, terms in self.chain.items() for term in terms)
        return html_table(repr(self), ("term", "kind", "selector"), rows)

    def _term(self, name: str, exponent: float, lighter: Spectrum, heavier: Spectrum | None) -> Term:
        """The cheapest exact term for (det A/det A′)^exponent."""
        fermion, accuracy = lighter.fermion, self._of_terms
        if heavier is None:
            return Inverse(name, fermion, accuracy) if exponent == 1 else Rational(name, lighter, exponent, accuracy)
        if (shift := fermion.shift_to(heavier.fermion)) is not None:
            return Rational(name, lighter, exponent, accuracy, shift)
        if exponent == 1:
            return self.whole_power(name, fermion, heavier.fermion)
        return RationalRatio(name, lighter, heavier, exponent, accuracy)

    def whole_power(self, name: str, fermion: Fermion, heavier: Fermion | None) -> WholePower:
        """det A/det A′, or det A if there is no `heavier` fermion."""
        if heavier is None:
            return Inverse(name, fermion, self._of_terms)
        return (NeubergerRatio if self.constraint == "4d" else Ratio)(name, fermion, heavier, self._of_terms)

    def select(self, selector: str) -> Selection:
        """ ":1" is a term of the chain, ":det" the clover determinant, and ":regulator" the regulator's own ratio.

        "[0:3]" and ":1[3:]" are groups of poles.
        """
        match, whole = _SELECTOR.fullmatch(selector.replace(" ", "").lower()), f"{self.name}{selector}"
        if not match or (match["link"] and match["link"] not in self.chain):
            names = ", ".join(f"{self.name}:{link}" for link in self.chain)
            raise InputError(
                f"forces: there is no force {whole!r}. Use {self.name}, {names}, or poles as in {self.name}[0:3]."
            )
        terms = self.chain[match["link"]] if match["link"] else self.terms
        if match["start"] is None:
            return Selection(self, [Part(term) for term in terms])
        poles = slice(int(match["start"] or 0), int(match["stop"]) if match["stop"] else None)
        parts = [Part(term, poles) for term in terms if isinstance(term, Rational)]
        if not parts or (poles.stop is not None and poles.stop <= poles.start):
            cause = "is an empty group of poles" if parts else "has no poles, as it needs no rational approximation"
            raise InputError(f"forces: {whole!r} {cause}. Leave out the brackets, or change them.")
        return Selection(self, parts)


def _heavier(fermion: Fermion, mass: float) -> Fermion:
    if (end := fermion.regulator) and not mass < end.mass:
        raise InputError(
            f"hasenbusch: {mass:g} is not below {end.mass:g}, where the chain ends by itself. Use lighter masses."
        )
    return fermion.with_mass(mass)


def _exponents(total: float, fields: int) -> list[float]:
    """Equal shares, each cut into whole powers and a rest where it exceeds 1."""
    whole = floor(total / fields + 1e-12)
    rest = total / fields - whole
    return ([1.0] * whole + [rest] * (rest > 1e-12 or not whole)) * fields
