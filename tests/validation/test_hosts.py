"""Jobs across hosts that talk over TCP. The hosts are network namespaces, which need root."""

import os
import subprocess
import time

import pytest

from bench.hosts import hosts, missing
from tests.ensemble.test_same_chain import RUN
from tests.launch import ANYWHERE, BIN, chain, history, wait_for

pytestmark = [pytest.mark.validate, pytest.mark.skipif(bool(missing()), reason=f"needs {missing()}")]


@pytest.fixture(scope="module", params=["cg", "pipelined-cg"])
def run_file(tmp_path_factory, request):
    path = tmp_path_factory.mktemp("hosts") / "run.toml"
    strange = f'[[fermion]]\nname = "s"\nflavours = 1\nmass = 1.2\nsolver = "{request.param}"\n'
    text = RUN.replace("[hmc]", f'solver = "{request.param}"\n{strange}[hmc]').replace('["q"]', '["q", "s"]')
    path.write_text(text)
    return path


def begin(network, run_file, out, **layout):
    """Its messages go to a file, as a lost host would hold a pipe open."""
    words = network.mpirun(BIN / "pardyn", "run", run_file, "--out", out, "--threads", 1, **layout)
    with (network.folder / "errors").open("w") as errors:
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": errors}
        return subprocess.Popen(words, env=os.environ | ANYWHERE, **streams)


def outcome(network, job, seconds=120):
    return job.wait(seconds), (network.folder / "errors").read_text()


@pytest.mark.parametrize("layout", [{}, {"each": 2, "options": ["--map-by", "node"]}], ids=["2 ranks", "4, dealt"])
def test_the_chain_across_two_hosts_is_that_of_one_rank(run_file, out, on_one_rank, layout):
    with hosts(2) as network:
        assert outcome(network, begin(network, run_file, out, **layout)) == (0, "")
    assert chain(out) == on_one_rank


@pytest.mark.parametrize("run_file", ["cg"], indirect=True)
@pytest.mark.parametrize("count", [2, 4])
def test_losing_a_host_ends_the_job_within_a_minute_and_it_resumes(run_file, out, on_one_rank, count):
    with hosts(count) as network:
        job = begin(network, run_file, out)
        wait_for((out / "configs" / "000002.h5").exists, job)
        network.cut_off("host1")
        lost, (status, errors) = time.monotonic(), outcome(network, job, seconds=60)
        print(f"the job on {count} hosts ended {time.monotonic() - lost:.0f} s after one was lost")
        assert status != 0
        assert errors.count("pardyn: error: the host host1 has not answered") == 1, errors
        assert 2 <= len(history(out)) < 4
        network.clear("host1")
        network.reconnect("host1")
        assert outcome(network, begin(network, run_file, out))[0] == 0
    assert chain(out) == on_one_rank
