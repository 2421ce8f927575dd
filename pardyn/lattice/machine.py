"""What this process has of its node: cores, cache and memory. None of it changes a result."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from math import inf
from pathlib import Path

_CPUS, _GROUPS = Path("/sys/devices/system/cpu"), Path("/sys/fs/cgroup")
_STATISTICS = Path("/proc/stat")
_BINDING = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")
_USUAL_CACHE = 4 << 20


def _affinity(thread: int = 0) -> set[int]:
    return os.sched_getaffinity(thread) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


_FIRST_AFFINITY = _affinity()


def cpus() -> set[int]:
    """Those that this process may run on. An OpenMP that binds its threads leaves the main one only one of them."""
    allowed = _affinity()
    if any(os.environ.get(name, "").lower() not in ("", "false") for name in _BINDING):
        allowed |= _FIRST_AFFINITY
        for thread in Path("/proc/self/task").glob("*"):
            with suppress(OSError):
                allowed |= _affinity(int(thread.name))
    return allowed


@contextmanager
def on_cpus(wanted: set[int]) -> Iterator[None]:
    """All threads of this process run on those of these that the system allows."""

    def move(to: set[int]) -> None:
        for thread in Path("/proc/self/task").glob("*"):
            with suppress(OSError):
                os.sched_setaffinity(int(thread.name), to)

    before = cpus()
    move(wanted)
    try:
        yield
    finally:
        move(before)


def cores() -> set[str]:
    """A name for each physical core that this process may run on."""
    siblings = (_CPUS / f"cpu{cpu}/topology/thread_siblings_list" for cpu in cpus())
    return {path.read_text() if path.exists() else str(path) for path in siblings}


def idle_seconds(allowed: set[int]) -> float | None:
    """The time that these CPUs have had nothing to do, if the system counts it."""
    with suppress(OSError, ValueError, IndexError):
        names = {f"cpu{cpu}" for cpu in allowed}
        lines = (line.split() for line in _STATISTICS.read_text().partition("\nintr")[0].splitlines())
        ticks = [int(line[4]) + int(line[5]) for line in lines if line[0] in names]  # idle, and waiting for a disk
        if len(ticks) == len(names) and any(ticks):
            return sum(ticks) / os.sysconf("SC_CLK_TCK")
    return None


@cache
def cache_per_core() -> float:
    """The bytes of the largest cache, divided among the cores that share it."""

    def count(mask: Path) -> int:
        return int(mask.read_text().replace(",", ""), 16).bit_count()

    with suppress(OSError, ValueError):
        sizes = {path.parent: int(path.read_text().strip("K\n")) << 10 for path in _CPUS.glob("cpu0/cache/*/size")}
        largest = max(sizes, key=sizes.__getitem__)
        return sizes[largest] * count(_CPUS / "cpu0/topology/thread_siblings") / count(largest / "shared_cpu_map")
    return _USUAL_CACHE


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, in both versions of the interface."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                yield from (Path(f"{_GROUPS}/{controllers}/{folder}") for folder in (group, *Path(group).parents))


def memory() -> int:
    """The bytes installed, or fewer where a batch system or a container limits the control group."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder, name in product(_control_groups("memory"), ("memory.max", "memory.limit_in_bytes")):
        with suppress(OSError, ValueError):
            limits.append(int((folder / name).read_text()))
    return min(limits)


def cpu_quota() -> float:
    """The CPUs' worth of time that a container may use, however many it sees."""
    limits = [inf]
    for folder, names in product(_control_groups("cpu"), (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
            limits.append(quota / period if quota > 0 else inf)
    return min(limits)
