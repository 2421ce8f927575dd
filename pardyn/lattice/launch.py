"""From a kernel's body and the forms of its arguments to the C calls that run it.

The words of a call are its arguments, then (slices, site order, terms of the sum), then four for each halo.
"""

import ctypes
import struct
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pardyn.lattice.halo import Halo
from pardyn.lattice.lattice import Lattice, Space
from pardyn.lattice.memory import Block, allocate, table
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import Stencil, interior_first
from pardyn.lattice.sums import Sum
from pardyn.lattice.work import counting_step
from pardyn.simd.control import loop
from pardyn.simd.memory import INDEX, Memory, word
from pardyn.simd.program import Program, Routine, Step, Words
from pardyn.simd.surroundings import Surroundings, surroundings
from pardyn.simd.values import Int, Real

Options = dict[str, Hashable]
# While a halo is on its way to another node, MPI is called after so many vector operations, or some ten microseconds.
_BETWEEN_CALLS, _MOST_CALLS = 50_000, 32


class Argument:
    """One 64-bit `word` for the kernel, and the `form` that tells how to trace it."""

    form: Any
    word: int


class Word(Argument):
    """An unsigned 64-bit integer."""

    def __init__(self, value: int) -> None:
        self.form, self.word = Word, value


class Reach(NamedTuple):
    """The form of a field that is read through a stencil."""

    space: Space
    stencil: Stencil

    @property
    def lattice(self) -> Lattice:
        return self.space.lattice


MakeHalos = Callable[[Sequence[Reach]], list[Halo]]


class Neighbours(Argument):
    def __init__(self, space: Space, stencil: Stencil, address: int, owner: object) -> None:
        self.form, self.word, self._owner = Reach(space, stencil), address, owner


def _domain(forms: Sequence[Any]) -> Space:
    """The space whose sites, slices and precision a kernel with these arguments runs over."""
    reaches = [form for form in forms if isinstance(form, Reach)]
    spaces = [form for form in forms if isinstance(form, Space)]
    spaces += [space.on(stencil.centres(space.parity)) for space, stencil in reaches]
    domain = max(spaces, key=lambda space: space.ls or 0).in_precision(max(space.bits for space in spaces))
    for space in spaces:
        if (
            space.lattice is not domain.lattice
            or space.parity is not domain.parity
            or space.ls not in (None, domain.ls)
        ):
            raise ValueError("a kernel's fields must be on the same sites of the same lattice")
    if any(reach.space.bits != domain.bits for reach in reaches):
        raise ValueError("a kernel reads neighbours in its own precision")
    return domain


