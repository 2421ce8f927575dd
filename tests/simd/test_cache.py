import pytest

from tests.launch import finish, long, python, start

CALLEE = "def change(x):\n    return x + {}\n"
SCRIPT = """
import ctypes
from callee import change
from pardyn.simd.program import Program, Routine, Words
from pardyn.simd.memory import Memory
from pardyn.simd.values import Vector
from pardyn.simd.memory import word

def body():
    cell = Memory(word(0))
    cell.store(0, change(cell.load(0, Vector(64, 1))))

value = ctypes.c_double(1.0)
program, words = Program("probe", body), Words([ctypes.addressof(value)])
Routine([program.step(words, 0, 1)]).run()
print(value.value, "loaded" if program._loop.cache_hits else "compiled")
"""


@pytest.fixture
def probe(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def begin(step, cache=tmp_path / "cache"):
        (tmp_path / "callee.py").write_text(CALLEE.format(step))
        return start("-B", tmp_path / "script.py", env={"PARDYN_CACHE_DIR": str(cache)})

    return begin


def test_cache_sees_a_change_in_another_file_and_survives_damage(probe, tmp_path):
    assert finish(probe(1.0)).out == "2.0 compiled\n"
    assert finish(probe(2.0)).out == "3.0 compiled\n"
    for file in tmp_path.glob("cache/**/*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert finish(probe(1.0)).out == "2.0 compiled\n"
    assert finish(probe(1.0)).out == "2.0 loaded\n"


@pytest.mark.parametrize("ranks", [3, long(8)])
def test_one_process_compiles_while_the_others_wait(probe, tmp_path, ranks):
    (tmp_path / "callee.py").write_text(CALLEE.format(1.0))
    together = python("-B", tmp_path / "script.py", ranks=ranks, env={"PARDYN_CACHE_DIR": str(tmp_path / "cache")})
    assert (together.out.count("compiled"), together.out.count("loaded")) == (1, ranks - 1)


def test_no_writable_cache(probe, tmp_path):
    assert finish(probe(1.0, cache=tmp_path / "script.py" / "below a file")) == (0, "2.0 compiled\n", "")
