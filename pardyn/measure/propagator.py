"""The quark propagator on NumPy arrays, for sources and contractions of one's own."""

from collections.abc import Callable
from math import frexp

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn._errors import InputError
from pardyn.dirac.fermion import Fermion
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.measure.pion import TOLERANCE
from pardyn.solvers.auto import Auto
from pardyn.solvers.solver import Solver


def propagator(
    links: GaugeField, fermion: Fermion, solver: Solver | None = None
) -> Callable[[ArrayLike], NDArray[np.complex128]]:
    """The function χ → D⁻¹χ on the links as they are now; for chiral fermions, without the contact term.

    χ is [t, z, y, x, spin, colour] on the whole lattice or on this rank's part, and the result is this rank's part.
    Staggered fermions have one spin.
    """
    operator, solver = fermion.valence(links.copy()), solver or Auto(TOLERANCE)

    def propagate(source: ArrayLike) -> NDArray[np.complex128]:
        field = Field(operator.source_space)
        values = links.lattice.world.on_all(lambda: _checked(source, field))
        # Scaled by a power of two, which changes no digit, so that no squared norm underflows or overflows.
        exponent = frexp(max(links.lattice.world.gather_all(np.abs(values.view(float)).max())))[1]
        field.write(np.ldexp(values.view(float), -exponent))
        return np.ldexp(operator.propagate(field, solver).read(), exponent).view(complex).reshape(values.shape)

    return propagate


def _checked(source: ArrayLike, field: Field) -> NDArray[np.complex128]:
    values = field.lattice.own_part("source", source, (field.space.count, 3))
    if not np.isfinite(values).all():
        raise InputError("source: holds a NaN or an infinity. Give finite numbers.")
    return values
