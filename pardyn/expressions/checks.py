"""Checks of what users put into expressions."""

from cmath import isfinite
from collections.abc import Sequence
from numbers import Integral, Number
from typing import Any, TypeVar

from pardyn._errors import InputError, plain
from pardyn.lattice.lattice import Lattice, Space
from pardyn.simd.algebra import ColourVector

T = TypeVar("T")


class Symbolic:
    """A stand-in for a field while a formula is traced. Where it meets a real field, it does the work."""

    def site_inner(self, left: object, right: object) -> Any:
        raise InputError(f"inner needs fields of one kind, and got {described(left)} and {described(right)}.")


def described(value: object) -> str:
    """For a message. An array or a list would fill the screen."""
    text = repr(value)
    return text if len(text) <= 80 and " at 0x" not in text and "\n" not in text else f"a {type(value).__name__}"


def require_type(name: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InputError(f"{name}: {described(value)} is of the wrong kind. Give a {kind.__name__}.")
    return value


def require_index(name: str, value: int, count: int) -> int:
    if not isinstance(value, Integral) or not 0 <= value < count:
        raise InputError(f"{name}: {described(value)} is out of range. Use a whole number from 0 to {count - 1}.")
    return int(value)


def require_site(name: str, site: Sequence[int], shape: Sequence[int]) -> tuple[int, ...]:
    site = plain(site)
    is_site = isinstance(site, Sequence) and len(site) == 4
    if not is_site or not all(isinstance(x, Integral) and 0 <= x < n for x, n in zip(site, shape, strict=True)):
        last = tuple(n - 1 for n in shape)
        raise InputError(
            f"{name}: {described(site)} is no site of this lattice. Give whole numbers (x, y, z, t) from "
            f"(0, 0, 0, 0) to {last}."
        )
    return tuple(map(int, site))


def require_same_lattice(left: Lattice, right: Lattice) -> None:
    if left is not right:
        raise InputError(
            f"one expression has fields or operators of two Lattice objects, of shapes {left.shape} and "
            f"{right.shape}. Make one Lattice and use it for all of them, also in read_links."
        )


def fermion_space(lattice: Lattice, spins: int) -> Space:
    if not isinstance(spins, Integral) or spins not in (1, 4, 8):
        raise InputError(
            f"spins: {described(spins)} is out of range. Use 4; 1 for staggered fermions, or 8 for a heavy doublet."
        )
    return require_type("lattice", lattice, Lattice).space(ColourVector, int(spins))


def as_number(value: object) -> complex | None:
    """`value` if it is a number, Python's or NumPy's."""
    if not isinstance(value, Number):
        return None
    number: complex = complex(value)  # type: ignore[call-overload]
    if not isfinite(number):
        raise InputError(f"an expression has the number {value}, which would spoil every site. Use a finite one.")
    return number


def reciprocal(value: object) -> complex:
    if not (number := as_number(value)):
        raise InputError(f"an expression divides by {described(value)}. Divide by a number other than 0.")
    return 1 / number


def short(number: complex) -> str:
    """As it would be typed."""
    if not number.imag:
        return f"{number.real + 0:g}"
    return f"({number:g})" if number.real else f"{number.imag:g}j"
