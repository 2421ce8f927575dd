import pytest

from pardyn.cli import output
from pardyn.tuning.scaling import advice
from tests.launch import cli, pardyn_process, refused


def test_the_table_and_the_picture(tmp_path):
    arguments = "bench", "--json", "--shape=4,4,4,8", "--seconds=0.001", "--threads=1", f"--plot={tmp_path}/scaling.png"
    found = pardyn_process(*arguments, ranks=2).json()
    rows = [(row["series"], row["shape"][3], row["ranks"][3], row["solver"]) for row in found["scaling"]]
    assert rows[:6] == [
        ("strong", 8, 1, "cg"), ("strong", 8, 2, "cg"), ("weak", 4, 1, "cg"), ("weak", 8, 2, "cg"),
        ("same cores", 8, 2, "cg"), ("same cores", 8, 2, "pipelined-cg"),
    ]  # fmt: skip
    one, two, half, whole = (row["seconds"] for row in found["scaling"][:4])
    assert [row["efficiency"] for row in found["scaling"][:4]] == pytest.approx([1, one / two / 2, 1, half / whole])
    assert found["recommended"]["ranks"] * found["recommended"]["threads"] == 2
    assert "On these cores, use" in "\n".join(output.bench(found))
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")


def test_one_rank_has_no_picture(tmp_path):
    assert refused(cli("bench", "--plot", tmp_path / "scaling.png"), "--plot", "mpirun")


@pytest.mark.parametrize(("seconds", "expected"), [(0.99, (8, 1, "cg")), (0.9, (2, 4, "pipelined-cg"))])
def test_only_a_clear_gain_is_recommended(seconds, expected):
    strong = [{"series": "strong", "cores": n, "efficiency": share} for n, share in ((2, 1), (4, 0.8), (8, 0.6))]
    uses = [
        {"series": "same cores", "ranks": [1, 2, 2, 2, 1], "threads": 1, "solver": "cg", "seconds": 1.0},
        {"series": "same cores", "ranks": [1, 1, 1, 2, 1], "threads": 4, "solver": "pipelined-cg", "seconds": seconds},
    ]
    assert tuple(advice(strong + uses).values()) == (*expected, 4)
