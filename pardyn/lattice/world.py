"""The ranks of this job. A process that no MPI launcher started is a world of one, and loads no MPI library."""

import atexit
import ctypes
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import cache, cached_property, lru_cache, partial
from math import inf
from types import TracebackType
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from pardyn._errors import InputError, PardynError
from pardyn.lattice import lifeline
from pardyn.lattice.lapack import on_one_thread
from pardyn.lattice.library import library_name, start_mpi
from pardyn.lattice.machine import cores, cpu_quota
from pardyn.simd.program import Step

if TYPE_CHECKING:
    from numpy.typing import NDArray

T = TypeVar("T")
Message = tuple[int, "NDArray[Any]"]  # a peer's rank and a buffer
Parts = tuple[int, int, int]  # the addresses of a buffer, and of 32-bit tables of each peer's bytes and their offset

_PATIENCE = 2.0  # seconds that a failing rank waits for the others to fail too
_DELIVERY = 0.5  # and for the launcher to pass its message on, before the abort


class Exchange:
    """A fixed set of non-blocking messages: the steps that `start` all of them, and those that `wait` for them.

    Most libraries move a long message to another node only while they are being called, which `progress` does.
    """

    def __init__(self) -> None:
        self.start, self.progress, self.wait = list[Step](), list[Step](), list[Step]()


