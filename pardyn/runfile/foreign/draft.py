"""What an input file says, in pardyn's units, and the tables of the run file for it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import isclose, sqrt
from typing import NamedTuple

from pardyn.actions.gauge import C1
from pardyn.runfile.foreign.blocks import Entry
from pardyn.runfile.foreign.determinants import Action, Quark, multiply, rounded
from pardyn.runfile.foreign.splitting import splittings
from pardyn.runfile.loose_toml import Tables

_TIGHTEST = 1e-12  # below it, the true residual of a light quark's solve stagnates
_USUAL_BOUNDARY = [1, 1, 1, -1]
_SAME_C1 = 1e-9  # both codes' users type 1/12 in decimals


class Level(NamedTuple):
    """The keys of a [[hmc.level]] but for its forces, and what the other code calls it."""

    keys: Tables
    label: str


@dataclass
class Draft:
    """The `levels` are innermost first. `quarks` are keys that all fermions share, and `comments` are by key.

    In a code that has no twisted-mass quarks, `twist_regulates`.
    """

    code: str
    cure_for_odd_sites: str
    twist_regulates: bool
    lattice: Tables = field(default_factory=dict)
    gauge: Tables = field(default_factory=dict)
    quarks: Tables = field(default_factory=dict)
    hmc: Tables = field(default_factory=dict)
    measure: Tables = field(default_factory=dict)
    observables: list[str] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)
    levels: list[Level] = field(default_factory=list)
    gauge_level: int = 0
    comments: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def set_gauge(self, beta: float, c1: float) -> None:
        name = next((name for name, known in C1.items() if abs(known - c1) < _SAME_C1), None)
        self.gauge |= {"action": name, "beta": beta} if name else {"beta": beta, "c1": rounded(c1)}

    def set_boundary(self, signs: list[int]) -> None:
        if signs != _USUAL_BOUNDARY:
            self.quarks["boundary"] = signs
            self.comments["boundary"] = "periodic (1) or antiperiodic (-1) along x, y, z, t"

    def set_counts(self, trajectories: int, thermalisation: int, save_every: int) -> None:
        """No thermalisation is what a continued run states, and says nothing of a new one."""
        self.hmc["trajectories"] = trajectories
        if 0 < thermalisation < trajectories:
            self.hmc["thermalisation"] = thermalisation
        elif thermalisation:
            self.left_out.append(f"A thermalisation of {thermalisation}, which would leave nothing for averages.")
        self.hmc["save_every"] = save_every

    def set_tolerance(self, key: str, residuals: Sequence[float], comment: str) -> None:
        if residuals:
            self.hmc[key] = max(float(f"{min(residuals):.2g}"), _TIGHTEST)
            self.comments[key] = comment + f", raised from {min(residuals):.2g}" * (min(residuals) < 0.99 * _TIGHTEST)

    def tables(self) -> Tables:
        """Call it once, as it adds to the notes."""
        quarks = multiply(self.actions, self.cure_for_odd_sites)
        forces, fermions = [list[str]() for _ in self.levels], []
        for name, quark, split in zip(_names(quarks), quarks, splittings(quarks, self.actions), strict=True):
            fermions.append({"name": name} | self._physics(name, quark) | self.quarks | split.keys)
            is_whole = len(set(split.levels.values())) == 1
            for selector, level in ({"": min(split.levels.values())} if is_whole else split.levels).items():
                forces[level].append(name + selector)
            self.notes += [f"{name} {split.note}."] * bool(split.note)
        forces[self.gauge_level].append("gauge")
        levels = [level.keys | {"forces": own} for level, own in zip(self.levels, forces, strict=True)]
        self.comments |= {f"[[hmc.level]]{number}": level.label for number, level in enumerate(self.levels[::-1])}
        tables = {"lattice": self.lattice, "gauge": self.gauge, "fermion": fermions}
        tables["hmc"] = self.hmc | {"level": levels[::-1]}
        weights = ["reweighting"] * any("twisted_regulator" in one for one in fermions)
        weights += ["sign"] * any(quark.flavours % 2 for quark in quarks)
        if observables := [*self.observables, *weights]:
            tables["measure"] = self.measure | {"observables": observables}
        return tables

    def _physics(self, name: str, quark: Quark) -> Tables:
        operator, mu = quark.operator, quark.operator.even
        keys: Tables = {"flavours": quark.flavours, "kappa": operator.kappa}
        optional = {"csw": operator.csw, "clover": "exponential" * operator.is_exponential}
        if not mu or (operator.odd and not quark.partner and not self.twist_regulates):
            optional |= {"twisted_mass": mu, "twisted_split": operator.split}
            return keys | {key: value for key, value in optional.items() if value}
        optional |= {
            "twisted_regulator": mu,
            "regulator_form": "product" if quark.partner else "shift",
            "regulator_sites": "all" if operator.odd else "even",
        }
        self.comments["twisted_regulator"] = 'the observable "reweighting" undoes it'
        if operator.odd and not quark.partner:
            self.notes.append(
                f"{name} has det(D^+ D + mu^2), which is taken as a regulator. If twisted-mass quarks were meant, "
                f'put twisted_mass = {mu} in place of the three keys of the regulator, and remove "reweighting".'
            )
        if quark.partner and not isclose(quark.partner.even, sqrt(2) * mu, rel_tol=1e-9):
            self.notes.append(f"{name} has exactly sqrt(2) mu in its regulator, in place of {quark.partner.even}.")
        return keys | {key: value for key, value in optional.items() if value}


def _names(quarks: Sequence[Quark]) -> Iterator[str]:
    seen = Counter[str]()
    for quark in quarks:
        single = "charm" if seen["strange"] else "strange"
        kind = single if quark.flavours == 1 else "heavy" if quark.factors else "light"
        seen[kind] += 1
        yield kind if seen[kind] == 1 else f"{kind}{seen[kind]}"


def sign_of(angle: Entry, half_turn: float) -> int:
    """The phase that a quark takes around the lattice. Six digits of π pass for π."""
    turns = angle.number() / half_turn
    if abs(turns - round(turns)) > 1e-5:
        raise angle.error(
            f"{angle.text[:60]} is a twisted boundary condition, and pardyn has only periodic quarks (0) and "
            f"antiperiodic ones ({half_turn:.7g})"
        )
    return -1 if round(turns) % 2 else 1


def positive(entry: Entry) -> float:
    if not (value := float(entry.number())) > 1e-60:
        raise entry.error(f"must be above 0, and is {value:g}. Check the value")
    return value
