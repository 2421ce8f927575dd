"""Traced vectors of reals and integers, the memory they live in, and loops that stay loops.

Every operation acts on each lane alone and rounds as IEEE 754 says; a multiply-add is fused only where `fma` is
written. A lane's result therefore depends neither on the vector width nor on its neighbours.
"""

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Generic, Self, TypeVar, final

from pardyn.simd.target import has_feature, vector_register
from pardyn.simd.trace import allocate, call, emit, perform

_CACHE_LINE = 64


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


def _broadcast(name: str, element: str, lanes: int) -> str:
    first = emit(f"insertelement <1 x {element}> poison, {element} {name}, i32 0")
    return emit(f"shufflevector <1 x {element}> {first}, <1 x {element}> poison, <{lanes} x i32> zeroinitializer")


class Value(ABC):
    """Anything made of `SIZE` traced reals: a real, a complex number, a colour vector or matrix."""

    SIZE: ClassVar[int]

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
        return Real(emit(f"{operation} {self.vector.llvm} {self.name}, {self._operand(other)}"), self.vector)

    def _intrinsic(self, function: str, *others: "Real | float") -> "Real":
        vector = self.vector
        arguments = [(vector.llvm, self._operand(value)) for value in (self, *others)]
        return Real(call(vector.llvm, f"llvm.{function}.v{vector.lanes}f{vector.bits}", *arguments), vector)

    def __add__(self, other: "Real | float") -> "Real":
        return self._binary("fadd", other)

    def __sub__(self, other: "Real | float") -> "Real":
        return self._binary("fsub", other)

    def __mul__(self, other: "Real | float") -> "Real":
        return self._binary("fmul", other)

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
        return value if value.lanes == lanes else Int(_broadcast(value.name, "i64", lanes), lanes)

    def _binary(self, operation: str, other: "Int | int") -> "Int":
        return Int(emit(f"{operation} {self.llvm} {self.name}, {Int.of(other, self.lanes).name}"), self.lanes)

    def __add__(self, other: "Int | int") -> "Int":
        return self._binary("add", other)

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


class Memory:
    """Bytes at an address."""

    def __init__(self, address: Int) -> None:
        self._pointer = emit(f"inttoptr i64 {address.name} to ptr")

    def _at(self, offset: Int | int) -> str:
        return emit(f"getelementptr i8, ptr {self._pointer}, i64 {Int.of(offset).name}")

    def load(self, offset: Int | int, vector: Vector) -> Real:
        return Real(emit(f"load {vector.llvm}, ptr {self._at(offset)}, align {vector.bytes}"), vector)

    def store(self, offset: Int | int, value: Real) -> None:
        perform(f"store {value.vector.llvm} {value.name}, ptr {self._at(offset)}, align {value.vector.bytes}")

    def prefetch(self, start: int, stop: int, to_write: bool = False) -> None:
        """Begin to fetch the cache lines that start in this range of bytes, which need not be valid."""
        for offset in range(start + -start % _CACHE_LINE, stop, _CACHE_LINE):
            options = (("i32", str(option)) for option in (int(to_write), 3, 1))  # into all caches, as data
            call("void", "llvm.prefetch.p0", ("ptr", self._at(offset)), *options)

    def spread(self, index: Int, vector: Vector) -> Real:
        """Element `index` of a table of reals, in every lane."""
        element = emit(f"load {vector.element}, ptr {self._at(index * (vector.bits // 8))}")
        return Real(_broadcast(element, vector.element, vector.lanes), vector)

    def address(self) -> Int:
        """The address that is stored here."""
        return Int(emit(f"load i64, ptr {self._pointer}"))

    def entry(self, index: Int | int) -> Int:
        """Element `index` of a table of 32-bit integers, which the kernel does not change."""
        element = emit(f"load i32, ptr {self._at(index * 4)}, !invariant.load !{{}}")
        return Int(emit(f"zext i32 {element} to i64"))

    def permutation(self, index: Int, vector: Vector) -> "Permutation":
        """Row `index` of a table of permutations."""
        words = f"<{vector.bytes // 4} x i32>"
        return Permutation(emit(f"load {words}, ptr {self._at(index * vector.bytes)}, align 4"), vector)


