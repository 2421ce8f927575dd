"""Compiling with Numba through a cache that cannot go stale.

Numba ties a cached function to one source file and misses changes elsewhere. So each function is attributed to a file
of its own in the cache folder, named by a hash of everything that it is made from. A lock on that file lets one
process compile while the others wait. Where nothing is writable, the function is compiled and not kept.
"""

import fcntl
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

from pardyn._cache import cache_folder
from pardyn.simd.target import description


@contextmanager
def locked_source(name: str, source: str) -> Iterator[Path]:
    path = cache_folder() / "kernels" / name / "source"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as file:
        # Some cluster file systems refuse locks. Numba writes atomically, so that only costs repeated work.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        if path.stat().st_size == 0:
            file.write(source)
            file.flush()
        yield path


def compiled(
    function: Callable[..., Any],
    compiler: Callable[..., Callable[[Any], Any]],
    name: str = "",
    trace: str = "",
    **names: object,
) -> Any:
    """`compiler(cache=...)(function)`, with `names` added to the function's globals.

    The function may depend on its own file and on `trace`, and on nothing else.
    """
    code = function.__code__
    source = Path(code.co_filename).read_text(encoding="utf-8") + trace
    digest = hashlib.blake2b((description() + source).encode(), digest_size=12).hexdigest()
    # Numba derives symbols from the name, so it has to be unique too.
    unique = f"{(name or code.co_name).strip('_')}_{digest}"

    def build(path: Path | None) -> Any:
        copy = FunctionType(code.replace(co_filename=str(path or code.co_filename)), function.__globals__ | names)
        copy.__qualname__ = unique
        return compiler(cache=path is not None)(copy)

    # A damaged or unwritable cache fails in many ways. A fault of the function itself comes back in the last line.
    with suppress(Exception), locked_source(unique, source) as path:
        with suppress(Exception):
            return build(path)
        for damaged in path.parent.glob("__pycache__/*"):
            damaged.unlink()
        return build(path)
    return build(None)
