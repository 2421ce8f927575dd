"""Traced vectors of reals and integers.

Every operation acts on each lane alone and rounds as IEEE 754 says; a multiply-add is fused only where `fma` is
written. A lane's result therefore depends neither on the vector width nor on its neighbours.
"""

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self, TypeVar, final

from pardyn.simd.target import vector_register
from pardyn.simd.trace import call, emit, tally

_SLOW = {"fdiv": 10, "sqrt": 10}  # in the time of a multiply-add


@dataclass(frozen=True)
class Vector:
    """A vector type: `lanes` reals of `bits` bits each."""

    bits: int
    lanes: int

    @cached_property
    def element(self) -> str:
        return "double" if self.bits == 64 else "float"

    @cached_property
    def llvm(self) -> str:
        return f"<{self.lanes} x {self.element}>"

    @property
    def bytes(self) -> int:
        return self.bits * self.lanes // 8

    def constant(self, value: float) -> "Real":
        if self.bits == 32:
            (value,) = struct.unpack("f", struct.pack("f", value))
        return Real(f"splat ({self.element} 0x{struct.pack('>d', value).hex()})", self)


def broadcast(name: str, element: str, lanes: int) -> str:
    first = emit(f"insertelement <1 x {element}> poison, {element} {name}, i32 0")
    return emit(f"shufflevector <1 x {element}> {first}, <1 x {element}> poison, <{lanes} x i32> zeroinitializer")


class Value(ABC):
    """Anything made of `SIZE` traced reals: a real, a complex number, a colour vector or matrix."""

    SIZE: ClassVar[int]
    OMITTED: ClassVar[int] = 0  # reals that a compressed form leaves out. It costs the same as the whole one.

    @classmethod
    @abstractmethod
    def from_reals(cls, reals: Iterator["Real"]) -> Self: ...

    @abstractmethod
    def reals(self) -> list["Real"]: ...


