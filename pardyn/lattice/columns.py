"""Many right-hand sides as the slices of one field, so that a kernel reads its links once for all of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Columns


def stacked(fields: Sequence[Field]) -> Field:
    """Four-dimensional fields of one space, side by side."""
    stack = Field(fields[0].space.with_slices(Columns(len(fields))))
    for number, field in enumerate(fields):
        stack._data[:, number] = field._data[:, 0]
    return stack


def unstacked(stack: Field) -> Iterator[Field]:
    for number in stack.space.slices:
        field = Field(stack.space.with_slices(None))
        field._data[:, 0] = stack._data[:, number]
        yield field


def width(field: Field) -> int:
    """The right-hand sides that it holds."""
    return int(ls) if isinstance(ls := field.space.ls, Columns) else 1


@dataclass(frozen=True)
class Sources:
    """So many fields, of about equal norms, which are made only when they are needed."""

    number: int
    make: Callable[[int], Field]

    def __len__(self) -> int:
        return self.number

    def __iter__(self) -> Iterator[Field]:
        return map(self.make, range(self.number))

    def groups(self, most: int) -> Iterator["Sources"]:
        """As few as can be, of sizes that differ by at most one."""
        count = -(-self.number // most)
        for start, stop in pairwise(self.number * group // count for group in range(count + 1)):
            yield Sources(stop - start, partial(self._after, start))

    def _after(self, start: int, number: int) -> Field:
        return self.make(start + number)
