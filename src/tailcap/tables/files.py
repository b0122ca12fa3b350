"""Opening the user's files: paths, checksums, compression and text encodings."""

import contextlib
import gzip
import hashlib
import io
import os
import re
import tomllib
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tailcap.core.errors import InputError, Problem, suggestion
from tailcap.tables.cells import MOST_ROWS
from tailcap.tables.database import fetch
from tailcap.tables.encodings import as_utf8
from tailcap.tables.frames import is_frame

LARGEST_FILE = 2_000_000_000
"""Bytes, after unpacking."""
_DEEP_KEY = re.compile(r"""(?<![\w"'. -])(?:(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+)\.){100}""")
"""TOML's parser needs memory in the square of a key's depth."""
_CHUNK, _KEPT = 2**22, 2**28


class Files:
    """Reads files relative to one folder, and remembers the checksum of each."""

    def __init__(self, folder: Path = Path()) -> None:
        self.folder = folder
        self.checksums: dict[str, str] = {}
        self.locations: set[Path] = set()
        self.sheets: dict[str, list[str]] = {}
        self.frames: dict[str, Any] = {}
        """The data frames that stand for files, by their path."""
        self._answers: dict[tuple[str, str], list[tuple[str, list[Any]]]] = {}

    def with_frames(self, settings: Any, key: str = "") -> Any:
        """The settings with each path as text, and one in the place of each data frame, under which it is read."""
        if is_frame(settings):
            self.frames[path := f"the data frame of {key.removesuffix('.path')}"] = settings
            return path if key.endswith(".path") else {"path": path}
        if isinstance(settings, Mapping):
            return {name: self.with_frames(inner, f"{key}.{name}".lstrip(".")) for name, inner in settings.items()}
        if isinstance(settings, list | tuple):
            return [self.with_frames(inner, f"{key}[{place}]") for place, inner in enumerate(settings, 1)]
        return os.fspath(settings) if isinstance(settings, os.PathLike) else settings

    def query(self, database: str, query: str) -> list[tuple[str, list[Any]]]:
        """The names and cells of its columns. It is asked once, so that all steps of a run see the same rows."""
        if (database, query) not in self._answers:
            self._answers[database, query] = fetch(database, query, self.folder)
        return self._answers[database, query]

    def locate(self, path: str) -> Path:
        """A path written on Windows works everywhere."""
        location = self.folder / Path(path).expanduser()
        return location if "\\" not in path or location.exists() else self.folder / path.replace("\\", "/")

    def typed(self, path: str) -> str:
        """A path that was given apart from the project. It is looked for where the user is, or else in the folder."""
        here = os.path.exists(path) or not self.locate(path).exists()  # noqa: PTH110
        return os.path.abspath(path) if here and path not in self.frames else path  # noqa: PTH100

    def read(self, path: str) -> bytes:
        """The content, unpacked if it is gzip."""
        if re.search(r"[\b\t\n\f\r]", path):
            raise InputError(f"In the path {path!r}, a backslash has begun an escape. Write it with forward slashes.")
        try:
            location = self.locate(path)
            refuse_if_too_large(location.stat().st_size, path)
            with location.open("rb") as file:
                content = file.read() if location.is_file() else file.read(LARGEST_FILE + 1)
        except FileNotFoundError:
            siblings = [other.name for other in location.parent.glob("*") if other.is_file()]
            hint = suggestion(location.name, siblings) if siblings else ""
            hint = f" {hint}" if hint.endswith("?") else ""
            raise InputError(Problem(f"there is no such file in {location.parent.resolve()}.{hint}", path)) from None
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(Problem(f"cannot be read: {getattr(error, 'strerror', error)}.", path)) from None
        refuse_if_too_large(len(content), path)
        self.checksums[path] = hashlib.sha256(content).hexdigest()
        self.locations.add(location.resolve())
        return _unpack(content, path) if content.startswith(b"\x1f\x8b") else content

    def toml(self, path: str) -> dict[str, Any]:
        text = as_utf8(self.read(path), path)[0].decode()
        if _DEEP_KEY.search(text):
            raise InputError(Problem("has a key of more than 100 parts, which is no setting.", path))
        try:
            with contextlib.suppress(tomllib.TOMLDecodeError):
                return tomllib.loads(text)
            return tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            hint = ""
            if any(quote in text for quote in "“”„‘’"):
                hint = " Replace curly quotes with straight ones."
            elif "\\" in text:
                hint = " Write Windows paths with forward slashes, or between single quotes."
            raise InputError(Problem(f"is not valid TOML: {error}.{hint}", path)) from None


def refuse_if_too_large(size: int, source: str) -> None:
    if size > LARGEST_FILE:
        raise InputError(Problem(f"is larger, unpacked, than the limit of {LARGEST_FILE / 1e9:g} GB.", source))


def _unpack(content: bytes, source: str) -> bytes:
    """Beyond `_KEPT` bytes a first pass only counts, so that an oversized file does not fill the memory."""
    chunks, size, lines = [], 0, 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while chunk := file.read(_CHUNK):
                refuse_if_too_large(size := size + len(chunk), source)
                chunks += [chunk] if size <= _KEPT else []
                if (lines := lines + max(chunk.count(b"\n"), b"\r" in chunk and chunk.count(b"\r"))) > MOST_ROWS:
                    raise InputError(Problem(f"has more rows than the limit of {MOST_ROWS:,}.", source))
        return b"".join(chunks) if size <= _KEPT else gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(Problem(f"is a damaged or incomplete gzip file: {error}.", source)) from None