def _site_order(halos: Sequence[Halo]) -> tuple[Block, int]:
    """The sites in the order of work, and how many come first as they need a ghost from none of the `halos`."""
    first, *others = every = list(dict.fromkeys(halo.tables for halo in halos))
    if not others:
        return first.order, first.connections.interior
    on_boundary = np.zeros(first.order.bytes.size // 4, bool)
    for tables in every:
        on_boundary[tables.order.bytes.view(np.int32)[tables.connections.interior :]] = True
    return table(interior_first(on_boundary, halos[0].space.layout)), int((~on_boundary).sum())


def _signature(form: Any) -> Hashable:
    """What the trace depends on."""
    if isinstance(form, Reach):
        return _signature(form.space), len(form.stencil.offsets), form.stencil.projection
    return (form.kind, form.count, form.vector, form.ls is None) if isinstance(form, Space) else form


def _view(forms: Sequence[Any], position: int, domain: Space, site: Int, s: Int) -> object:
    """What the body sees of one argument."""
    form, vector, slices = forms[position], domain.vector, word(len(forms))
    if form is float:
        return word(position).spread_double(vector)
    if form is Word:
        return word(position)
    space = form.space if isinstance(form, Reach) else form
    turn = s if domain.ls and space.ls is None else None
    if space.ls is None:
        s, slices = Int.of(0), Int.of(1)
    if isinstance(form, Reach):
        first = len(forms) + 3 + 4 * sum(isinstance(earlier, Reach) for earlier in forms[:position])
        words = [word(number) for number in (position, *range(first, first + 4))]
        return Around(space, form.stencil, site, s, slices, words)
    # A single-precision vector may hold the sites of several double-precision ones.
    parts = space.vector.lanes // vector.lanes
    offset = ((site // parts * slices + s) * (space.reals * parts) + site % parts) * (space.vector.bytes // parts)
    return Site(space, vector, word(position) + offset, s, turn)


def _effort(forms: Sequence[Any], domain: Space, program: Program) -> int:
    """Each field passes through the cache once, however many of the neighbours and slices read it."""
    spaces = [form.space if isinstance(form, Reach) else form for form in forms if isinstance(form, Reach | Space)]
    moved = sum(s.count * (s.kind.SIZE + s.kind.OMITTED) * s.bits // 8 * (s.ls or 1) for s in spaces)
    slices = domain.ls or 1
    return domain.lattice.cost(program.operations, domain.bits, moved // slices) * domain.half_slices


class Compiled(NamedTuple):
    """A program, whether it leaves terms to be summed, and the `surroundings` in which it was traced."""

    program: Program
    has_sum: bool
    surroundings: Surroundings | None


class Programs:
    """The compiled forms of one body. Lattices with the same vector types share them."""

    def __init__(self, body: Callable[..., Real | None]) -> None:
        self._body = body
        self._compiled: dict[Hashable, Compiled] = {}

    def get(self, domain: Space, forms: Sequence[Any], options: Options) -> Compiled:
        key, has_sum = (*map(_signature, forms), *options.items()), False

        def trace() -> None:
            nonlocal has_sum
            slices, order, terms = (word(len(forms) + number) for number in range(3))
            site = Memory(order).entry(INDEX) if any(isinstance(form, Reach) for form in forms) else INDEX
            for s in loop(slices) if domain.ls else [Int.of(0)]:
                term = self._body(*(_view(forms, at, domain, site, s) for at in range(len(forms))), **options)
                if term is not None:
                    has_sum = True
                    Memory(terms).store((site * slices + s) * (8 * domain.vector.lanes), term.rounded(64))

        known = self._compiled.get(key)
        if not known or (known.surroundings and known.surroundings.changed()):
            program = Program(self._body.__name__, trace)
            self._compiled[key] = Compiled(program, has_sum, surroundings(self._body, *options.values()))
        return self._compiled[key]


class Launch:
    """A kernel made ready for arguments of given forms on one lattice."""

    def __init__(self, programs: Programs, forms: Sequence[Any], options: Options, make_halos: MakeHalos) -> None:
        self.domain = domain = _domain(forms)
        self.program, self.has_sum, self.surroundings = programs.get(domain, forms, options)
        self.effort = _effort(forms, domain, self.program)
        self.pack = struct.Struct("".join("d" if form is float else "Q" for form in forms)).pack_into
        reaches = {position: form for position, form in enumerate(forms) if isinstance(form, Reach)}
        self.halos = dict(zip(reaches, make_halos([*reaches.values()]), strict=True))

        sites, slices, _, lanes = domain.shape
        self.terms = allocate(8 * sites * slices * lanes * self.has_sum)
        self._order: Block | None
        self._order, self.interior = _site_order([*self.halos.values()]) if reaches else (None, sites)
        self.words = [*[0] * len(forms), slices, self._order.address if self._order else 0, self.terms.address]
        for halo in self.halos.values():
            self.words += [sites, halo.ghosts.address, halo.tables.neighbours.address, halo.tables.lane_orders.address]
        self.direct, self.spare = Call(self), list[Call]()


class Call:
    """The steps of one launch. Its `work` sends the halos, does the interior, receives and does the boundary."""

    def __init__(self, launch: Launch) -> None:
        domain, self.words = launch.domain, Words(launch.words)
        sites, slices = domain.shape[:2]
        self._transfers = [halo.transfer(self.words.address + 8 * at) for at, halo in launch.halos.items()]

        def over(begin: int, end: int) -> list[Step]:
            return [launch.program.step(self.words, begin, end, domain.lattice.team, slices)] if end > begin else []

        progress = [step for transfer in self._transfers for step in transfer.progress]
        operations = launch.interior * slices * launch.program.operations / domain.lattice.threads
        pieces = 1 + min(int(operations / _BETWEEN_CALLS), _MOST_CALLS) * bool(progress)
        ends = [launch.interior * piece // pieces for piece in range(pieces + 1)]
        self.work = [step for transfer in self._transfers for step in transfer.start] + over(*ends[:2])
        self.work += [step for piece in pairwise(ends[1:]) for step in progress + over(*piece)]
        self.work += [step for transfer in self._transfers for step in transfer.finish] + over(launch.interior, sites)
        self.work.append(counting_step(domain.lattice.effort, launch.effort))
        count = 0 if domain.is_copy else launch.terms.bytes.size // 8
        self.sum = Sum(domain.lattice.world, launch.terms.address, count) if launch.has_sum else None
        self.result = self.sum.result if self.sum else ctypes.c_double()
        self.run = Routine(self.work + (self.sum.steps if self.sum else [])).run
