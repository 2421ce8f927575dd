"""The weight of each measured configuration: that of any regulators, times the signs of any determinants."""

from collections.abc import Iterator
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from pardyn.ensemble.identity import is_regulated
from pardyn.ensemble.results import Columns
from pardyn.markov.autocorrelation import Reals
from pardyn.measure.observable import OBSERVABLES
from pardyn.measure.sign import SIGN
from pardyn.measure.weight import LOG_WEIGHT
from pardyn.runfile.run import Measuring, Run

Rows = NDArray[np.bool_]
_LEAST_SHARE = 0.5


class WeightSummary(TypedDict):
    """`docs/reweighting.md` says what each entry means."""

    applied: list[str]
    missing: list[str]
    effective_share: float | None


class Weights(NamedTuple):
    """For the rows of a table of measurements. The `values` are NaN where one of the columns that are `applied` is."""

    values: Reals | None
    applied: list[str]
    missing: list[str]

    @classmethod
    def of(cls, settings: Measuring, table: Columns, kept: Rows) -> "Weights":
        """Their mean modulus is 1 on the rows that are `kept`, and those must have them."""
        needed = [f"{LOG_WEIGHT}.{one.name}" for one in settings.species if one.fermion.regularisation]
        if not needed and any(map(is_regulated, set(table.get("ensemble", ())))):
            needed = [LOG_WEIGHT]
        signed = next(part.thing for part in OBSERVABLES if part.name == SIGN)
        signs = [f"{SIGN}.{one.name}" for one in settings.species if signed.applies_to(one.fermion, one.flavours)]
        applied = [name for name in (*needed, *signs) if name in table and np.isfinite(table[name][kept]).any()]
        missing = [name for name in (*needed, *signs * isinstance(settings, Run)) if name not in applied]
        logarithms, sign = np.zeros(len(kept)), np.ones(len(kept))
        for name in applied:
            logarithms, sign = (logarithms + table[name], sign) if name in needed else (logarithms, sign * table[name])
        if not applied or not (known := kept & np.isfinite(logarithms + sign)).any():
            return cls(None, [], [*applied, *missing])
        with np.errstate(over="ignore"):  # far from equilibrium
            moduli = np.exp(logarithms - logarithms[known].max())
        return cls(sign * moduli / moduli[known].mean(), applied, missing)

    @property
    def are_final(self) -> bool:
        """Whether each regulator has its weight. Negative determinants are rare, so missing signs only get a word."""
        return not any(name.startswith(LOG_WEIGHT) for name in self.missing)

    def summary(self, kept: Rows) -> WeightSummary:
        """(Σw)²/Σw² is the number of unweighted configurations that would do as well."""
        known = np.zeros(0) if self.values is None else self.values[kept & ~np.isnan(self.values)]
        share = float(known.mean() ** 2 / np.mean(known**2)) if len(known) else None
        return {"applied": self.applied, "missing": self.missing, "effective_share": share}

    def doubts(self, kept: Rows) -> Iterator[tuple[str, str]]:
        """The kind and the text of each."""
        if not self.are_final:
            yield (
                "weights-missing",
                "Not final: the ensemble has a twisted-mass regulator, whose weights were not measured, so the "
                'averages are those of another theory. Add "reweighting" to measure.observables; for the '
                "configurations so far, use `pardyn measure --with` the ensemble's run file.",
            )
        if names := [name.partition(".")[2] for name in self.missing if name.startswith(SIGN)]:
            yield (
                "signs-missing",
                f"The averages take the determinant of {' and '.join(names)} for positive, as its sign was not "
                'measured. For light quarks or a coarse lattice, add "sign" to measure.observables.',
            )
        if self.values is not None and (lacking := int(np.isnan(self.values[kept]).sum())):
            text = f"{lacking} of {kept.sum()} measurements have no weight, and are left out of the averages."
            yield "weights-incomplete", f"{text} Measure those configurations again."
        if (share := self.summary(kept)["effective_share"]) is not None and share < _LEAST_SHARE:
            yield (
                "weights-fluctuate",
                f"The weights fluctuate too much: the configurations count as {share:.0%} of their number, so a few of "
                "them decide the averages, and the errors may be too small. Raise measure.weight_sources if "
                "log_weight_error is large; or else use a smaller twisted_regulator, or run for longer.",
            )
