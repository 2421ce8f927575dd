"""Two ranks on this host stand for two hosts. `validation/test_hosts.py` cuts a real connection."""

import socket

import pytest

from pardyn import InputError
from pardyn.lattice import lifeline
from tests.launch import python

SILENT_HOST = """
import socket, time
from pardyn.lattice import lifeline
from pardyn.lattice.world import world
socket.gethostname = lambda: "localhost"
def silent(line, size):
    raise TimeoutError
ranks = world()
lifeline._watch, watch = lambda *arguments: arguments_.extend(arguments), lifeline._watch
arguments_ = []
lifeline.watch_hosts(ranks.rank, [0, 1], ranks.gather_all, 30)
time.sleep(0.1)
lines, onward = arguments_[:2]
assert len(lines) == 2 and all(line.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE) for line in lines)
if ranks.rank == 0:
    socket.socket.recv = silent
else:
    lines[0].shutdown(socket.SHUT_WR)
watch(*arguments_)
time.sleep(100)
"""


def test_a_silent_host_ends_every_rank_with_one_message():
    outcome = python("-c", SILENT_HOST, ranks=2)
    assert outcome.status != 0
    assert outcome.err.count("pardyn: error: the host localhost has not answered for 30 s") == 1, outcome.err


def test_only_callers_with_the_token_are_kept():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = lifeline.Address(*server.getsockname(), b"0123456789abcdef")
        with lifeline._connect(address._replace(token=b"x" * 16)) as stranger, lifeline._connect(address) as rank:
            (line,) = lifeline._accepted(server, address.token, 1)
            with line:
                assert (line.getpeername(), stranger.recv(1)) == (rank.getsockname(), b"")


@pytest.mark.parametrize(("text", "seconds"), [("", 30), (" 120 ", 120), ("0", 0), ("1m", None), ("-1", None)])
def test_the_timeout(monkeypatch, text, seconds):
    monkeypatch.setenv(lifeline.VARIABLE, text)
    if seconds is None:
        with pytest.raises(InputError, match="whole seconds"):
            lifeline.timeout()
    else:
        assert lifeline.timeout() == seconds
