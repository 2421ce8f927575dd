"""The paper's studies run at their quick size, on the public API alone."""

import ast
import json
import re
import runpy
import sys

import pytest

import pardyn
from tests.launch import ROOT, long, python

FOLDER = ROOT / "bench" / "studies"
STUDIES = re.search("^STUDIES := (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1].split()


@pytest.mark.filterwarnings("ignore:series")  # these are too short for errors
@pytest.mark.parametrize("name", STUDIES)
def test_quick_size(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--jobs", "1", "--out", str(tmp_path)])
    runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    assert json.loads((tmp_path / f"{name}-quick" / f"{name}.json").read_text())
    assert (tmp_path / f"{name}-quick" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert f"figures/{name}.png" in (ROOT / "docs" / "studies.md").read_text()


@pytest.mark.parametrize(("name", "tasks"), [("error_curves", 2), long("liapunov", 3)])
def test_a_study_resumes_to_the_same_numbers(name, tasks, tmp_path):
    command, folder = (FOLDER / f"{name}.py", "--quick", "--out", tmp_path, "--jobs"), tmp_path / f"{name}-quick"
    assert python(*command, 2).out.count("done:") == tasks
    numbers = (folder / f"{name}.json").read_text()
    next(folder.glob("*-*.json")).unlink()
    assert python(*command, 1).out.count("done:") == 1
    assert (folder / f"{name}.json").read_text() == numbers


def test_only_public_names_are_used():
    for node in (node for path in FOLDER.glob("*.py") for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "pardyn":
            assert node.attr in pardyn.__all__
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not re.search(r"from pardyn|pardyn\.", ast.unparse(node))
