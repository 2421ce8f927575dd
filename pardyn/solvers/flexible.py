"""Flexible GMRES, whose preconditioner may differ from one iteration to the next.

Its coefficients are real, which costs nothing where the spectrum is symmetric about the real axis.
"""

from collections.abc import Callable
from math import fsum, hypot, inf, isfinite, sqrt
from typing import NamedTuple

from pardyn.lattice.field import Field

Map = Callable[[Field], Field]


class Cycle(NamedTuple):
    """A `solution`, and the norm of its residual over that of the source: infinite if the iteration broke down."""

    solution: Field
    fall: float
    iterations: int


def fgmres(operator: Map, source: Field, fall: float, most: int, preconditioner: Map = lambda v: v) -> Cycle:
    """The x of least |b − Mx| among the z_j = K v_j, where M z_j = Σ_(i ≤ j+1) h_ij v_i for orthonormal v.

    Rotations keep h triangular. It ends when the residual has fallen by that factor, or after the `most` iterations.
    """
    size, left = sqrt(source.norm2()), 1.0
    if not 0 < size < inf:
        return Cycle(Field.zero(source.space), 0.0 if size == 0 else inf, 0)
    basis, directions = [Field.combination([1 / size], [source])], list[Field]()
    columns, rotations, targets = list[list[float]](), list[tuple[float, float]](), list[float]()
    while abs(left) > fall and len(directions) < most:
        directions.append(preconditioner(basis[-1]))
        vector, column = operator(directions[-1]), list[float]()
        for other in basis:
            column.append(other.dot(vector))
            vector.add(other, -column[-1])
        for k, (cos, sin) in enumerate(rotations):
            column[k], column[k + 1] = cos * column[k] + sin * column[k + 1], cos * column[k + 1] - sin * column[k]
        radius = hypot(column[-1], norm := sqrt(vector.norm2()))
        if not (isfinite(radius) and radius):
            return Cycle(Field.zero(source.space), inf, len(directions))
        rotations.append((cos := column[-1] / radius, sin := norm / radius))
        columns.append([*column[:-1], radius])
        targets.append(cos * left)
        left *= -sin
        vector.assign(vector, 1 / norm if norm else 0.0)
        basis.append(vector)
    y = [0.0] * len(columns)
    for k in reversed(range(len(y))):
        y[k] = (targets[k] - fsum(columns[j][k] * y[j] for j in range(k + 1, len(y)))) / columns[k][k]
    return Cycle(Field.combination([size * factor for factor in y], directions), abs(left), len(y))
