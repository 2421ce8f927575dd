"""Noticing that a host has gone silent, which MPI does only after many minutes, or never.

Each rank holds an idle TCP connection to the first rank of the next host. The systems at its two ends probe it,
whatever the ranks are doing, so only a dead host or network breaks it. News of that travels along all of them, and
ends each rank.
"""

import os
import secrets
import selectors
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from pardyn._errors import InputError

VARIABLE = "PARDYN_HOST_TIMEOUT"
_USUAL, _LONGEST = 30, 86_400  # seconds
_OPEN_MPI = ("prterun", "prted", "mpirun", "mpiexec", "orterun", "orted")
_PROBES, _TO_CONNECT, _TOKEN_BYTES = 10, 5.0, 16


class Address(NamedTuple):
    host: str
    port: int
    token: bytes


def timeout() -> int:
    text = os.environ.get(VARIABLE, "").strip() or str(_USUAL)
    if not text.isdecimal() or int(text) > _LONGEST:
        raise InputError(f"{VARIABLE}: {text!r} is no time. Give whole seconds up to a day, or 0 to watch no hosts.")
    return int(text)


def _probed(line: socket.socket, seconds: int) -> socket.socket:
    probes = min(_PROBES, seconds)
    line.settimeout(None)
    line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (("IDLE", seconds // probes), ("INTVL", seconds // probes), ("CNT", probes)):
        if hasattr(socket, f"TCP_KEEP{name}"):
            line.setsockopt(socket.IPPROTO_TCP, getattr(socket, f"TCP_KEEP{name}"), value)
    return line


def _connect(address: Address) -> socket.socket | None:
    with suppress(OSError):
        line = socket.create_connection(address[:2], _TO_CONNECT)
        line.sendall(address.token)
        return line
    return None


def _accepted(server: socket.socket, token: bytes, count: int) -> list[socket.socket]:
    """The connections that show the `token`. They are all waiting by now."""
    lines = list[socket.socket]()
    server.settimeout(_TO_CONNECT)
    with suppress(OSError):
        while len(lines) < count:
            line, _ = server.accept()
            line.settimeout(_TO_CONNECT)
            with suppress(OSError):
                if secrets.compare_digest(line.recv(_TOKEN_BYTES), token):
                    lines.append(line)
                    continue
            line.close()
    return lines


def watch_hosts(rank: int, nodes: Sequence[int], gather_all: Callable[[Any], list[Any]], seconds: int) -> None:
    """`nodes` has for each rank the first rank of its host. The ports are open only during this call."""
    firsts = sorted(set(nodes))
    following = dict(zip(firsts, [*firsts[1:], firsts[0]], strict=True))
    with ExitStack() as stack:
        server, mine = None, None
        if rank in following:
            with suppress(OSError):
                server = stack.enter_context(socket.create_server(("", 0), backlog=len(nodes)))
                mine = Address(socket.gethostname(), server.getsockname()[1], secrets.token_bytes(_TOKEN_BYTES))
        address = gather_all(mine)[following[nodes[rank]]]
        onward = _connect(address) if address else None
        connected = gather_all(onward is not None)
        callers = sum(done for done, node in zip(connected, nodes, strict=True) if following[node] == rank)
        lines = _accepted(server, mine.token, callers) if server and mine else []
    if not all(connected) and rank == 0:
        warnings.warn(
            "some hosts of this job cannot reach each other over TCP by their names, so only the launcher can notice "
            f"if one is lost. Set {VARIABLE}=0 to go without that watch.",
            stacklevel=1,
        )
    name = address.host if address and rank in following else None
    arguments = [_probed(line, seconds) for line in [*lines, *filter(None, [onward])]], onward, name, seconds
    threading.Thread(target=_watch, args=arguments, name="pardyn-lifeline", daemon=True).start()


def _watch(lines: list[socket.socket], onward: socket.socket | None, name: str | None, seconds: int) -> None:
    """A line that is closed in good order is a rank that has ended, which the launcher knows of."""
    with selectors.DefaultSelector() as selector:
        for line in lines:
            selector.register(line, selectors.EVENT_READ, line)
        while selector.get_map():
            line = selector.select()[0][0].data
            try:
                if line.recv(1):
                    _end(lines)
            except ConnectionResetError:
                pass
            except OSError:
                if line is onward:  # only the host before the lost one tells of it, and the news comes round
                    _tell(name, seconds)
                    _end(lines)
            selector.unregister(line)


def _tell(name: str | None, seconds: int) -> None:
    if name:
        print(
            f"pardyn: error: the host {name} has not answered for {seconds} s, so this job ends. "
            "Start it again on working hosts, and it goes on from its last checkpoint.",
            file=sys.stderr,
            flush=True,
        )
    time.sleep(1.0 if name else 3.0)  # for the launcher to pass that on


def _end(lines: list[socket.socket]) -> None:
    """At once, as the main thread is waiting inside MPI. Open MPI's launcher would wait for the lost host too."""
    for line in lines:
        with suppress(OSError):
            line.send(b"!")
    with suppress(OSError):
        launcher = os.getppid()
        while launcher > 1 and Path(f"/proc/{launcher}/comm").read_text().strip() not in _OPEN_MPI:
            launcher = int(Path(f"/proc/{launcher}/stat").read_text().rpartition(")")[2].split()[1])
        if launcher > 1 and "OMPI_COMM_WORLD_RANK" in os.environ:
            os.kill(launcher, signal.SIGKILL)
    os._exit(1)
