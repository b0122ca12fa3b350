"""Kernels: functions of arrays and scalars that Numba compiles on first use.

They are cached on disk, free of the GIL, and without hidden checks in their loops. A kernel that another one calls is
compiled into it, so a first run executes the same machine code as all later ones. Numba itself is imported only when
a kernel runs. `choice` says when plain `njit` takes the place of this package's compiler.
"""

import logging
import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

LOG = logging.getLogger("tailcap.kernels")
"""Says once that kernels are being compiled (info), and once that they cannot be kept or use plain Numba (warning)."""

NO_CACHE = (
    "No folder for the compiled kernels can be written, so every run compiles them again. To keep them, set the "
    "environment variable NUMBA_CACHE_DIR to a folder of your own."
)
_COMPILING = "Compiling the kernels that this run needs. That can take half a minute."
_said: set[str] = set()
_CHOOSING = threading.Lock()
_PLAIN = "The kernels are compiled by plain Numba, which is slower, above all in a first run: "


class Kernel:
    """Stands in for a function, in Python and in other kernels."""

    def __init__(self, function: Callable[..., Any], *, inline: bool = False, reorder: bool = False) -> None:
        update_wrapper(self, function)
        self.function = function
        fastmath = {"contract", "reassoc", "nsz"} if reorder else {"contract"}
        self.options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath, "forceinline": inline}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._for_python(*arguments, **named)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @cached_property
    def _for_python(self) -> Any:
        with _CHOOSING:
            from tailcap.numerics.jit.choice import compiler

            return compiler()(self)

    @cached_property
    def _numba_type_(self) -> Any:
        from tailcap.numerics.jit.linking import linked_in

        return linked_in(self)


class _OnDemand(Kernel):
    @cached_property
    def _numba_type_(self) -> Any:
        from tailcap.numerics.jit.linking import by_address

        return by_address(self)


class Intrinsic(Kernel):
    def __init__(self, definition: Callable[..., Any], plain: Callable[..., Any] | None) -> None:
        super().__init__(definition)
        self.plain = plain

    @cached_property
    def _numba_type_(self) -> Any:
        from tailcap.numerics.jit.linking import callable_type

        return callable_type(self.function)


def kernel(function: _Function) -> _Function:
    """Compile a function of arrays and scalars."""
    return cast(_Function, Kernel(function))


def summing_kernel(function: _Function) -> _Function:
    """Compile a function whose sums may be split over vector lanes."""
    return cast(_Function, Kernel(function, inline=True, reorder=True))


def inlined(function: _Function) -> _Function:
    """Compile a small function into the loops of its callers, so that they still vectorise."""
    return cast(_Function, Kernel(function, inline=True))


def on_demand(function: _Function) -> _Function:
    """Compile a function by itself, and only when a running kernel first reaches it.

    This is for the branches that most books never take, and for large functions that several kernels share. A call
    costs some tens of nanoseconds. The function's annotation gives its result: None, bool, int or float.
    """
    if function.__annotations__["return"] not in (None, bool, int, float):
        raise TypeError(f"{function.__name__} must return None, bool, int or float. Pass it the arrays to fill.")
    return cast(_Function, _OnDemand(function))


def intrinsic(definition: Callable[..., Any], plain: Callable[..., Any] | None = None) -> Any:
    """Numba's `intrinsic`, for a function that emits LLVM instructions. It imports Numba in its own body.

    A definition that goes beyond Numba's documented interface needs `plain`, an ordinary function to the same effect.
    """
    return Intrinsic(definition, plain)


def report_compiling(can_keep: bool) -> None:
    if not _said:
        _say(logging.INFO, _COMPILING + (" Later runs reuse them." if can_keep else ""))
    if not can_keep and has_cache():
        _say(logging.WARNING, NO_CACHE)


def report_plain(reason: str) -> None:
    _say(logging.WARNING, f"{_PLAIN}{reason}.")


def why_plain() -> str | None:
    """The sentence for a note, once this process has fallen back on plain Numba."""
    return next((message for message in _said.copy() if message.startswith(_PLAIN)), None)


def has_cache() -> bool:
    """False once this process has compiled a kernel that it could not keep."""
    return NO_CACHE not in _said


def _say(level: int, message: str) -> None:
    _said.add(message)
    LOG.log(level, message)
