"""Named tuples of many arrays, handed to kernels as one pointer.

Numba passes a tuple by value, seven or more words for each array, at every call and assignment. For the tuples of a
loan book that is a third of the time to compile.
"""

import struct
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

_Tuple = TypeVar("_Tuple", bound=tuple[Any, ...])
_CODES = {bool: "q", int: "q", float: "d"}


def packed(value: _Tuple) -> _Tuple:
    """Stands in for a named tuple of contiguous arrays, numbers and more such tuples. Pack it once, if you can."""
    return cast(_Tuple, _Packed(value))


def unpacked(value: Any) -> Any:
    """An argument of a kernel, with the tuples themselves in the place of their stand-ins."""
    if isinstance(value, _Packed):
        return value._value
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(unpacked, value))
    return value


class _Packed:
    def __init__(self, value: Any) -> None:
        self._value = value
        codes: list[str] = []
        words: list[Any] = []
        self._form = _describe(value, codes, words)
        self._words = np.frombuffer(struct.pack("".join(codes), *words), np.int64)
        self.address = self._words.ctypes.data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._value, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return packed, (self._value,)

    @cached_property
    def _numba_type_(self) -> Any:
        from tailcap.numerics.jit.unpacking import type_of

        return type_of(self._form)


def _describe(value: Any, codes: list[str], words: list[Any]) -> Any:
    """Append a number, or an array's address and shape, and return what the kernel's type depends on."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("A packed array must be contiguous.")
        codes.append("Q" * (1 + value.ndim))
        words += value.ctypes.data, *value.shape
        return np.ndarray, value.dtype.str, value.ndim
    if isinstance(value, tuple):
        return type(value), *(_describe(member, codes, words) for member in value)
    kind = float if isinstance(value, float) else type(value)
    codes.append(_CODES[kind])
    words.append(value)
    return (kind,)
