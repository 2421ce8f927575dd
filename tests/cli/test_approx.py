"""The `approx` command."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest

from pardyn.cli.main import main

PAPER = "--power -1/2 --interval 0.003 1 --degree 3"


@pytest.fixture
def approx(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PARDYN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def run(arguments, *more):
        main(["approx", *arguments.split(), *map(str, more)])
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("power", ["-1/2", "-0.5"])
def test_json_for_a_power(approx, power):
    fit = json.loads(approx(f"--power {power} --interval 0.003 1 --degree 3 --json").out)
    assert fit["constant"] == pytest.approx(0.3904603901, abs=1e-9)
    assert fit["residues"] == pytest.approx([0.0511093775, 0.1408286237, 0.5964845033], abs=1e-9)
    assert fit["shifts"] == pytest.approx([0.0012779193, 0.0286165446, 0.4105999719], abs=1e-9)
    assert fit["error"] == pytest.approx(1.27397e-3, rel=1e-5)


@pytest.mark.parametrize("arguments", ["zolotarev --tolerance 1e-5", "tanh --degree 9", "tanh --degree 8 --root 0.1"])
def test_json_for_the_sign(approx, arguments):
    fit, x = json.loads(approx(f"--sign {arguments} --interval 0.01 1 --json").out), np.geomspace(0.01, 1, 1000)
    values = x * (fit["constant"] + sum(p / (x**2 + d) for p, d in zip(fit["residues"], fit["shifts"], strict=True)))
    assert abs(values - 1).max() == pytest.approx(fit["error"], rel=1e-6)


@pytest.mark.parametrize("arguments", [PAPER, "--sign zolotarev --interval 0.01 1 --degree 5"])
def test_text_has_every_digit_and_a_plot_has_labels(approx, arguments, tmp_path):
    fit = json.loads(approx(arguments, "--json").out)
    words = approx(arguments, "--plot", tmp_path / "error.svg").out.split()
    assert {repr(number) for number in (fit["constant"], *fit["residues"], *fit["shifts"])} <= set(words)
    picture = (tmp_path / "error.svg").read_text("utf-8")
    assert "<!-- x -->" in picture
    assert f"±{fit['error']:.4g}" in picture


def test_a_needless_degree_is_lowered_with_a_warning(approx):
    out, err = approx("--power 1/4 --interval 1 2 --degree 50 --json")
    assert f"warning: degree: {len(json.loads(out)['shifts'])} is used" in err


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ("--interval 0.1 1 --degree 3", "power, sign"),
        (f"{PAPER} --sign tanh", "power, sign"),
        (f"{PAPER} --tolerance 1e-3", "degree, tolerance"),
        (f"{PAPER} --root 1", "root"),
        *((f"--power {power} --interval 0.1 1 --degree 3", "power") for power in ("half", "1/0", "3/2", "1e999999999")),
        ("--power 1/2 --interval -1 1 --degree 3", "interval"),
        ("--power 1/2 --interval 0.1 inf --degree 3", "interval"),
        ("--power 1/2 --interval 0.1 1 --tolerance 1e-40", "tolerance"),
        ("--sign step --interval 0.1 1 --degree 3", "sign"),
        *(
            (f"{PAPER} --plot {{}}/{name}", "plot")
            for name in ("missing/error.png", "error.txt", "folder.png", "link.png")
        ),
    ],
)
def test_bad_input(approx, capsys, tmp_path, arguments, key):
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "link.png").symlink_to(tmp_path / "missing" / "error.png")
    with pytest.raises(SystemExit) as stop:
        approx("", *(word.format(tmp_path) for word in arguments.split()))
    out, err = capsys.readouterr()
    assert (stop.value.code, out) == (2, "")
    assert err.startswith(f"pardyn: error: {key}: ")


def test_help_loads_no_numerics():
    command = [sys.executable, "-X", "importtime", "-m", "pardyn", "approx", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert "Example: pardyn approx" in result.stdout
    assert not any(name in result.stderr for name in ("mpmath", "gmpy2", "matplotlib"))