class World:
    """One rank on its own, and what can be built on `gather_all` for any number of them."""

    rank, size, on_this_node = 0, 1, 1
    nodes: Sequence[int] = (0,)  # for each rank, the first rank of its node
    library: str | None = None  # of MPI
    seconds_to_start = 0.0

    def gather_all(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value]

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value

    def add_up(self, mine: int, total: int, count: int) -> list[Step]:
        """The steps that add the 64-bit integers at address `mine` over all ranks, into `total`."""
        return []

    def add_up_meanwhile(self, mine: int, total: int, count: int) -> Exchange:
        """The same, while this rank goes on with other work."""
        return Exchange()

    def exchange(self, sends: Sequence[Message], receives: Sequence[Message]) -> Exchange:
        return Exchange()

    def rearranged(self, places: Sequence[int | None]) -> "World | None":
        """The world in which each of these ranks has the number in `places`. One that has none is left out."""
        return self

    def rest(self) -> None:
        """Wait for all ranks, without using the core."""

    def all_to_all(self, stride: int, outgoing: Parts, incoming: Parts) -> list[Step]:
        """The steps that trade one part with each of the ranks whose number equals this one's modulo `stride`."""
        return []

    def _affinities(self) -> list[set[str]]:
        return [cores()]

    def fail(self, show: Callable[[], None], status: int) -> NoReturn:
        """End every rank with `status`. One rank calls `show`, whether all of them failed or only this one."""
        show()
        raise SystemExit(status)

    def on_root(self, task: Callable[[], T]) -> T:
        """Run `task` on rank 0 alone. Every rank gets its result, or its `PardynError`.

        All that LAPACK or BLAS computes for the chain goes through here, as their rounding differs between nodes.
        """
        with on_one_thread():
            outcome = _attempt(task) if self.rank == 0 else None
        return _unwrap(self.broadcast(outcome))

    def once(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """`function(*arguments)` from `on_root`, which is remembered.

        Each world has its own memory, so that what one rank does on its own cannot make it miss where others hit.
        """
        result: T = self._remembered(function, *arguments)
        return result

    @cached_property
    def _remembered(self) -> Callable[..., Any]:
        return lru_cache(maxsize=256)(lambda function, *arguments: self.on_root(partial(function, *arguments)))

    def on_all(self, task: Callable[[], T]) -> T:
        """Run `task`, which must not communicate, on every rank. A `PardynError` on one is raised on all."""
        outcome = _attempt(task)
        for error in self.gather_all(outcome if isinstance(outcome, PardynError) else None):
            _unwrap(error)
        return _unwrap(outcome)

    def agree(self, what: str, value: object) -> None:
        """Refuse unless all ranks were given the same. A rank whose `value` is None has no opinion."""
        given = [(rank, found) for rank, found in enumerate(self.gather_all(value)) if found is not None]
        for rank, found in given:
            if found != given[0][1]:
                raise InputError(
                    f"ranks {given[0][0]} and {rank} were given different {what}, but the ranks of a job work on one "
                    "lattice together. Give all the same, or start a job for each."
                )

    def own_cores(self) -> int:
        """The physical cores that this rank has to itself; those that ranks share are divided among them."""
        users = Counter(core for allowed in self._affinities() for core in allowed)
        return max(1, int(min(sum(1 / users[core] for core in cores()), cpu_quota() / self.on_this_node) + 1e-9))


def _attempt(task: Callable[[], T]) -> T | PardynError:
    try:
        return task()
    except PardynError as error:
        return error


def _unwrap(outcome: T | PardynError | None) -> T:
    if isinstance(outcome, PardynError):
        raise outcome
    return outcome  # type: ignore[return-value]


@cache
def _c_function(mpi: Any, name: str) -> int:
    """The address of a function of the MPI library that mpi4py has loaded, for compiled code to call."""
    return int(ctypes.cast(ctypes.CDLL(mpi.__file__)[name], ctypes.c_void_p).value or 0)


def _handle(thing: Any) -> int:
    """As a step's signed argument. MPICH's handles may be negative, which mpi4py gives as huge numbers."""
    return ctypes.c_int64(thing.handle).value


class _PersistentExchange(Exchange):
    def __init__(self, mpi: Any, requests: list[Any], unused: list[Any], leaves_node: bool) -> None:
        self._requests, self._unused = requests, unused
        handle = ctypes.c_uint32 if mpi._sizeof(mpi.Request) == 4 else ctypes.c_uint64
        self._handles = (handle * len(requests))(*(request.handle for request in requests))
        self._statuses = ctypes.create_string_buffer(len(requests) * mpi._sizeof(mpi.Status))
        handles, statuses = ctypes.addressof(self._handles), ctypes.addressof(self._statuses)
        self.start = [(_c_function(mpi, "MPI_Startall"), len(requests), handles)]
        self.wait = [(_c_function(mpi, "MPI_Waitall"), len(requests), handles, statuses)]
        self._done = ctypes.c_int()
        test = _c_function(mpi, "MPI_Testall"), len(requests), handles, ctypes.addressof(self._done), statuses
        self.progress = [test] * leaves_node

    def __del__(self) -> None:
        self._unused += self._requests  # to be freed later, as the garbage collector runs in any thread


class _Reduction(Exchange):
    def __init__(self, mpi: Any, arguments: Sequence[int]) -> None:
        super().__init__()
        self._request, self._status = ctypes.c_uint64(), ctypes.create_string_buffer(mpi._sizeof(mpi.Status))
        request = ctypes.addressof(self._request)
        self.start = [(_c_function(mpi, "MPI_Iallreduce"), *arguments, request)]
        self.wait = [(_c_function(mpi, "MPI_Wait"), request, ctypes.addressof(self._status))]


class _MpiWorld(World):
    def __init__(self, mpi: Any, comm: Any) -> None:
        self._mpi, self._comm = mpi, comm
        self._comm.Set_errhandler(mpi.ERRORS_ARE_FATAL)  # compiled code looks at no return value
        # Of its own, because the other ranks may be inside any operation on the main one.
        self._failures = comm.Dup()
        self._node = self._comm.Split_type(mpi.COMM_TYPE_SHARED)
        self.on_this_node, self.nodes = self._node.size, comm.allgather(self._node.bcast(comm.rank))
        self._rearranged: dict[Hashable, World | None] = {}
        self._lines: dict[int, Any] = {}
        self._unused: list[Any] = []
        atexit.register(self._free_unused)
        self.rank, self.size, self.library = self._comm.rank, self._comm.size, library_name(mpi)
        self._any_thread = mpi.Query_thread() >= mpi.THREAD_SERIALIZED

    def _free_unused(self) -> None:
        while self._unused and not self._mpi.Is_finalized():
            self._unused.pop().Free()

    def _check_thread(self) -> None:
        if not self._any_thread and not self._mpi.Is_thread_main():
            self._any_thread = True
            warnings.warn(
                "MPI was started for one thread, and is called from another. Set MPI4PY_RC_THREAD_LEVEL=serialized.",
                stacklevel=1,
            )

    def gather_all(self, value: T) -> list[T]:
        self._check_thread()
        return list(self._comm.allgather(value))

    def broadcast(self, value: T) -> T:
        self._check_thread()
        received: T = self._comm.bcast(value)
        return received

    def _summing(self) -> tuple[int, int, int]:
        self._check_thread()
        return _handle(self._mpi.INT64_T), _handle(self._mpi.SUM), _handle(self._comm)

    def add_up(self, mine: int, total: int, count: int) -> list[Step]:
        return [(_c_function(self._mpi, "MPI_Allreduce"), mine, total, count, *self._summing())]

    def add_up_meanwhile(self, mine: int, total: int, count: int) -> Exchange:
        return _Reduction(self._mpi, (mine, total, count, *self._summing()))

    def rearranged(self, places: Sequence[int | None]) -> World | None:
        if (key := tuple(places)) == tuple(range(self.size)):
            return self
        if key not in self._rearranged:
            place = places[self.rank]
            comm = self._comm.Split(self._mpi.UNDEFINED if place is None else 0, place or 0)
            self._rearranged[key] = None if place is None else _MpiWorld(self._mpi, comm) if comm.size > 1 else World()
        return self._rearranged[key]

    def rest(self) -> None:
        _arrives(self._comm.Ibarrier(), inf, pause=0.02)

    def exchange(self, sends: Sequence[Message], receives: Sequence[Message]) -> Exchange:
        self._free_unused()
        # No tags: every rank starts its exchanges in the same order, and each has one message for a peer.
        requests = [self._comm.Recv_init(buffer, peer, 0) for peer, buffer in receives]
        requests += [self._comm.Send_init(buffer, peer, 0) for peer, buffer in sends]
        leaves_node = any(self.nodes[peer] != self.nodes[self.rank] for peer, _ in [*sends, *receives])
        return _PersistentExchange(self._mpi, requests, self._unused, leaves_node) if requests else Exchange()

    def all_to_all(self, stride: int, outgoing: Parts, incoming: Parts) -> list[Step]:
        if stride not in self._lines:
            self._lines[stride] = self._comm.Split(self.rank % stride, self.rank)
        byte, line = _handle(self._mpi.BYTE), _handle(self._lines[stride])
        return [(_c_function(self._mpi, "MPI_Alltoallv"), *outgoing, byte, *incoming, byte, line)]

    def _affinities(self) -> list[set[str]]:
        return list(self._node.allgather(cores()))

    def fail(self, show: Callable[[], None], status: int) -> NoReturn:
        if _arrives(self._failures.Ibarrier(), _PATIENCE, pause=0.001):
            if self.rank == 0:
                show()
                sys.stderr.flush()
            self._failures.Barrier()  # the launcher kills rank 0 as soon as another rank exits
            raise SystemExit(status)
        show()
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(_DELIVERY)
        self._mpi.COMM_WORLD.Abort(status)
        raise SystemExit(status)


def _arrives(request: Any, seconds: float, pause: float) -> bool:
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
    return True


@cache
def world() -> World:
    """The ranks that were started together with this one."""
    began, mpi = time.monotonic(), start_mpi()
    if not mpi:
        return World()
    ranks = _MpiWorld(mpi, mpi.COMM_WORLD.Dup())
    _end_all_on_exception(ranks)
    if ranks.on_this_node < ranks.size and (seconds := ranks.on_root(lifeline.timeout)):
        lifeline.watch_hosts(ranks.rank, ranks.nodes, ranks.gather_all, seconds)
    ranks.seconds_to_start = time.monotonic() - began
    return ranks


def _end_all_on_exception(ranks: World) -> None:
    """Otherwise the other ranks would wait for ever."""
    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        ranks.fail(lambda: show(kind, error, traceback), 1)

    sys.excepthook = hook