class Permutation:
    """A rearrangement of lanes chosen at run time, so that one kernel serves every lattice.

    For each 32-bit word of the result it names a word of the source; a negative entry marks a word that is not wanted.
    """

    def __init__(self, name: str, vector: Vector) -> None:
        self._name, self._vector, self._words = name, vector, Vector(32, vector.bytes // 4)
        self._llvm = f"<{self._words.lanes} x i32>"

    def __call__(self, value: V) -> V:
        return each(lambda real: self._cast(self._permute(self._cast(real, self._words)), self._vector), value)

    def merge(self, source: Real, target: Real) -> Real:
        """The wanted words from `source`, the others from `target`."""
        wanted = Mask(emit(f"icmp sge {self._llvm} {self._name}, zeroinitializer"), self._words.lanes)
        merged = wanted.choose(self._permute(self._cast(source, self._words)), self._cast(target, self._words))
        return self._cast(merged, self._vector)

    @staticmethod
    def _cast(real: Real, vector: Vector) -> Real:
        if real.vector == vector:
            return real
        return Real(emit(f"bitcast {real.vector.llvm} {real.name} to {vector.llvm}"), vector)

    def _permute(self, words: Real) -> Real:
        kind, count = self._words.llvm, self._words.lanes
        for feature, width, function in _NATIVE_PERMUTES:
            if count == width and has_feature(feature):
                return Real(call(kind, function, (kind, words.name), (self._llvm, self._name)), self._words)
        sources, result = emit(f"and {self._llvm} {self._name}, splat (i32 {count - 1})"), "poison"
        for word in range(count):
            source = emit(f"extractelement {self._llvm} {sources}, i32 {word}")
            element = emit(f"extractelement {kind} {words.name}, i32 {source}")
            result = emit(f"insertelement {kind} {result}, float {element}, i32 {word}")
        return Real(result, self._words)


_NATIVE_PERMUTES = (("avx512f", 16, "llvm.x86.avx512.permvar.sf.512"), ("avx2", 8, "llvm.x86.avx2.permps"))


def loop(stop: Int | int, start: Int | int = 0) -> Iterator[Int]:
    """Like `range`, but traced once and repeated at run time. Only a `Cell` or memory carries values between rounds."""
    counter = allocate("i64")
    label = counter[1:]
    perform(f"store i64 {Int.of(start).name}, ptr {counter}\nbr label %test{label}\ntest{label}:")
    index = Int(emit(f"load i64, ptr {counter}"))
    perform(f"br i1 {(index < stop).name}, label %body{label}, label %end{label}\nbody{label}:")
    yield index
    perform(f"store i64 {(index + 1).name}, ptr {counter}\nbr label %test{label}, !llvm.loop !0\nend{label}:")


@contextmanager
def when(condition: Mask) -> Iterator[None]:
    """What is traced inside runs only if a scalar `condition` holds. Only a `Cell` or memory carries values out."""
    label = allocate("i1")[1:]
    perform(f"br i1 {condition.name}, label %then{label}, label %end{label}\nthen{label}:")
    yield
    perform(f"br label %end{label}\nend{label}:")


class Cell(Generic[V]):
    """A variable that a `loop` may change."""

    def __init__(self, value: V) -> None:
        self._like = value
        self._slots = [(allocate(real.vector.llvm), real.vector) for real in value.reals()]
        self.value = value

    @property
    def value(self) -> V:
        loads = (Real(emit(f"load {vector.llvm}, ptr {slot}"), vector) for slot, vector in self._slots)
        return self._like.from_reals(loads)

    @value.setter
    def value(self, value: V) -> None:
        for (slot, vector), real in zip(self._slots, value.reals(), strict=True):
            perform(f"store {vector.llvm} {real.name}, ptr {slot}")


def scratch(size: Int | int) -> Int:
    """The address of bytes on the stack, for this round of the site loop. Inside a `loop` the size must be a number."""
    slot = (
        allocate(f"i8, i64 {size}, align 64")
        if isinstance(size, int)
        else emit(f"alloca i8, i64 {size.name}, align 64")
    )
    return Int(emit(f"ptrtoint ptr {slot} to i64"))


def word(number: int) -> Int:
    """The kernel's 64-bit argument `number`."""
    return Int(emit(f"load i64, ptr {emit(f'getelementptr i64, ptr %words, i64 {number}')}"))


INDEX = Int("%index")
"""The round of the site loop."""
