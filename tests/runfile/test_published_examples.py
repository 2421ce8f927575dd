"""The examples that are named for published ensembles. `test_commands.py` runs each of them."""

import re
import tomllib

import pytest

from tests.launch import ROOT

TEXTS = {path.stem: path.read_text() for path in (ROOT / "pardyn" / "examples").glob("*.toml")}


def test_the_page_lists_just_those_that_are_too_large_to_run_as_they_are():
    listed = re.findall(r"^\| `(.*?)`", (ROOT / "docs" / "ensembles.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(name for name, text in TEXTS.items() if "--set lattice.shape" in text)


def test_the_clover_coefficient_of_cls_is_that_of_bulava_and_schaefer():
    run = tomllib.loads(TEXTS["cls-h101"])
    g2 = 6 / run["gauge"]["beta"]
    csw = (1 - 0.1921 * g2 - 0.1378 * g2**2 + 0.0717 * g2**3) / (1 - 0.3881 * g2)
    assert [one["csw"] for one in run["fermion"]] == pytest.approx([csw] * 2, abs=5e-7)
