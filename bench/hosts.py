"""Several hosts on this machine: network namespaces with names of their own, joined by TCP through a slow switch.

    python bench/hosts.py [--hosts N] [--delay MS] [--bandwidth BYTES_A_SECOND] -- COMMAND

It runs the command under Open MPI with one rank on each host. It needs root, iproute2, and for a delay or a bandwidth
Debian's vde-switch and vde-wirefilter, which work in whole milliseconds. Nothing leaves the namespaces.
"""

import argparse
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

MPIRUN = Path(sys.executable).with_name("mpirun")
SUBNET = "10.77.0"
# In place of ssh. A host has its own name, its own table of names, and a core.
AGENT = """#!/bin/sh
host=$1; shift
exec ip netns exec {prefix}-$host unshare --uts --mount taskset -c $((${{host#host}} % $(nproc --all))) sh -c \\
  'hostname $0 && mount --bind {folder}/hosts /etc/hosts && eval "$1"' $host "$*"
"""


def missing():
    """What this machine lacks, or None."""
    absent = [tool for tool in ("ip", "unshare", "vde_switch", "wirefilter") if not shutil.which(tool)]
    return "root" if os.geteuid() else ", ".join(absent) or None


class Hosts:
    def __init__(self, count, folder):
        self.names, self.folder = [f"host{k}" for k in range(count)], Path(folder)
        self._prefix = f"pardyn{os.getpid()}"
        self.made = []

    def _ip(self, place, words):
        subprocess.run(["ip", "-n", f"{self._prefix}-{place}", *words.split()], check=True)

    def _namespace(self, place):
        subprocess.run(["ip", "netns", "add", f"{self._prefix}-{place}"], check=True)
        self.made.append(place)
        self._ip(place, "link set lo up")

    def connect(self, delay, bandwidth):
        """Every host but the first has the `delay` on its link, each way."""
        self._namespace("switch")
        self._ip("switch", "link add core up type bridge")
        for k, name in enumerate(self.names):
            self._namespace(name)
            self._ip("switch", f"link add {name} up type veth peer name eth0 netns {self._prefix}-{name}")
            self._ip(name, f"address add {SUBNET}.{k + 1}/24 dev eth0")
            self._ip(name, "link set eth0 up")
            bridge = self._slow_link(k, delay, bandwidth) if k and (delay or bandwidth) else "core"
            self._ip("switch", f"link set {name} master {bridge}")
        table = "".join(f"{SUBNET}.{k + 1} {name}\n" for k, name in enumerate(self.names))
        (self.folder / "hosts").write_text(f"127.0.0.1 localhost\n{table}")
        (self.folder / "agent").write_text(AGENT.format(prefix=self._prefix, folder=self.folder))
        (self.folder / "agent").chmod(0o755)

    def _slow_link(self, k, delay, bandwidth):
        """The relays come before the ranks, which never sleep."""
        self._ip("switch", f"link add edge{k} up type bridge")
        for tap, bridge in ((f"near{k}", f"edge{k}"), (f"far{k}", "core")):
            self._ip("switch", f"tuntap add {tap} mode tap")
            self._ip("switch", f"link set {tap} master {bridge} txqueuelen 10000 up")
        hub, limits = self.folder / f"hub{k}", f"-d {delay}" + (f" -b {bandwidth:.0f}" if bandwidth else "")
        relays = f"vde_switch --daemon --hub --tap near{k} --sock {hub} && "
        relays += f"setsid -f sh -c 'sleep infinity | wirefilter -v {hub}:tap://far{k} {limits}'"
        first = ["chrt", "--fifo", "1"] * (not subprocess.call(["chrt", "--fifo", "1", "true"]))
        silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        subprocess.run(
            ["ip", "netns", "exec", f"{self._prefix}-switch", *first, "sh", "-c", relays], check=True, **silent
        )
        time.sleep(0.5)
        return f"edge{k}"

    def mpirun(self, *command, each=1, options=()):
        """The words that run a `command`, with so many ranks on `each` host."""
        agent, hosts = self.folder / "agent", ",".join(f"{name}:{each}" for name in self.names)
        settings = {"plm_ssh_agent": agent, "plm_ssh_no_tree_spawn": 1}
        words = [MPIRUN, "--allow-run-as-root", "--host", hosts, "-n", each * len(self.names), "--bind-to", "none"]
        words += [word for pair in settings.items() for word in ("--prtemca", *pair)]
        words += ["--mca", "pml", "ob1", "--mca", "btl", "self,sm,tcp", *options, *command]
        return [str(agent), self.names[0], shlex.join(map(str, words))]

    def cut_off(self, name):
        """As if it had lost power: no packet passes, and nobody is told."""
        self._ip("switch", f"link set {name} nomaster")

    def reconnect(self, name):
        self._ip("switch", f"link set {name} master core")

    def processes(self, place):
        listed = subprocess.run(["ip", "netns", "pids", f"{self._prefix}-{place}"], capture_output=True, check=True)
        return [int(pid) for pid in listed.stdout.split()]

    def clear(self, place):
        for pid in self.processes(place):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def remove(self):
        for place in self.made:
            self.clear(place)
            subprocess.run(["ip", "netns", "delete", f"{self._prefix}-{place}"], check=True)


@contextmanager
def hosts(count=2, delay=0, bandwidth=None):
    with tempfile.TemporaryDirectory() as folder:
        made = Hosts(count, folder)
        try:
            made.connect(delay, bandwidth)
            yield made
        finally:
            made.remove()


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("--hosts", type=int, default=2)
    options.add_argument("--delay", type=int, default=0)
    options.add_argument("--bandwidth", type=float)
    options.add_argument("command", nargs="+")
    arguments = options.parse_args()
    if lacking := missing():
        options.error(f"it needs {lacking}")
    with hosts(arguments.hosts, arguments.delay, arguments.bandwidth) as network:
        sys.exit(subprocess.call(network.mpirun(*arguments.command)))
