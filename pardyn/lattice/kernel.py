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
It is traced again when a global, or anything else in its `Surroundings`, has changed.
"""

import ctypes
import struct
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, update_wrapper
from typing import Any

from pardyn._errors import InputError
from pardyn.lattice.halo import shared_halos
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.launch import Argument, Call, Launch, MakeHalos, Programs
from pardyn.lattice.sums import Sums
from pardyn.lattice.work import copying_step, counting_step
from pardyn.simd.program import Routine, Step
from pardyn.simd.values import Real

_recording: ContextVar["Recording | None"] = ContextVar("recording", default=None)


class Kernel:
    def __init__(self, body: Callable[..., Real | None]) -> None:
        self._programs = Programs(body)
        update_wrapper(self, body)

    def _prepare(self, arguments: Sequence[Any], options: dict[str, Hashable]) -> tuple[Launch, list[Any]]:
        forms: list[Any] = []
        words = []
        for argument in arguments:
            is_number = not isinstance(argument, Argument)
            forms.append(float if is_number else argument.form)
            words.append(argument if is_number else argument.word)
        key, (kept, make_halos) = (self, *forms, *options.items()), self._home(forms)
        launch = kept.get(key)
        if launch is None or (launch.surroundings and launch.surroundings.changed()):
            launch = kept[key] = Launch(self._programs, forms, options, make_halos)
        return launch, words

    def _home(self, forms: Sequence[Any]) -> tuple[dict[Hashable, Launch], MakeHalos]:
        """Where its launches are kept, and where they get their halos."""
        return forms[0].lattice.kept, shared_halos

    def __call__(self, *arguments: Argument | float, **options: Hashable) -> Any:
        launch, words = self._prepare(arguments, options)
        if recording := _recording.get():
            bound = Bound(launch, words, arguments)
            recording.add(bound.call.work, bound, bound.call.sum)
            return bound.call.result
        call = launch.direct
        launch.pack(call.words.buffer, 0, *words)
        call.run()
        return call.result.value if launch.has_sum else None

    def bind(self, *fields: Argument, numbers: int, **options: Hashable) -> "Bound":
        """This kernel with all but its last `numbers` arguments fixed: quicker to call again and again."""
        return Bound(*self._prepare([*fields, *[0.0] * numbers], options), fields, numbers)


kernel = Kernel


class Bound:
    """A call with arguments of its own, which it keeps alive."""

    def __init__(self, launch: Launch, words: list[Any], arguments: object, numbers: int = 0) -> None:
        self._launch, self._arguments = launch, arguments
        self.call: Call = launch.spare.pop() if launch.spare else Call(launch)
        launch.pack(self.call.words.buffer, 0, *words)
        self._pack, self._offset = struct.Struct("d" * numbers).pack_into, 8 * (len(words) - numbers)

    def __call__(self, *numbers: float) -> float:
        """Run, and return the kernel's sum if it has one."""
        call, surroundings = self.call, self._launch.surroundings
        if surroundings and surroundings.changed():
            raise InputError("a value that this kernel reads has changed since `bind`. Bind it again.")
        self._pack(call.words.buffer, self._offset, *numbers)
        call.run()
        return call.result.value

    def before(self, recording: "Recording") -> Callable[..., float]:
        """Like this call, but it also runs the `recording`, while its own sum is on its way."""
        total = self.call.sum
        assert total
        begin, end = Routine(self.call.work + total.begin).run, Routine(total.end).run

        def both(*numbers: float) -> float:
            self._pack(self.call.words.buffer, self._offset, *numbers)
            begin()
            recording.run()
            end()
            return self.call.result.value

        return both

    def __del__(self) -> None:
        if hasattr(self, "call"):
            self._launch.spare.append(self.call)


class Recording:
    """The kernel calls that `function` makes, with their halos and sums, to be repeated without the interpreter.

    Nothing runs until `run` does. Each sum comes back as a cell, whose `value` is set by each run, so `function` cannot
    compute with one, and the kernels that follow a sum need not wait for it. Its `result` and all of its temporary
    fields stay in place for as long as the recording lives, or its `run`.
    """

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self._steps, self._owners, self._stages = list[Step](), list[object](), list[Callable[[], None]]()
        self._ends, self._unsent = list[Step](), list[Sums]()
        with _recorded_in(self):
            self.result = function(*arguments)
        last = self._stage()
        self.run = partial(_in_turn, [*self._stages, last]) if self._stages else last

    def add(self, steps: Sequence[Step], owner: object, total: Sums | None = None) -> None:
        """`total` is the sum of terms that the steps leave."""
        for earlier in self._unsent:
            self._steps += earlier.begin
            self._ends += earlier.end
        self._steps += steps
        self._unsent = [total] if total else []
        self._owners.append(owner)

    def add_python(self, function: Callable[[], None]) -> None:
        self._stages += [self._stage(), function]
        self._steps = []

    def _stage(self) -> Callable[[], None]:
        """With all its sums complete. The last has nothing to hide behind, and a blocking one is then quicker."""
        self._steps += [step for total in self._unsent for step in total.steps] + self._ends
        self._ends, self._unsent = [], []
        return Routine(self._steps, self._owners).run


def _in_turn(stages: Sequence[Callable[[], None]]) -> None:
    for stage in stages:
        stage()


def interpret(function: Callable[[], None]) -> None:
    """Call `function` now, or in each run of the present `Recording`. It may do anything, at the interpreter's cost."""
    if recording := _recording.get():
        recording.add_python(function)
    else:
        function()


def is_recording() -> bool:
    return _recording.get() is not None


def play(steps: Sequence[Step], owner: object) -> None:
    """Run `steps` now, or record them. `owner` keeps alive the memory that they point to."""
    if recording := _recording.get():
        recording.add(steps, owner)
    else:
        Routine(steps).run()


def count(counter: ctypes.c_int64, amount: int) -> None:
    """Add to `counter` now, or each time that the present `Recording` runs."""
    if is_recording():
        play([counting_step(counter, amount)], counter)
    else:
        counter.value += amount


@contextmanager
def uncounted(lattice: Lattice) -> Iterator[None]:
    """For kernels that only some jobs need: they add nothing to `lattice.work`."""
    before = ctypes.c_int64()
    play([copying_step(before, lattice.effort)], before)
    yield
    play([copying_step(lattice.effort, before)], before)


@contextmanager
def _recorded_in(recording: Recording | None) -> Iterator[None]:
    token = _recording.set(recording)
    try:
        yield
    finally:
        _recording.reset(token)


def unrecorded() -> Any:
    """A context for work that is done on first use: it runs at once, and is no part of a `Recording`."""
    return _recorded_in(None)
