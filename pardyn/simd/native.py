"""The Numba side of a kernel: the site loop around a trace, and the threads that share that loop."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

from pardyn.simd.cache import compiled

_INT = ir.IntType(64)
_POINTER = ir.IntType(8).as_pointer()
_body: Any = None  # stands for the trace; `compile_loop` supplies it


def _site_loop(words: int, begin: int, end: int) -> None:
    for index in range(begin, end):
        _body(words, index)


def compile_loop(name: str, symbol: str, module: str) -> Any:
    """A C function (words, begin, end) that runs the traced function `symbol` of `module` for each index."""

    def body(_: Any, words: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            parsed = binding.parse_assembly(module)
            parsed.triple, parsed.data_layout = builder.module.triple, builder.module.data_layout
            context.active_code_library.add_llvm_module(parsed)
            kind = ir.FunctionType(ir.VoidType(), [_POINTER, _INT])
            traced = cgutils.get_or_insert_function(builder.module, kind, symbol)
            builder.call(traced, [builder.inttoptr(arguments[0], _POINTER), arguments[1]])

        return numba.void(words, index), generate

    compiler = partial(numba.cfunc, "void(int64, int64, int64)")
    return compiled(_site_loop, compiler, name, module, _body=intrinsic(body))


def _call_by_address(_: Any, address: Any, words: Any, begin: Any, end: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [_INT] * 3)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.void(address, words, begin, end), generate


_call = intrinsic(_call_by_address)


def _share(address: int, words: int, begin: int, end: int, threads: int) -> None:
    for thread in numba.prange(threads):
        first, last = numba.int64(thread), numba.int64(thread) + 1
        _call(address, words, begin + (end - begin) * first // threads, begin + (end - begin) * last // threads)


@cache
def _compiled_share() -> Any:
    compiler = partial(numba.njit, "void(int64, int64, int64, int64, int64)", parallel=True, nogil=True)
    return compiled(_share, compiler)


@lru_cache(maxsize=1)  # so Numba is told only when the number changes
def _use_threads(threads: int) -> None:
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))


def run_threaded(address: int, words: int, begin: int, end: int, threads: int) -> None:
    """Give each thread an equal share of the compiled loop at `address`."""
    _use_threads(threads)
    _compiled_share()(address, words, begin, end, threads)


def compile_function(function: Callable[..., Any], signature: str) -> Any:
    """An ordinary Numba function, through the same cache."""
    return compiled(function, partial(numba.njit, signature, nogil=True))
