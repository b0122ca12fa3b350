"""Writing files so that an interrupt or a full disk leaves the earlier ones whole."""

import contextlib
import json
import os
import re
import shutil
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from tailcap.core.errors import InputError
from tailcap.core.record import saved

_NUMBERS = re.compile(r"\[\n([-+.,\de\s]+)\]")
_DRAFT = re.compile(r"\..+\.(?:json|html|xlsx|csv|toml)\.([1-9]\d*)\.part")
_WRITERS = 3  # one file is formatted, one waits for the disk, and the workbook is built

Content = str | Callable[[BinaryIO], object]
"""Text, or a function that writes to an open file."""


def write_files(folder: Path, files: Mapping[str, Content], inputs: Collection[Path] = ()) -> list[Path]:
    """All files are written beside their places first, and moved there only when every one is complete."""
    targets = [folder / name for name in files]
    places = [Path(os.path.realpath(target)) for target in targets]  # a link stays one
    drafts = [place.with_name(f".{place.name}.{os.getpid()}.part") for place in places]
    target, moved = folder, 0
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target in targets:
            if target.resolve() in inputs:
                raise InputError(f"{target} is an input of this run and would be overwritten. Choose another folder.")
            if target.exists():
                target.open("ab").close()  # fails now, and not half way, if a spreadsheet has it open
        for place in {place.parent for place in places}:
            _clear_drafts(place)
        with ThreadPoolExecutor(_WRITERS) as writers:
            # The last files are the work of Python alone, which goes on beside the formatting of the large ones.
            jobs = reversed([*zip(targets, drafts, files.values(), strict=True)])
            started = {job[0]: writers.submit(_write_draft, *job) for job in jobs}
            try:
                for target in targets:
                    started[target].result()
            finally:
                writers.shutdown(cancel_futures=True)
        for target, draft in zip(places, drafts, strict=True):
            draft.replace(target)
            moved += 1
    except (OSError, pl.exceptions.ComputeError) as error:
        state = f"Only {moved} of {len(targets)} files were replaced." if moved else "No earlier file was changed."
        raise InputError(f"{target} cannot be written: {getattr(error, 'strerror', None) or error}. {state}") from None
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()
    return targets


def _clear_drafts(folder: Path) -> None:
    """Those of runs that were killed. Windows does not let go of a draft that is still being written."""
    for draft in folder.glob(".*.part"):
        if (found := _DRAFT.fullmatch(draft.name)) and not (os.name == "posix" and _is_running(int(found[1]))):
            with contextlib.suppress(OSError):
                draft.unlink()


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # sends nothing
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:  # it is another user's
        pass
    return True


def _write_draft(target: Path, draft: Path, content: Content) -> None:
    with draft.open("wb") as file:
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        file.write(content.encode()) if isinstance(content, str) else content(file)
        file.flush()
        os.fsync(file.fileno())


def as_json(content: Any) -> str:
    """Indented, but with a list of numbers on one line."""
    text = json.dumps(saved(content), indent=2, allow_nan=False)
    return _NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"


def write_csv(frame: pl.DataFrame, file: BinaryIO) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front.

    Excel needs a byte-order mark to read names beyond ASCII, so a file that has any gets one.
    """
    texts = frame.select(pl.col(pl.String))
    marked = any(column.str.len_bytes().sum() > column.str.len_chars().sum() for column in texts)
    frame.with_columns(map(_as_text, texts)).write_csv(file, include_bom=marked)


def _as_text(column: pl.Series) -> pl.Series:
    like_a_formula = column.str.contains(r"^(?:\s*[=+\-@]|[\t\r])")
    if not like_a_formula.any():
        return column
    formula = like_a_formula & ~column.str.contains(r"^[-+]?\d*\.?\d*$")
    return pl.select(pl.when(formula).then("'" + column).otherwise(column).alias(column.name)).to_series()
