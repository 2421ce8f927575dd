"""What this process has of its node: cores, cache and memory. None of it changes a result."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CPUS, _GROUPS = Path("/sys/devices/system/cpu"), Path("/sys/fs/cgroup")
_USUAL_CACHE = 4 << 20


def cores() -> set[str]:
    """A name for each physical core that this process may run on."""
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    siblings = (_CPUS / f"cpu{cpu}/topology/thread_siblings_list" for cpu in cpus)
    return {path.read_text() if path.exists() else str(path) for path in siblings}


@cache
def cache_per_core() -> float:
    """The bytes of the largest cache, divided among the cores that share it."""

    def cpus(mask: Path) -> int:
        return int(mask.read_text().replace(",", ""), 16).bit_count()

    with suppress(OSError, ValueError):
        sizes = {path.parent: int(path.read_text().strip("K\n")) << 10 for path in _CPUS.glob("cpu0/cache/*/size")}
        largest = max(sizes, key=sizes.__getitem__)
        return sizes[largest] * cpus(_CPUS / "cpu0/topology/thread_siblings") / cpus(largest / "shared_cpu_map")
    return _USUAL_CACHE


def memory() -> int:
    """The bytes installed, or fewer where a batch system or a container limits the control group."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents) if controller in ("", "memory") else ():
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"{_GROUPS}/{controller}/{folder}/{name}").read_text()))
    return min(limits)