@final
class Real(Value):
    """A vector of reals."""

    SIZE = 1

    def __init__(self, name: str, vector: Vector) -> None:
        self.name, self.vector = name, vector

    @classmethod
    def from_reals(cls, reals: Iterator["Real"]) -> "Real":
        return next(reals)

    def reals(self) -> list["Real"]:
        return [self]

    def _operand(self, other: "Real | float") -> str:
        return other.name if isinstance(other, Real) else self.vector.constant(other).name

    def _binary(self, operation: str, other: "Real | float") -> "Real":
        tally(_SLOW.get(operation, 1))
        return Real(emit(f"{operation} {self.vector.llvm} {self.name}, {self._operand(other)}"), self.vector)

    def _intrinsic(self, function: str, *others: "Real | float") -> "Real":
        tally(_SLOW.get(function, 1))
        vector = self.vector
        arguments = [(vector.llvm, self._operand(value)) for value in (self, *others)]
        return Real(call(vector.llvm, f"llvm.{function}.v{vector.lanes}f{vector.bits}", *arguments), vector)

    def __add__(self, other: "Real | float") -> "Real":
        return self._binary("fadd", other)

    def __sub__(self, other: "Real | float") -> "Real":
        return self._binary("fsub", other)

    def __mul__(self, other: "Real | float") -> "Real":
        return self._binary("fmul", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> "Real":
        return -self + other

    def __truediv__(self, other: "Real | float") -> "Real":
        return self._binary("fdiv", other)

    def __neg__(self) -> "Real":
        return Real(emit(f"fneg {self.vector.llvm} {self.name}"), self.vector)

    def fma(self, factor: "Real | float", addend: "Real | float") -> "Real":
        """self · factor + addend, rounded once."""
        return self._intrinsic("fma", factor, addend)

    def sqrt(self) -> "Real":
        return self._intrinsic("sqrt")

    def __lt__(self, other: "Real | float") -> "Mask":
        return Mask(emit(f"fcmp olt {self.vector.llvm} {self.name}, {self._operand(other)}"), self.vector.lanes)

    def rounded(self, bits: int) -> "Real":
        """The same lanes in another precision."""
        if bits == self.vector.bits:
            return self
        vector = Vector(bits, self.vector.lanes)
        operation = "fpext" if bits == 64 else "fptrunc"
        return Real(emit(f"{operation} {self.vector.llvm} {self.name} to {vector.llvm}"), vector)

    def spread(self, lanes: int) -> "Real":
        """Its first lane, in each of so many."""
        kind = self.vector.llvm
        shuffled = emit(f"shufflevector {kind} {self.name}, {kind} poison, <{lanes} x i32> zeroinitializer")
        return Real(shuffled, Vector(self.vector.bits, lanes))

    def as_bits(self) -> "Int":
        """The bit patterns of doubles."""
        return Int(emit(f"bitcast {self.vector.llvm} {self.name} to <{self.vector.lanes} x i64>"), self.vector.lanes)


class Int:
    """An unsigned 64-bit integer (lanes = 0), or a vector of them."""

    __slots__ = ("lanes", "llvm", "name")

    def __init__(self, name: str, lanes: int = 0) -> None:
        self.name, self.lanes = name, lanes
        self.llvm = f"<{lanes} x i64>" if lanes else "i64"

    @staticmethod
    def of(value: "Int | int", lanes: int = 0) -> "Int":
        """`value` in every one of `lanes` lanes."""
        if isinstance(value, int):
            return Int(f"splat (i64 {value})" if lanes else str(value), lanes)
        return value if value.lanes == lanes else Int(broadcast(value.name, "i64", lanes), lanes)

    def _binary(self, operation: str, other: "Int | int") -> "Int":
        tally(0.5 if self.lanes else 0)
        return Int(emit(f"{operation} {self.llvm} {self.name}, {Int.of(other, self.lanes).name}"), self.lanes)

    def __add__(self, other: "Int | int") -> "Int":
        return self._binary("add", other)

    __radd__ = __add__

    def __sub__(self, other: "Int | int") -> "Int":
        return self._binary("sub", other)

    def __mul__(self, other: "Int | int") -> "Int":
        return self._binary("mul", other)

    def __floordiv__(self, other: "Int | int") -> "Int":
        return self._binary("udiv", other)

    def __mod__(self, other: "Int | int") -> "Int":
        return self._binary("urem", other)

    def __and__(self, other: "Int | int") -> "Int":
        return self._binary("and", other)

    def __or__(self, other: "Int | int") -> "Int":
        return self._binary("or", other)

    def __xor__(self, other: "Int | int") -> "Int":
        return self._binary("xor", other)

    def __lshift__(self, other: "Int | int") -> "Int":
        return self._binary("shl", other)

    def __rshift__(self, other: "Int | int") -> "Int":
        return self._binary("lshr", other)

    def __lt__(self, other: "Int | int") -> "Mask":
        return Mask(self._binary("icmp ult", other).name, self.lanes)

    def equals(self, other: "Int | int") -> "Mask":
        return Mask(self._binary("icmp eq", other).name, self.lanes)

    def largest(self) -> "Int":
        """The largest lane, as a scalar."""
        return Int(call("i64", f"llvm.vector.reduce.umax.v{self.lanes}i64", (self.llvm, self.name)))

    def as_double(self) -> Real:
        """The doubles with these bit patterns."""
        vector = Vector(64, self.lanes)
        return Real(emit(f"bitcast {self.llvm} {self.name} to {vector.llvm}"), vector)

    def spread_double(self, vector: Vector) -> Real:
        """The double with this scalar's bit pattern, in every lane of `vector`."""
        return Int.of(self, vector.lanes).as_double().rounded(vector.bits)


V = TypeVar("V", bound=Value)


def each(function: Callable[..., Real], first: V, *others: V) -> V:
    """Apply `function` to the corresponding reals of some values."""
    return first.from_reals(map(function, first.reals(), *(other.reals() for other in others)))


def settled(value: V) -> V:
    """`value`, computed before anything further is loaded.

    Left to itself LLVM postpones arithmetic and keeps what it has loaded, and so runs out of registers.
    """

    def settle(real: Real) -> Real:
        kind, constraints = real.vector.llvm, f"={vector_register()},0,~{{memory}}"
        return Real(emit(f'call {kind} asm sideeffect "", "{constraints}"({kind} {real.name})'), real.vector)

    return each(settle, value) if vector_register() else value


class Mask:
    """The outcome of a comparison, lane by lane."""

    def __init__(self, name: str, lanes: int) -> None:
        self.name, self.llvm = name, f"<{lanes} x i1>" if lanes else "i1"

    def _select(self, kind: str, yes: str, no: str) -> str:
        return emit(f"select {self.llvm} {self.name}, {kind} {yes}, {kind} {no}")

    def choose(self, yes: V, no: V) -> V:
        return each(lambda a, b: Real(self._select(a.vector.llvm, a.name, b.name), a.vector), yes, no)

    def choose_int(self, yes: Int, no: Int) -> Int:
        return Int(self._select(yes.llvm, yes.name, no.name), yes.lanes)
