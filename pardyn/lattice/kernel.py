"""`@kernel`: site algebra, written for one site, run on every site of the lattice.

| the caller passes        | the body sees                                                            |
|--------------------------|--------------------------------------------------------------------------|
| a `Field`                | a `Site`                                                                 |
| `field.around(stencil)`  | an `Around`; its halo travels while the interior sites are worked on     |
| a number                 | a `Real`                                                                 |
| `Word(n)`                | an `Int`                                                                 |
| a keyword argument       | that value itself, while tracing; each value gives a kernel of its own   |

The body works in the highest precision among its fields, and converts the others as it reads and writes them. If any
field has slices, it runs for each slice in turn. If it returns a `Real`, the call returns the exact global sum.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import update_wrapper
from typing import Any, NamedTuple

import numpy as np

from pardyn.lattice.halo import Halo
from pardyn.lattice.lattice import Space
from pardyn.lattice.memory import allocate
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import Stencil
from pardyn.lattice.sums import Sums
from pardyn.simd.program import Program
from pardyn.simd.values import INDEX, Int, Memory, Real, loop, word


class Argument:
    """One 64-bit `word` for the kernel, and the `form` that tells how to trace it."""

    __slots__ = ("form", "word")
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


class Neighbours(Argument):
    def __init__(self, space: Space, stencil: Stencil, address: int, owner: object) -> None:
        self.form, self.word, self._owner = Reach(space, stencil), address, owner


class Kernel:
    def __init__(self, body: Callable[..., Real | None]) -> None:
        self.body = body
        self.programs: dict[Hashable, tuple[Program, bool]] = {}
        update_wrapper(self, body)

    def __call__(self, first: Argument, *others: Argument | float, **options: Hashable) -> Any:
        forms, words = [first.form], list[int | float]((first.word,))
        for argument in others:
            if isinstance(argument, Argument):
                forms.append(argument.form)
                words.append(argument.word)
            else:
                forms.append(float)
                words.append(argument)
        key = (self, *forms, *options.items())
        kept = (first.form.space if isinstance(first, Neighbours) else first.form).lattice.kept
        launch = kept.get(key)
        if launch is None:
            launch = kept[key] = _Launch(self, forms, options)
        return launch(words)


kernel = Kernel


def _domain(forms: Sequence[Any]) -> Space:
    """The space whose sites, slices and precision a kernel with these arguments runs over."""
    reaches = [form for form in forms if isinstance(form, Reach)]
    spaces = [form for form in forms if isinstance(form, Space)]
    spaces += [space.on(stencil.centres(space.parity)) for space, stencil in reaches]
    domain = max(spaces, key=lambda space: (space.ls or 0, space.bits))
    domain = domain.in_precision(max(space.bits for space in spaces))
    for space in spaces:
        if (
            space.lattice is not domain.lattice
            or space.parity is not domain.parity
            or space.ls not in (None, domain.ls)
        ):
            raise ValueError("a kernel's fields must be on the same sites of the same lattice")
    if any(reach.space.bits != domain.bits or reach.stencil is not reaches[0].stencil for reach in reaches):
        raise ValueError("a kernel reads neighbours through one stencil, and in its own precision")
    return domain


def _signature(form: Any) -> Hashable:
    """What the trace depends on; lattices with equal signatures share a compiled kernel."""
    if isinstance(form, Reach):
        return _signature(form.space), len(form.stencil.offsets)
    return (form.kind, form.count, form.vector, form.ls is None) if isinstance(form, Space) else form


class _Launch:
    """A kernel, made ready for arguments of given forms on one lattice.

    Its words are the arguments, then (slices, site order, terms of the sum), then four for each halo.
    """

    def __init__(self, kernel: Kernel, forms: Sequence[Any], options: dict[str, Hashable]) -> None:
        domain = _domain(forms)
        lattice, (self._sites, slices, _, lanes) = domain.lattice, domain.shape
        reaches = [(position, form) for position, form in enumerate(forms) if isinstance(form, Reach)]
        halos = [
            (position, lattice.keep((Halo, reach, nth), lambda reach=reach: Halo(*reach)))  # type: ignore[misc]
            for nth, (position, reach) in enumerate(reaches)
        ]

        signature = (*map(_signature, forms), *options.items())
        if signature not in kernel.programs:
            kernel.programs[signature] = _compile(kernel.body, domain, forms, options)
        self._program, has_sum = kernel.programs[signature]

        self._terms = allocate(8 * self._sites * slices * lanes if has_sum else 0)
        terms = self._terms.bytes.view(np.float64)[: 0 if domain.is_copy else None]
        self._sum = Sums(lattice.world, [terms], domain.bits) if has_sum else None
        self._words = [slices, halos[0][1].tables.order.address if halos else 0, self._terms.address]
        for _, halo in halos:
            tables = halo.tables
            self._words += [self._sites, halo.ghosts.address, tables.neighbours.address, tables.lane_orders.address]
        self._travelling = [(position, halo) for position, halo in halos if halo.has_peers]
        self._interior = halos[0][1].tables.connections.interior if halos else self._sites
        self._threads, self._slices = lattice.threads, slices

    def __call__(self, words: list[Any]) -> float | None:
        words += self._words
        for position, halo in self._travelling:
            halo.start(words[position])
        self._program.run(words, 0, self._interior, self._threads, self._slices)
        if self._travelling:
            for position, halo in self._travelling:
                halo.finish(words[position])
            self._program.run(words, self._interior, self._sites, self._threads, self._slices)
        return self._sum()[0] if self._sum else None


def _compile(
    body: Callable[..., Real | None], domain: Space, forms: Sequence[Any], options: dict[str, Hashable]
) -> tuple[Program, bool]:
    """The program, and whether it leaves terms to be summed."""
    vector, has_sum = domain.vector, False
    halos = [position for position, form in enumerate(forms) if isinstance(form, Reach)]

    def view(position: int, form: Any, site: Int, s: Int, slices: Int) -> object:
        if form is float:
            return word(position).spread_double(vector)
        if form is Word:
            return word(position)
        space = form.space if isinstance(form, Reach) else form
        if space.ls is None:
            s, slices = Int.of(0), Int.of(1)
        if isinstance(form, Reach):
            first = len(forms) + 3 + 4 * halos.index(position)
            words = [word(number) for number in (position, *range(first, first + 4))]
            return Around(space, len(form.stencil.offsets), site, s, slices, words)
        # A single-precision vector may hold the sites of several double-precision ones.
        parts = space.vector.lanes // vector.lanes
        offset = ((site // parts * slices + s) * (space.reals * parts) + site % parts) * (space.vector.bytes // parts)
        return Site(space, vector, word(position) + offset, s)

    def trace() -> None:
        nonlocal has_sum
        slices, order, terms = (word(len(forms) + number) for number in range(3))
        site = Memory(order).entry(INDEX) if halos else INDEX
        for s in loop(slices) if domain.ls else [Int.of(0)]:
            term = body(*(view(position, form, site, s, slices) for position, form in enumerate(forms)), **options)
            if term is not None:
                has_sum = True
                Memory(terms).store((site * slices + s) * (8 * vector.lanes), term.rounded(64))

    layout = "".join("d" if form is float else "Q" for form in forms) + "Q" * (3 + 4 * len(halos))
    return Program(body.__name__, layout, trace), has_sum
