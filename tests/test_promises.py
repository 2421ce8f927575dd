"""What release 0440644 stored opens whole and resumes, and what was written against it runs. Public names only.

`make test` needs no git: it uses what the release left in tests/release/, which `python -m tests.test_promises` writes.
`make validate` takes the release itself from git, or from the folder PARDYN_RELEASE_DIR, and fails if it has neither.
"""

import csv
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests import test_docs
from tests.launch import ROOT, cli, python

RELEASE = "0440644"
KEPT = ROOT / "tests" / "release"
EXAMPLES = [
    "clover", "domain-wall", "generalised", "mixed", "overlap", "pure-gauge", "r-algorithm", "roots", "staggered",
    "timescales", "wilson",
]  # fmt: skip
# Their rectangle or clover forces, or their multishift solves, round differently today.
# A solve may then stop one iteration apart, which with a force tolerance of 10⁻⁶ moves a five-dimensional δH by 3·10⁻⁵.
ROUND_OTHERWISE = dict.fromkeys(["clover", "mixed", "overlap", "pure-gauge", "roots", "staggered", "timescales"], 1e-5)
ROUND_OTHERWISE["domain-wall"] = 1e-4
KEPT_EXAMPLES = ("domain-wall", "generalised", "staggered")
TOPICS = [
    "adding-an-action", "approximations", "architecture", "batch-jobs", "chiral-fermions", "commands", "diagnose",
    "first-ensemble", "gauge-files", "markov", "measurements", "python", "report", "rhmc", "run-file", "shadow",
    "tuning",
]  # fmt: skip
PAGES = ["README.md", *(f"docs/{topic}.md" for topic in TOPICS)]
STOPPED, RESUMED, COUNTS = 3, 5, ("iterations", "applications")
COMMANDS = {
    "report": ["report", "run"],
    "measure": ["measure", "run/checkpoint.h5", "--with", "run.toml", "--threads", "1"],
    "info": ["info", "run/checkpoint.h5", "run/configs/000002.h5"],
}
LOAD = """
import pardyn
def plain(value):
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    return [value.real.tolist(), value.imag.tolist()] if value.dtype.kind == "c" else value.tolist()
found = plain(pardyn.load("run"))
"""
INTERFACE = """
import contextlib, inspect, io, re, runpy, sys, pardyn
def parameters(thing):
    try:
        given = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return {}
    plain = (bool, int, float, str, type(None))
    return {
        p.name: f"{n if p.kind < p.VAR_POSITIONAL else 'keyword'} {p.default if isinstance(p.default, plain) else ''}"
        for n, p in enumerate(given)
    }
def options(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        arguments, sys.argv = sys.argv, ["pardyn", command, "--help"]
        try:
            runpy.run_module("pardyn", run_name="__main__")
        finally:
            sys.argv = arguments
    return dict.fromkeys(re.findall("--[a-z-]*[a-z]", text.getvalue().partition("Options:")[2]), True)
found = {name: parameters(getattr(pardyn, name)) for name in pardyn.__all__}
for command in "example run measure report tune diagnose info convert bench approx".split():
    found[f"pardyn {command}"] = options(command)
"""


