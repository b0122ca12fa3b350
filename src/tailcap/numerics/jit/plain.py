"""Kernels by plain `njit`, on Numba's documented interface alone. They take several times as long to compile."""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numba
from numba.extending import intrinsic, typeof_impl

from tailcap.numerics import jit
from tailcap.numerics.jit.folders import source_digest, writable_folder
from tailcap.numerics.jit.packing import unpacked


@typeof_impl.register(jit.Kernel)  # type: ignore[untyped-decorator]
def _type_in_other_kernels(kernel: jit.Kernel, _context: Any) -> Any:
    return numba.typeof(_callee(kernel))


@cache
def _callee(kernel: jit.Kernel) -> Any:
    if not isinstance(kernel, jit.Intrinsic):
        return numba.njit(kernel.function, **kernel.options)
    if kernel.plain:
        return numba.njit(kernel.plain, forceinline=True)
    instructions = intrinsic(kernel.function)
    return numba.njit(lambda *arguments: instructions(*arguments), forceinline=True)


def dispatcher(kernel: jit.Kernel) -> Callable[..., Any]:
    """Compiles the kernel for each set of argument types, or loads it from Numba's own cache."""
    compiled = _cached(kernel)

    def call(*arguments: Any, **named: Any) -> Any:
        return compiled(*map(unpacked, arguments), **{name: unpacked(value) for name, value in named.items()})

    return call


def _cached(kernel: jit.Kernel) -> Any:
    """Numba names a cached function as Python does, and would not notice a change in another file that it calls."""
    own = kernel.function
    folder = writable_folder(own)
    if folder is None:
        jit.report_compiling(can_keep=False)
        return numba.njit(own, **kernel.options)
    renamed = FunctionType(own.__code__, own.__globals__, own.__name__, own.__defaults__, own.__closure__)
    renamed.__qualname__ = f"{own.__name__}_{source_digest(own)[:16]}"
    users, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # so that Numba probes no read-only folder
    try:
        return numba.njit(renamed, cache=True, **kernel.options)
    finally:
        numba.config.CACHE_DIR = users
