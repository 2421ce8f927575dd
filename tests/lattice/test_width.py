import pytest

import pardyn
from pardyn.lattice import width
from pardyn.lattice.lattice import DOUBLE


@pytest.fixture
def timed(tmp_path, monkeypatch):
    """The width that a new process chooses on a processor with 512 bits, given the seconds at 512 and at 256."""
    monkeypatch.setenv("PARDYN_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv(width.VARIABLE, raising=False)
    monkeypatch.setattr(width, "widest_bytes", lambda: 64)

    def forget():
        width._remembered.cache_clear()
        width._measured.cache_clear()

    def choose(*seconds):
        forget()
        monkeypatch.setattr(width, "seconds", lambda widths: dict(zip(widths, seconds, strict=True)))
        return width.fastest()

    yield choose
    forget()


@pytest.mark.parametrize(("seconds", "expected"), [((1.0, 1.5), 64), ((1.0, 0.99), 64), ((1.0, 0.85), 32)])
def test_the_faster_width_is_chosen_and_remembered(timed, seconds, expected):
    assert timed(*seconds) == expected
    assert timed() == expected  # with nothing to time


def test_a_damaged_or_unwritable_cache_is_measured_again(timed, tmp_path, monkeypatch):
    assert timed(1.0, 0.5) == 32
    next(tmp_path.glob("**/bytes")).write_text("wide")
    assert timed(1.0, 2.0) == 64
    monkeypatch.setenv("PARDYN_CACHE_DIR", str(next(tmp_path.glob("**/bytes")) / "below a file"))
    assert timed(1.0, 0.5) == 32


def test_the_variable_chooses_or_is_refused(monkeypatch):
    monkeypatch.setenv(width.VARIABLE, " 128 ")
    assert pardyn.Lattice((4, 4, 4, 4)).layout(DOUBLE).lanes == 2
    monkeypatch.setenv(width.VARIABLE, "1024")
    with pytest.raises(pardyn.InputError, match=r"PARDYN_VECTOR_BITS.*128"):
        pardyn.Lattice((4, 4, 4, 4)).layout(DOUBLE)
