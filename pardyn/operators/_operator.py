"""Linear operators as values: their algebra, their solves, and SciPy's view of them."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pardyn._errors import InputError
from pardyn.expressions.checks import (
    as_number,
    described,
    fermion_space,
    reciprocal,
    require_same_lattice,
    require_type,
    short,
)
from pardyn.expressions.fields import Array, ComplexField, FermionField, MatrixField
from pardyn.expressions.spin import SpinMatrix
from pardyn.fields import gamma, gamma5
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Lattice
from pardyn.measure.pion import TOLERANCE
from pardyn.operators._functions import Map, copy_in, for_solver, returned
from pardyn.solvers.auto import Auto
from pardyn.solvers.refinement import refined
from pardyn.solvers.solver import Solver

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Solve = Callable[[FermionField, Solver], FermionField]
_SPIN_NAMES = dict(zip([*gamma, gamma5], ["γx", "γy", "γz", "γt", "γ5"], strict=True))
_LONGEST_NAME = 60


def chosen(solver: Solver | None) -> Solver:
    return Auto(TOLERANCE) if solver is None else require_type("solver", solver, Solver)  # type: ignore[type-abstract]


class Operator:
    """The linear map `apply` from fermion fields with these `spins` to others, with its `adjoint` map.

    A `positive` one is Hermitian with no negative eigenvalue, and needs no adjoint.
    """

    __array_ufunc__ = None

    def __init__(
        self,
        lattice: Lattice,
        apply: Map,
        adjoint: Map | None = None,
        *,
        spins: int = 4,
        positive: bool = False,
        name: str = "A",
    ) -> None:
        self._space = fermion_space(lattice, spins)
        for key, function in (("apply", apply), ("adjoint", apply if adjoint is None else adjoint)):
            if not callable(function):
                raise InputError(f"{key}: {described(function)} is no function. Give one that maps a FermionField.")
        self.lattice, self.spins, self.positive = lattice, self._space.count, positive
        self.name = name if len(name) <= _LONGEST_NAME else "A"
        self._apply, self._apply_adjoint = apply, adjoint
        self._solves: tuple[Solve, Solve] | None = None  # for A and A†, if there is a better way than CG
        self._solver: Solver | None = None
        self._adjoint_of: Operator | None = None

    def _made(self, name: str, apply: Map, adjoint: Map, positive: bool = False) -> "Operator":
        made = Operator(self.lattice, apply, adjoint, spins=self.spins, positive=positive, name=name)
        made._solver = self._solver
        return made

    def _solved_by(self, solve: Solve, solve_adjoint: Solve) -> "Operator":
        self._solves = solve, solve_adjoint
        return self

    def _field(self, psi: object) -> FermionField:
        if not isinstance(psi, FermionField) or psi.spins != self.spins:
            raise InputError(f"{self} cannot act on {described(psi)}. Give it a FermionField with spins={self.spins}.")
        require_same_lattice(self.lattice, psi.lattice)
        return psi

    def __call__(self, psi: FermionField) -> FermionField:
        return returned(self._apply, self._apply(self._field(psi)), psi)

    def _dagger(self, psi: FermionField) -> FermionField:
        return self.adjoint(psi)

    def _solve_dagger(self, psi: FermionField, solver: Solver) -> FermionField:
        return self.adjoint.solve(psi, solver)

    @property
    def _factor_name(self) -> str:
        return f"({self.name})" if " " in self.name else self.name

    @property
    def adjoint(self) -> "Operator":
        """A†."""
        if self.positive or self._adjoint_of:
            return self._adjoint_of or self
        if self._apply_adjoint is None:
            raise InputError(f"{self} was made without an adjoint. Give one; if it is Hermitian, the same function.")
        adjoint = self._made(f"{self._factor_name}†", self._apply_adjoint, self._apply)
        adjoint._adjoint_of = self
        return adjoint._solved_by(*self._solves[::-1]) if self._solves else adjoint

    def solve(self, source: FermionField, solver: Solver | None = None) -> FermionField:
        """A⁻¹ source."""
        source, solver = self._field(source), chosen(self._solver if solver is None else solver)
        if self._solves:
            return self._solves[0](source, solver)
        if self.positive:
            return FermionField(solver(partial(for_solver, self._with_form), self._double(source.stored)))
        adjoint = self.adjoint
        normal = partial(for_solver, (adjoint @ self)._with_form)

        def invert(b: Field, solver: Solver) -> Field:
            return solver(normal, adjoint._on_stored(b))

        return FermionField(refined(self._on_stored, invert, self._double(source.stored), solver, source.norm2()))

    def inverse(self, solver: Solver | None = None) -> "Operator":
        """A⁻¹, of which each product is a `solve`."""
        solver = chosen(self._solver if solver is None else solver)
        maps = (partial(solve, solver=solver) for solve in (self.solve, self._solve_dagger))
        inverse = self._made(f"{self._factor_name}⁻¹", next(maps), next(maps), self.positive)
        return inverse._solved_by(lambda psi, _: self(psi), lambda psi, _: self._dagger(psi))

    def _double(self, x: Field) -> Field:
        return copy_in(self._space, x)

    def _on_stored(self, x: Field) -> Field:
        """In double precision whatever that of x, as a user's function may hold solves and small differences."""
        return copy_in(x.space, self(FermionField(self._double(x))).stored)

    def _with_form(self, x: Field) -> tuple[Field, float]:
        product = self._on_stored(x)
        return product, x.dot(product)

    def _alike(self, other: object, operation: str) -> "Operator":
        """`other` as an operator on the same fields."""
        if isinstance(other, SpinMatrix) and self.spins == 4:
            spin = self._made(_SPIN_NAMES.get(other, "Γ"), other.__matmul__, other.adjoint.__matmul__)
            is_unitary = other @ other.adjoint == gamma5 @ gamma5
            return spin._solved_by(lambda psi, _: spin._dagger(psi), lambda psi, _: spin(psi)) if is_unitary else spin
        if isinstance(other, Operator | MatrixField | ComplexField):
            require_same_lattice(self.lattice, other.lattice)
        if isinstance(other, MatrixField):
            return self._made("M", other.__matmul__, other.adjoint.__matmul__)
        if isinstance(other, ComplexField):
            return self._made("f", other.__mul__, other.conj().__mul__)
        if not isinstance(other, Operator) or other.spins != self.spins:
            raise InputError(
                f"{operation} needs operators on fields of one kind, and got {self} and {described(other)}."
            )
        return other

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, FermionField):
            return self(other)
        right = self._alike(other, "a product")
        positive = self._adjoint_of is right or right._adjoint_of is self or (self is right and self.positive)
        name = f"{self._factor_name} {right._factor_name}"
        product = self._made(name, lambda psi: self(right(psi)), lambda psi: right._dagger(self._dagger(psi)), positive)
        product._solver = self._solver or right._solver
        if not (self._solves and right._solves):
            return product
        return product._solved_by(
            lambda psi, solver: right.solve(self.solve(psi, solver), solver),
            lambda psi, solver: self._solve_dagger(right._solve_dagger(psi, solver), solver),
        )

    def __rmatmul__(self, other: object) -> "Operator":
        product: Operator = self._alike(other, "a product") @ self
        return product

    def __mul__(self, factor: complex) -> "Operator":
        if (z := as_number(factor)) is None:
            raise InputError(f"* takes an operator and a number, and got {described(factor)}. Use @ for a product.")
        name, positive = f"{short(z)} {self._factor_name}", self.positive and not z.imag and z.real >= 0
        scaled = self._made(name, lambda psi: self(psi) * z, lambda psi: self._dagger(psi) * z.conjugate(), positive)
        if not self._solves:
            return scaled
        return scaled._solved_by(
            lambda psi, solver: self.solve(psi, solver) / z,
            lambda psi, solver: self._solve_dagger(psi, solver) / z.conjugate(),
        )

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> "Operator":
        return self * reciprocal(number)

    def __neg__(self) -> "Operator":
        return self * -1

    def _term(self, other: object) -> "Operator":
        if (z := as_number(other)) is None:
            return self._alike(other, "a sum")
        return self._made(short(z), lambda psi: psi * z, lambda psi: psi * z.conjugate(), not z.imag and z.real >= 0)

    def __add__(self, other: object) -> "Operator":
        term = self._term(other)
        name, positive = f"{self.name} + {term.name}", self.positive and term.positive
        return self._made(
            name, lambda psi: self(psi) + term(psi), lambda psi: self._dagger(psi) + term._dagger(psi), positive
        )

    def __sub__(self, other: object) -> "Operator":
        term = self._term(other)
        name = f"{self.name} − {term._factor_name}"
        return self._made(name, lambda psi: self(psi) - term(psi), lambda psi: self._dagger(psi) - term._dagger(psi))

    def __radd__(self, other: object) -> "Operator":
        return self._term(other) + self

    def __rsub__(self, other: object) -> "Operator":
        return self._term(other) - self

    def linear_operator(self) -> "LinearOperator":
        """For SciPy, on one rank. Its vectors are flattened arrays [t, z, y, x, spin, colour]."""
        from scipy.sparse.linalg import LinearOperator  # late, as it is slow to load

        if (ranks := self.lattice.world.size) > 1:
            raise InputError(
                f"a LinearOperator needs whole vectors, but this job has {ranks} ranks. Run on one rank, or use the "
                "operator's own solve and low_modes, which work on any number."
            )
        shape = (*self.lattice.shape[::-1], self.spins, 3)

        def on_vector(function: Map, vector: ArrayLike) -> Array:
            return function(FermionField.from_array(self.lattice, np.reshape(vector, shape))).local_array().ravel()

        matvec, rmatvec = (partial(on_vector, function) for function in (self, self._dagger))
        return LinearOperator((prod(shape),) * 2, matvec, rmatvec, dtype=complex)

    def __repr__(self) -> str:
        return f"<Operator {self.name} on {self.spins} spin{'s' * (self.spins > 1)} on {self.lattice.extents}>"