def unpack(folder):
    if given := os.environ.get("PARDYN_RELEASE_DIR"):
        return Path(given).absolute()
    done = subprocess.run(
        ["sh", "-c", f'git archive --output "$0/tar" {RELEASE} && tar -xf "$0/tar" -C "$0"', folder],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, (
        f"commit {RELEASE} is not at hand ({done.stderr.strip()}). In a shallow clone, run `git fetch --unshallow`; "
        "without git, set PARDYN_RELEASE_DIR to a folder with that release's source."
    )
    return folder


class Release:
    """Its own cache keeps today's kernels and approximations out of what it computes."""

    def __init__(self, source, cache):
        self.source, self._environment = source, {"PYTHONPATH": str(source), "PARDYN_CACHE_DIR": str(cache)}
        assert Path(self.found("import pardyn; found = pardyn.__file__", cache)).is_relative_to(source)

    def found(self, script, folder):
        script += "\nimport json; print(json.dumps(found))"
        return python("-c", script, env=self._environment, cwd=folder).json()

    def command(self, folder, *arguments):
        return python("-m", "pardyn", *arguments, "--json", env=self._environment, cwd=folder).json()

    def record(self, name, folder, *settings):
        """The example's `run.toml`, its `run` so far, what the release says of that, and how it carries on."""
        text = (self.source / "pardyn" / "examples" / f"{name}.toml").read_text()
        (folder / "run.toml").write_text(text)
        settings = ["hmc.save_every=2", "hmc.thermalisation=1", *["measure.every=2"] * ("[measure]" in text), *settings]
        self.command(folder, *run_to(STOPPED, "run", settings))
        said = {key: self.command(folder, *arguments) for key, arguments in COMMANDS.items()}
        said |= {"load": self.found(LOAD, folder), "settings": settings}
        shutil.copytree(folder / "run", folder / "resumed")
        self.command(folder, *run_to(RESUMED, "resumed", settings))
        (folder / "said.json").write_text(json.dumps(said | {"chain": chain(folder / "resumed")}) + "\n")
        shutil.rmtree(folder / "resumed")
        (folder / "run" / "report.html").unlink()


def run_to(trajectories, out, settings):
    settings = [*settings, f"hmc.trajectories={trajectories}"]
    return ["run", "run.toml", "--out", out, "--threads", "1", *(f"--set={setting}" for setting in settings)]


def found_today(script):
    exec(script, names := {})
    return json.loads(json.dumps(names["found"]))


def chain(folder):
    """Every record but the timings, and the state in the checkpoint as its sums with random weights."""

    def number(cell):
        return float(cell) if cell[-1:].isdigit() and cell[0] in "-0123456789" else cell

    found = {}
    for path in sorted(folder.glob("*.csv")):
        rows = csv.DictReader(path.read_text().splitlines())
        found[path.name] = [{key: number(cell) for key, cell in row.items() if key != "seconds"} for row in rows]
    for path in folder.glob("measurements.jsonl"):
        found[path.name] = [json.loads(line) for line in path.read_text().splitlines()]
    with h5py.File(folder / "checkpoint.h5") as file:
        for name, dataset in file.items():
            values = dataset[...].view(float).ravel()
            found[name] = float(np.sum(values * np.random.RandomState(1).uniform(-1, 1, values.size)))
    return found


def assert_holds(new, old, tolerance=0.0, where=""):
    """`new` has all that `old` has, and may have more keys."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key in old:
            assert_holds(new[key], old[key], tolerance, f"{where}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for number, item in enumerate(old):
            assert_holds(new[number], item, tolerance, f"{where}/{number}")
    elif isinstance(old, float) and re.search(r"/applications[./]", where) and "costs" not in where:
        # A measurement's count of its work includes the check of each solution: one product in some hundreds.
        assert new == pytest.approx(old, rel=max(tolerance, 0.01)), where
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=tolerance, nan_ok=True), where
    elif re.fullmatch(r"(\d+|keyword) ", str(old)):  # a parameter without a default, which may gain one
        assert new.startswith(old), where
    else:
        assert new == old, where


def without(found, keys):
    if isinstance(found, dict):
        return {key: without(item, keys) for key, item in found.items() if key not in keys}
    return [without(item, keys) for item in found] if isinstance(found, list) else found


def assert_opens_and_resumes(tolerance, ignored=(), rounding=None):
    """In a folder that `Release.record` filled."""
    said = without(json.loads(Path("said.json").read_text()), ignored)
    today = {key: cli(*arguments, "--json").json() for key, arguments in COMMANDS.items()}
    if not tolerance:
        # The default solver may choose another method than the release's CG, which must still give the same bits.
        assert_holds(today["measure"], said["measure"], 1e-11)
        today["measure"] = cli(*COMMANDS["measure"], "--set", "measure.solver=cg", "--json").json()
    assert said["report"].keys() <= today["report"].keys()
    said["report"].pop("findings")  # sentences for people, which may be reworded
    assert cli(*run_to(RESUMED, shutil.copytree("run", "resumed"), said.pop("settings"))).status == 0
    assert len(said["chain"]["history.csv"]) == RESUMED
    resumed, expected = chain(Path("resumed")), said.pop("chain")
    assert_holds(today | {"load": found_today(LOAD)}, said, tolerance)
    if rounding:  # only what is computed anew may differ
        assert_holds(resumed["history.csv"][:STOPPED], expected["history.csv"][:STOPPED])
        expected, tolerance = without(expected, COUNTS), rounding
    assert_holds(resumed, expected, tolerance)


def test_every_name_argument_default_and_option_of_the_release_is_there():
    assert_holds(found_today(INTERFACE), json.loads((KEPT / "interface.json").read_text()))


@pytest.mark.parametrize("name", KEPT_EXAMPLES)
def test_a_kept_run_of_the_release_opens_and_resumes(name, tmp_path, monkeypatch):
    """It was made on another processor, whose rounding and so whose counts of iterations may differ."""
    monkeypatch.chdir(shutil.copytree(KEPT / name, tmp_path / name))
    assert_opens_and_resumes(1e-5, ignored=COUNTS)


@pytest.fixture(scope="module")
def release(tmp_path_factory, pytestconfig):
    return Release(unpack(tmp_path_factory.mktemp("release")), pytestconfig.cache.mkdir(f"pardyn-{RELEASE}"))


@pytest.mark.validate
def test_the_lists_here_are_the_whole_of_the_release(release, tmp_path):
    assert sorted(release.command(tmp_path, "example")) == EXAMPLES
    pages = [release.source / "README.md", *sorted(release.source.glob("docs/*.md"))]
    scripted = [page for page in pages if any(test_docs.blocks(page, kind) for kind in ("sh", "python", "toml"))]
    assert scripted == [release.source / page for page in PAGES]
    assert release.found(INTERFACE, tmp_path) == json.loads((KEPT / "interface.json").read_text())


@pytest.mark.validate
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_run_of_the_release_opens_and_resumes(release, name, tmp_path, monkeypatch):
    release.record(name, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert_opens_and_resumes(0.0, rounding=ROUND_OTHERWISE.get(name))


@pytest.mark.validate
@pytest.mark.parametrize("page", PAGES)
def test_the_scripts_of_the_release_s_manual_run(release, page, tmp_path, monkeypatch):
    test_docs.test_examples_run(release.source / page, tmp_path, monkeypatch)


def keep(scratch):
    release = Release(unpack(scratch), scratch)
    for name in KEPT_EXAMPLES:
        (KEPT / name).mkdir(parents=True)
        release.record(name, KEPT / name, "lattice.shape=2,2,2,4")
        for path in ("checkpoint.previous.h5", "jobs.jsonl", ".lock"):  # a run needs none, and one names the host
            (KEPT / name / "run" / path).unlink()
    (KEPT / "interface.json").write_text(json.dumps(release.found(INTERFACE, scratch), indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        keep(Path(scratch))
