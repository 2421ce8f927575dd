"""Correlators of the sixteen local mesons ψ̄Γψ from a point source, and effective masses."""

from collections.abc import Sequence
from functools import cache, reduce
from itertools import product
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn._errors import require_count
from pardyn.dirac.fermion import Fermion
from pardyn.dirac.operator import Propagation
from pardyn.dirac.spin import gamma_matrix
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.layout import Integers
from pardyn.lattice.site import Site
from pardyn.measure.observable import Contraction, Entries, Subject, observable
from pardyn.measure.pion import ORIGIN, columns, from_source
from pardyn.simd.algebra import ColourVector, inner
from pardyn.simd.values import Real
from pardyn.solvers.solver import Solver

CHANNELS = (
    *("g5", "gtg5", "gx", "gy", "gz", "gxgt", "gygt", "gzgt"),
    *("1", "gt", "gxg5", "gyg5", "gzg5", "gygz", "gxgz", "gxgy"),
)
Matrix = NDArray[np.complex128]


def _sign(a: Matrix, b: Matrix) -> float:
    """1 if they commute, −1 if they anticommute."""
    return float(np.trace(a @ b @ a.conj().T @ b.conj().T).real / 4)


@cache
def _channel(name: str) -> tuple[float, Matrix]:
    """(s, A) for C = s tr A G A† G†: A = γ₅Γ, and s = −1 if Γ commutes with γ_t."""
    gamma = reduce(np.matmul, (gamma_matrix("xyzt5".index(axis)) for axis in name[1::2]), np.eye(4, dtype=complex))
    return -_sign(gamma, gamma_matrix(3)), gamma_matrix(4) @ gamma


class Mesons:
    """The contractions of a propagator's columns, added in the order of `point_sources`."""

    def __init__(self, lattice: Lattice, source: Sequence[int]) -> None:
        self._source = source
        self._densities, self._spins = Field.zero(lattice.space(Real, len(CHANNELS))), list[Field]()

    def add(self, column: Field) -> None:
        if column.space.count == 1:
            signs = Field.tabulate(self._densities.space, lambda at: _staggered_signs(at - np.array(self._source)))
            _add_staggered(self._densities, column, signs)
            return
        self._spins.append(column)
        if len(self._spins) == 4:
            _add_contractions(self._densities, *self._spins)
            self._spins.clear()

    def by_time(self) -> dict[str, list[float]]:
        sums = (self._densities.sums_by_time(slice(k, k + 1)) for k in range(len(CHANNELS)))
        return {name: from_source(by_time, self._source) for name, by_time in zip(CHANNELS, sums, strict=True)}


def mesons(
    links: GaugeField, fermion: Fermion, solver: Solver | None = None, *, source: Sequence[int] = ORIGIN
) -> dict[str, list[float]]:
    """For each Γ, the connected part of Σ_x ⟨O(x, t) O†(0)⟩ with O = ψ̄Γψ: −Σ_x tr Γ G γ_tΓ†γ_t γ₅G†γ₅."""
    contractions = Mesons(links.lattice, source)
    for column in columns(links, fermion, solver, source):
        contractions.add(column)
    return contractions.by_time()


def effective_mass(correlator: ArrayLike, step: int = 1) -> NDArray[np.float64]:
    """m(t) from cosh(m · step) = [C(t − step) + C(t + step)]/2C(t), periodically; NaN where there is none."""
    c, step = np.asarray(correlator, float), require_count("step", step, 1)
    with np.errstate(all="ignore"):
        masses = np.arccosh((np.roll(c, step, -1) + np.roll(c, -step, -1)) / (2 * c)) / step
    return np.where(np.isfinite(masses), masses, np.nan)


@observable(
    "mesons", hints={"rho vector meson": ""}, implies=["pion"], gives=["effective_masses"], averages=lambda _: ()
)
class _Mesons(Contraction):
    """The sixteen local ones, with their effective masses."""

    def __init__(self, subject: Subject) -> None:
        self._mesons, self._step = Mesons(subject.links.lattice, subject.source), subject.fermion.TIME_STEP

    def add(self, solved: Propagation) -> None:
        self._mesons.add(solved.result)

    def result(self) -> Entries:
        correlators = self._mesons.by_time()
        masses = {name: effective_mass(values, self._step).tolist() for name, values in correlators.items()}
        known = {name: [None if isnan(mass) else mass for mass in values] for name, values in masses.items()}
        return Entries(mesons=correlators, effective_masses=known)


def _staggered_signs(at: Integers) -> NDArray[np.float64]:
    """A naive quark's G is γ_x^x γ_y^y γ_z^z γ_t^t times the staggered one, which turns the trace into 4 × a sign."""
    channels = [_channel(name) for name in CHANNELS]
    flips = np.array([[_sign(a, gamma_matrix(mu)) < 0 for _, a in channels] for mu in range(4)], int)
    signs: NDArray[np.float64] = np.array([s for s, _ in channels]) * (1 - 2 * (at @ flips % 2))
    return signs


@kernel
def _add_staggered(densities: Site[Real], column: Site[ColourVector], signs: Site[Real]) -> None:
    norm2 = inner([column[0]], [column[0]])
    densities.assign(norm2.fma(sign, density) for sign, density in zip(signs, densities, strict=True))


@kernel
def _add_contractions(densities: Site[Real], *spins: Site[Any]) -> None:
    """Row α of A has one entry a_α, in column α′, so tr A G A† G† = Σ a_α a_β* G_α′β′ G_αβ*, where a_α a_β* = ±1."""
    g: Sequence[Sequence[ColourVector]] = list(zip(*map(list, spins), strict=True))
    overlap = cache(lambda row, column, new_row, new_column: inner([g[new_row][new_column]], [g[row][column]]))
    for k, (sign, a) in enumerate(map(_channel, CHANNELS)):
        partner, entry, total = np.abs(a).argmax(axis=1), a.sum(axis=1), densities[k]
        for flavour, row, column in product(range(0, len(g), 4), range(4), range(4)):  # a doublet has eight rows
            factor = float(sign * (entry[row] * entry[column].conj()).real)
            total = overlap(flavour + row, column, flavour + partner[row], partner[column]).fma(factor, total)
        densities[k] = total
