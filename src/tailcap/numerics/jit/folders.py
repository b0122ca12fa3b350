"""Where compiled kernels are kept, and which sources they depend on."""

import hashlib
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba

_SOURCES = Path(__file__).parents[3]
_IMPORT = re.compile(rb"^from (tailcap[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def cache_folders(function: Callable[..., Any]) -> Iterator[Path]:
    """Those to read: any that an administrator may have filled, and then the first that can be written."""
    for folder in _candidates(function):
        yield folder
        if _can_write(folder):
            return


def writable_folder(function: Callable[..., Any]) -> Path | None:
    return next(filter(_can_write, _candidates(function)), None)


def _candidates(function: Callable[..., Any]) -> list[Path]:
    chosen = [Path(numba.config.CACHE_DIR, "tailcap")] if numba.config.CACHE_DIR else []
    return [*chosen, Path(function.__code__.co_filename).with_name("__pycache__"), *_users_own()]


def _users_own() -> list[Path]:
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    try:
        return [Path(os.environ.get(variable) or usual, "tailcap").expanduser()]
    except RuntimeError:  # a user without a home
        return []


def _can_write(folder: Path) -> bool:
    """One attempt. On Windows `tempfile` takes a refusal for a name in use, and tries billions of others."""
    probe = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def source_digest(function: Callable[..., Any]) -> str:
    """Of the function's file, of all that files of kernels import from Tailcap, and of this package."""
    return _digest(Path(function.__code__.co_filename))


@cache
def _digest(source: Path) -> str:
    found, pending = set(), [source, *Path(__file__).parent.glob("*.py")]
    while pending:
        if (path := pending.pop()) not in found:
            found.add(path)
            pending += _read(path)[1]
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in found))).hexdigest()


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files from which its kernels may take functions, constants and types."""
    text, imported = path.read_bytes(), []
    for module, names in _IMPORT.findall(text) if b"numerics.jit" in text else ():
        place = _SOURCES.joinpath(*module.decode().split("."))
        imported += [place.with_suffix(".py"), *(place / f"{name}.py" for name in re.findall(r"\w+", names.decode()))]
    return hashlib.sha256(text).digest(), list(filter(os.path.isfile, imported))
