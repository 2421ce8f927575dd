"""The scripts of `make bench` are never run by the tests, so at least what they import must be there."""

import ast
import importlib
import runpy

import pytest

from tests.launch import ROOT

FOLDER = ROOT / "bench"


@pytest.mark.parametrize("script", sorted(FOLDER.glob("*.py")), ids=lambda path: path.name)
def test_what_a_script_imports_exists(script, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    imports = [node for node in ast.walk(ast.parse(script.read_text())) if isinstance(node, ast.ImportFrom)]
    wanted = [(node.module, alias.name) for node in imports for alias in node.names]
    assert wanted
    for module, name in wanted:
        assert hasattr(importlib.__import__(module, fromlist=[name]), name), (module, name)


def test_the_record_shows_a_slowdown(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    slower = runpy.run_path(str(FOLDER / "record.py"))["slower"]
    assert slower({"hop": 1.3, "force": 1.2, "new": 9.0}, {"hop": 1.0, "force": 1.0}) == ["hop"]
