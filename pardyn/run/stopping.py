"""Ending a job between two trajectories: at the batch system's signal, or ahead of its time limit."""

import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from time import monotonic

from pardyn._errors import InputError
from pardyn.lattice.world import world

_CAUTION = 1.5  # the next trajectory may take this much longer than any so far
_CLOCK = re.compile(r"(?:(\d{1,9})-)?(\d{1,9}):([0-5]?\d):([0-5]?\d)")
_AMOUNT = re.compile(r"(\d{1,9}\.?\d{0,9}) ?([smhd]?)")
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def parse_walltime(text: str) -> float:
    """In seconds. Two fields are refused, as batch systems disagree on whether 12:00 is hours or minutes."""
    written, seconds = text.strip().lower(), 0.0
    if clock := _CLOCK.fullmatch(written):
        seconds = sum(int(count or 0) * unit for count, unit in zip(clock.groups(), _SECONDS.values(), strict=True))
    elif amount := _AMOUNT.fullmatch(written):
        seconds = float(amount[1]) * _SECONDS[amount[2] or "s"]
    if not seconds:
        raise InputError(f"--walltime {text}: is no length of time. Write it like 12:00:00, 1-00:00:00, 90m or 3600s.")
    return seconds


class Stopper:
    """The `walltime` counts from now. Only when a job stops depends on it, never the chain."""

    def __init__(self, walltime: float = inf) -> None:
        self._deadline, self._signal = monotonic() + walltime, ""
        self._asked: float | None = None
        self._rounds, self._longest = 0, 0.0

    @contextmanager
    def listening(self) -> Iterator[None]:
        def note(number: int, _: object) -> None:
            self._signal = signal.Signals(number).name

        numbers = (signal.SIGTERM, signal.SIGUSR1) if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def reason(self, closing: float) -> str | None:
        """Why all ranks should stop before another trajectory, if `closing` the job takes so many seconds."""
        now = monotonic()
        if self._asked is not None:
            self._rounds += 1  # the first compiles, so it is forgotten once there is a second
            self._longest = max(now - self._asked, self._longest if self._rounds > 2 else 0.0)
        self._asked = now
        late = self._rounds and now + _CAUTION * (self._longest + closing) > self._deadline
        return next(filter(None, world().gather_all(self._signal or ("walltime" if late else ""))), None)
