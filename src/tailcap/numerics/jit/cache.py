"""Compiled kernels on disk.

Each is one file, named after all that its code depends on and put in place in one step, so runs at the same time
cannot mix up their files. A file that is damaged is compiled again, and a cache that cannot be written is still read.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from tailcap.numerics import jit
from tailcap.numerics.jit.folders import cache_folders, source_digest, writable_folder

_CHECKSUM = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any], for_python: bool) -> None:
        self._function, self._for_python = function, for_python

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._name(signature, context.codegen())
        for folder in cache_folders(self._function):
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
                    rtsys.initialize(context)  # all that finished code needs; the compiler takes far longer to load
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content[_CHECKSUM:]))
        jit.report_compiling(can_keep=writable_folder(self._function) is not None)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            raise TypeError(f"{self._function.__name__} holds an address of this process. Pass large arrays to it.")
        content = serialize.dumps(compiled._reduce())
        if folder := writable_folder(self._function):
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / self._name(signature, compiled.codegen))
            except OSError:
                with suppress(OSError):
                    draft.unlink()
                jit.report_compiling(can_keep=False)

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        checks = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        closure = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        kernel = function.__module__, function.__code__.co_firstlineno, closure, self._for_python, str(signature)
        key = repr((kernel, source_digest(function), tools, checks, codegen.magic_tuple()))
        return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"
