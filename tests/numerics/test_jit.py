"""Kernels and their cache. Each test runs a small module of kernels in processes of its own."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tailcap.numerics.jit import choice, folders

MODULE = """
import logging, sys
from tailcap.numerics.jit import kernel, on_demand

@on_demand
def rare(x) -> float:
    return x * 100

@kernel
def twice(x):
    return x + x if x > 0 else rare(x)

def main():
    logging.basicConfig(level="INFO")
    print(*(twice(eval(x)) for x in sys.argv[1:]))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "sums.py").write_text(MODULE)
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "TAILCAP_"))}

    def start(*arguments, before="pass"):
        command = [sys.executable, "-B", "-c", f"{before}; import sums; sums.main()", *arguments]
        return subprocess.Popen(command, cwd=tmp_path, env=variables, text=True, stdout=-1, stderr=-1)

    return start


def test_first_runs_at_once_leave_a_cache_that_serves_both_and_mends_itself(start, tmp_path):
    def kept():
        return sorted(path.name.split("-")[0] for path in (tmp_path / "__pycache__").iterdir())

    first = [run.communicate() for run in [start("2"), start("0.25")]]
    assert [out for out, _ in first] == ["4.0\n", "0.5\n"]
    assert all(err.count("Compiling") == 1 for _, err in first)
    assert kept() == ["twice", "twice"]  # one for each type, and nothing for the branch that was not taken
    assert start("2", "0.25").communicate() == ("4.0 0.5\n", "")

    for path in (tmp_path / "__pycache__").iterdir():
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    out, err = start("2", "-1").communicate()
    assert (out, "Compiling" in err, kept()) == ("4.0 -100.0\n", True, ["rare", "twice", "twice"])
    assert start("-1").communicate() == ("-100.0\n", "")

    (tmp_path / "sums.py").write_text(MODULE.replace("100", "200"))
    assert start("-1").communicate()[0] == "-200.0\n"


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("import numba; numba.__version__ = '0.99.0'", "not tested with Numba 0.99.0"),
        ("import sys; sys.modules['tailcap.numerics.jit.unpacking'] = None", "fails with Numba"),
        ("import tailcap.numerics.jit.packing as p; p._CODES[int] = 'd'", "for -15.5"),
    ],
)
def test_a_numba_that_cannot_be_trusted_gets_plain_njit_and_says_why(start, fault, reason):
    out, err = start("2.0", "-1.0", before=fault).communicate()
    assert (out, err.count("plain Numba"), reason in err) == ("4.0 -100.0\n", 1, True)


def test_plain_kernels_are_cached_and_follow_a_change_in_what_they_call(start, tmp_path):
    def run():
        before = "import os; os.environ.update(TAILCAP_KERNELS='plain', NUMBA_DEBUG_CACHE='1')"
        out = start("-1", before=f"{before}; import sys, tailcap.numerics.jit.folders as f; {here}").communicate()[0]
        return "data loaded" in out, out.split()[-1]

    here = "f._SOURCES = f.Path.cwd(); import tailcap; tailcap.__path__.append('tailcap')"
    (tmp_path / "tailcap").mkdir()
    (tmp_path / "tailcap/rates.py").write_text("RATE = 100")
    (tmp_path / "sums.py").write_text("from tailcap.rates import RATE" + MODULE.replace("100", "RATE"))
    assert [run(), run()] == [(False, "-100"), (True, "-100")]
    (tmp_path / "tailcap/rates.py").write_text("RATE = 2000")
    assert run() == (False, "-2000")


def test_the_tested_releases_are_those_that_the_tests_install():
    root = Path(__file__).parents[2]
    needs = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    assert "numba>={}.{}.0".format(*choice.OLDEST_TESTED) in needs
    assert "\nnumba=={}.{}.".format(*choice.NEWEST_TESTED) in (root / "pins.txt").read_text()


def test_a_folder_that_refuses_is_asked_once(tmp_path, monkeypatch):
    """As on Windows, where `os.access` calls such a folder writable."""
    attempts = []

    def refuse(path, *_):
        attempts.append(path)
        raise PermissionError

    monkeypatch.setattr(folders, "_candidates", lambda _: [tmp_path])
    monkeypatch.setattr(os, "open", refuse)
    assert (folders.writable_folder(refuse), len(attempts)) == (None, 1)


def test_this_numba_gets_our_own_compiler():
    assert choice._objection() is None
