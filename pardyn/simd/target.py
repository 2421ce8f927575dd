"""The vector unit that Numba compiles for. `NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` override the host's."""

import platform
import sys
from functools import cache


@cache
def _features() -> frozenset[str]:
    from numba.core import codegen, config

    listed = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return frozenset(feature[1:] for feature in listed.split(",") if feature.startswith("+"))


def has_feature(name: str) -> bool:
    return name in _features()


def widest_bytes() -> int:
    """Of a vector register: AVX-512, AVX2, or the 128 bits that every other target has."""
    return 64 if has_feature("avx512f") else 32 if has_feature("avx2") else 16


def vector_register() -> str | None:
    """How LLVM's inline assembly names one."""
    return {"x86_64": "v", "aarch64": "w", "arm64": "w"}.get(platform.machine())


def processor() -> str:
    import numba
    from llvmlite import binding

    return str(numba.config.CPU_NAME or binding.get_host_cpu_name())


@cache
def description() -> str:
    """All that compiled code depends on, apart from its source."""
    import numba
    from llvmlite import binding

    return f"{sys.version} {numba.__version__} {binding.llvm_version_info} {processor()} {sorted(_features())}"
