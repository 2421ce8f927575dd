"""The manual's examples run, and its reference pages name all that there is."""

import os
import re
import subprocess

import pytest

import pardyn
from pardyn.run.table import Table
from tests.launch import ANYWHERE, ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for script in blocks(page, "sh"):
        done = subprocess.run(["sh", "-ec", script], env=os.environ | ANYWHERE, capture_output=True, timeout=400)
        assert done.returncode == 0, done.stderr
    names = {}
    for script in blocks(page, "python"):
        exec(script, names)
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert cli("run", "example.toml", "--dry-run").status == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / file if file else page).read_text(), re.MULTILINE)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings)]


def test_every_public_name_exists_and_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    for name in pardyn.__all__:
        assert getattr(pardyn, name)
        assert re.search(rf"`(pardyn\.)?{name}\b", text), name


def test_every_key_is_documented():
    import pardyn.run.schema  # noqa: F401

    text = (ROOT / "docs" / "run-file.md").read_text()
    for key in (key for table in Table.__subclasses__() for key in table.known_keys()):
        assert re.search(rf"`{key}`|{key}\]", text), key
