"""NumPy's LAPACK and BLAS on one thread.

From about fifty rows on they share their work among all cores that they see. Their rounding then depends on that
number, and where the cores are busy they take a hundred times as long.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

_CONTROLS = (  # of the number of threads, with {} for "get" or "set"
    "scipy_openblas_{}_num_threads64_",
    "scipy_openblas_{}_num_threads",
    "openblas_{}_num_threads64_",
    "openblas_{}_num_threads",
    "flexiblas_{}_num_threads",
)
_MKL = "MKL_Get_Max_Threads", "MKL_Set_Num_Threads"


@cache
def _controls() -> tuple[Any, Any]:
    """A library that is not known here keeps its threads."""
    library = ctypes.CDLL(import_module("numpy.linalg._umath_linalg").__file__)
    for getter, setter in (*((name.format("get"), name.format("set")) for name in _CONTROLS), _MKL):
        if hasattr(library, getter) and hasattr(library, setter):
            return library[getter], library[setter]
    return lambda: 1, lambda _: None


@contextmanager
def on_one_thread() -> Iterator[None]:
    get_threads, set_threads = _controls()
    threads = get_threads()
    set_threads(1)
    try:
        yield
    finally:
        set_threads(threads)
