"""The private folder that holds all that the app may read: the uploads, and copies of the first project's files."""

import filecmp
import hashlib
import itertools
import json
import os
import re
import shutil
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from tailcap.app.keys import tables_in, with_texts
from tailcap.core.calibrated import BESIDE
from tailcap.core.errors import InputError, Problem, listed
from tailcap.report.formats import shortened
from tailcap.tables.files import Files
from tailcap.tables.survey import survey

LARGEST_UPLOAD = 500_000_000
"""Bytes of one file. Ten million positions take about as much."""
ALL_UPLOADS = 5_000_000_000
NOT_UPLOADED = "is not among the app's files. Upload it, and name it without a folder."

_MOST_MEMBERS = 1000  # of an archive
_LONGEST_NAME = 160  # bytes, which leaves room for the folder in a path on Windows
_A_FILE = re.compile(r"\.(csv|tsv|txt|gz|xls[xmb]?|ods|parquet|toml|json|npz)$", re.IGNORECASE)
_NOT_IN_A_NAME = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*\ud800-\udfff]|^[~.\s-]+|[.\s]+$')


class Workspace:
    """A file in it never changes, so a result can always be repeated from it."""

    def __init__(self) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="tailcap-")).resolve()  # which only its owner can enter
        self.folder = self.root / "inputs"
        self.folder.mkdir()
        self._latest: dict[str, str] = {}
        self._checksums: dict[str, str] = {}
        self._origin, self._connections = Files(), set[tuple[str, ...]]()
        self._uploaded, self._lock = 0, threading.Lock()

    def close(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)

    def files(self) -> Files:
        return _Confined(self)

    def refuse_other_connections(self, settings: Any) -> None:
        for kind, *_ in _connections(settings) - self._connections:
            raise InputError(f"The app connects to no {kind} but that of the project it was started with.")

    def query(self, database: str, query: str) -> list[tuple[str, list[Any]]]:
        """It is asked once, so that its rows never change either."""
        self.refuse_other_connections({"database": database, "query": query})
        return self._origin.query(database, query)

    def checksum(self, name: str) -> str:
        """SHA-256, as a result records it. A name that is no file stands for itself."""
        if name not in self._checksums and name in self.names():
            with (self.folder / name).open("rb") as file:
                self._checksums[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._checksums.get(name, name)

    def names(self) -> list[str]:
        return sorted(each.name for each in self.folder.iterdir())

    def named_in(self, settings: Any) -> list[str]:
        """The files that these settings name."""
        texts: list[str] = []
        with_texts(settings, texts.append)
        return [name for name in self.names() if name in texts]

    def upload(self, name: str, content: IO[bytes], size: int) -> str:
        """Returns the name under which the file is kept."""
        with self._lock:
            if self._uploaded + size > ALL_UPLOADS:
                raise InputError(f"The uploads together may take {ALL_UPLOADS / 1e9:g} GB. Start the app again.")
            kept = self._latest[name] = self.add(name, content)
            self._uploaded += size
        return kept

    def add(self, name: str, content: IO[bytes]) -> str:
        """Another file of the same name gets a number."""
        draft = self.root / "arriving"
        try:
            with draft.open("wb") as file:
                shutil.copyfileobj(content, file)
            name = _NOT_IN_A_NAME.sub("_", name) or "file"
            stem, ending = Path(name).stem, Path(name).suffix[:10]
            if len(name.encode()) > _LONGEST_NAME:
                stem = shortened(stem, _LONGEST_NAME // 4)  # a character takes up to four
                name = stem + ending
            names = itertools.chain([name], (f"{stem} ({number}){ending}" for number in itertools.count(2)))
            places = (self.folder / each for each in names)
            place = next(each for each in places if not each.exists() or filecmp.cmp(each, draft, shallow=False))
            return draft.replace(place).name
        except OSError as error:
            raise InputError(Problem(f"cannot be kept: {error.strerror}.", name)) from None
        finally:
            draft.unlink(missing_ok=True)

    def why_unreadable(self, name: str) -> Problem | None:
        """Of a file that a setting is to name. That is a table, or else what a calibration wrote."""
        if name.lower().endswith((".toml", ".json", ".npz")):
            return None
        found = survey(name, files=self.files(), last=5)
        return None if found.grid else next((each for each in found.problems if not each.remedies), None)

    def copy(self, location: Path) -> str:
        try:
            with location.open("rb") as file:
                name = self.add(location.name, file)
            if (warnings := location.with_name(location.name + BESIDE)).is_file():
                shutil.copyfile(warnings, self.folder / (name + BESIDE))
        except OSError as error:
            raise InputError(Problem(f"cannot be read: {error.strerror}.", str(location))) from None
        return name

    def adopt(self, settings: Any, beside: Files) -> Any:
        """Copy the files of the project that the app starts with, and return its settings with the copies' names.

        Its databases and its scheduler are the only ones that the app will reach.
        """
        self._origin, self._connections = beside, _connections(settings)

        def copied(text: str) -> str:
            try:
                location = beside.locate(text)
            except (OSError, ValueError, RuntimeError):
                return text
            return self.copy(location) if os.path.isfile(location) else text  # noqa: PTH113

        return with_texts(settings, copied)

    def project(self, names: Sequence[str]) -> dict[str, Any] | None:
        """The settings of the project file, the archive or the saved result among these uploads, if there is one."""
        names = [each for name in names for each in (self._unpacked(name) if name.lower().endswith(".zip") else [name])]
        found = [name for name in names if is_project(name)]
        found = [name for name in found if name.startswith("project")] or found  # beside those of calibrations
        if len(found) > 1:
            raise InputError(f"Open one project at a time, and not {listed(found)}.")
        if found:
            return with_texts(self.files().toml(found[0]), self._uploaded_as)
        return next((self._of_result(name) for name in names if name.lower().endswith(".json")), None)

    def _uploaded_as(self, text: str) -> str:
        """A file that a project names is the latest upload of that name."""
        bare = PureWindowsPath(text).name
        return self._latest.get(bare, bare) if _A_FILE.search(text) else text

    def _unpacked(self, name: str) -> list[str]:
        """Its files count as uploads, without their folders."""
        try:
            with zipfile.ZipFile(self.folder / name) as archive:
                members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
                bare = {PureWindowsPath(each.filename).name: each for each in members}
                if len(bare) < len(members) or len(members) > _MOST_MEMBERS:
                    message = f"may hold up to {_MOST_MEMBERS:,} files, each with a name of its own."
                    raise InputError(Problem(message, name))
                if not any(is_project(each) or each.endswith(".json") for each in bare):
                    raise InputError(Problem("holds no project file. Unpack it, and open the tape itself.", name))
                if any(each.file_size > LARGEST_UPLOAD for each in members):
                    raise too_large(name)
                return [self.upload(own, archive.open(each), each.file_size) for own, each in bare.items()]
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
            raise InputError(Problem(f"is a damaged or encrypted archive: {error}.", name)) from None

    def _of_result(self, name: str) -> dict[str, Any]:
        """A result holds its settings, and finds its files by their checksums."""
        try:
            saved = json.loads(self.files().read(name))
            settings = saved.get("given_settings") or saved["settings"]
            checksums = {each["path"]: each["sha256"] for each in saved["inputs"]}
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(Problem("is not the result of a run, or it is damaged.", name)) from None
        here = {self.checksum(each): each for each in self.names()}
        if lacking := [PureWindowsPath(path).name for path, checksum in checksums.items() if checksum not in here]:
            message = f"was made from {listed(lacking)}. Choose the result together with the very same files."
            raise InputError(Problem(message, name))
        return dict(with_texts(settings, lambda text: here[checksums[text]] if text in checksums else text))


def is_project(name: str) -> bool:
    return name.lower().endswith((".toml", ".toml.txt"))


def _connections(settings: Any) -> set[tuple[str, ...]]:
    """Whatever these settings reach outside the workspace. The query counts too, since it may open other databases."""
    return {
        (kind, repr(table[kind]), repr(table.get("query")))
        for table in tables_in(settings)
        for kind in ("scheduler", "database")
        if isinstance(table.get(kind), str)
    }


def too_large(name: str) -> InputError:
    advice = "Save it as Parquet, or start the app with it: tailcap serve FILE."
    return InputError(Problem(f"is larger than the limit of {LARGEST_UPLOAD / 1e6:g} MB. {advice}", name))


class _Confined(Files):
    """Knows the files of its folder by their names, and nothing else of this machine."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace.folder)
        self._workspace = workspace

    def query(self, database: str, query: str) -> list[tuple[str, list[Any]]]:
        return self._workspace.query(database, query)

    def locate(self, path: str) -> Path:
        if _NOT_IN_A_NAME.search(path) or not path:
            raise self._unknown(path)
        return self.folder / path

    def typed(self, path: str) -> str:
        return path

    def read(self, path: str) -> bytes:
        if path not in (each.name for each in self.folder.iterdir()):
            raise self._unknown(path)
        return super().read(path)

    def _unknown(self, path: str) -> InputError:
        return InputError(Problem(NOT_UPLOADED, path))
