"""`bootstrap.py`, with a made-up project and a folder of made-up packages. Nothing here uses a network."""

import importlib.util
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = """
[project]
name = "tailcap"
version = "1"
dependencies = ["needed"]
[dependency-groups]
dev = []
[build-system]
requires = []
build-backend = "backend"
backend-path = ["."]
"""
BACKEND = """
import shutil
def build_editable(folder, *_, **__):
    return shutil.copy("tailcap-1-py3-none-any.whl", folder).replace("\\\\", "/").rpartition("/")[2]
"""


@pytest.fixture
def passed(monkeypatch):
    """The variables that uv gets, when `pip config list` prints these lines."""

    def passed(*lines, **variables):
        spec = importlib.util.spec_from_file_location("bootstrap", ROOT / "bootstrap.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", variables)
            patch.setattr(subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], 0, "\n".join(lines)))
            return module.environment()

    return passed


def test_the_environment_wins_over_install_and_that_over_global(passed):
    lines = [":env:.index-url='a'", "install.index-url='b'", "global.index-url='c'", "download.index-url='d'"]
    assert [passed(*lines[start:]).get("UV_DEFAULT_INDEX") for start in range(4)] == ["a", "b", "c", None]
    assert passed(*lines, UV_INDEX_URL="mine") == {"UV_INDEX_URL": "mine"}


def test_the_named_file_wins_over_other_files(passed, tmp_path):
    (tmp_path / "pip.ini").write_text("[global]\nindex_url = a%20b")
    lines = "global.index-url='a%20b'", "global.index-url='other'"
    assert passed(*lines, PIP_CONFIG_FILE=str(tmp_path / "pip.ini"))["UV_DEFAULT_INDEX"] == "a%20b"


def test_certificates_proxies_and_further_indexes_are_passed_on(passed):
    lines = "global.cert='bank.pem'", "global.proxy='me:a=b@proxy.test:80'", r"install.extra-index-url='\na\nb'"
    variables = passed(*lines, "global.find-links='no-such-folder'", SSL_CERT_FILE="other.pem")
    assert (variables["SSL_CERT_FILE"], variables["UV_INDEX"]) == ("bank.pem", "a b")
    assert variables["HTTPS_PROXY"] == "http://me:a=b@proxy.test:80"
    assert "UV_FIND_LINKS" not in variables


def write_wheel(folder, name, version, tag="py3-none-any", needs=""):
    with zipfile.ZipFile(folder / f"{name}-{version}-{tag}.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", f"print({version})")
        about = f"{name}-{version}.dist-info"
        wheel.writestr(f"{about}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}")
        wheel.writestr(f"{about}/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{about}/RECORD", "")


@pytest.mark.parametrize(("pinned", "installed"), [(1, "1"), (3, "2")])
def test_a_pin_without_a_wheel_gives_way_and_says_so(tmp_path, pinned, installed):
    places = os.pathsep.join([os.environ["PATH"], str(ROOT / ".tools" / "bin")])
    python = Path(sys.base_prefix, "bin", "python3")  # the one that runs bootstrap.py, and has pip
    if not (shutil.which("uv", path=places) and python.exists()):
        pytest.skip("needs uv")
    if subprocess.run([python, "-m", "pip", "--version"], capture_output=True).returncode:
        pytest.skip("needs pip")
    (packages := tmp_path / "packages").mkdir()
    write_wheel(packages, "needed", 1)
    write_wheel(packages, "needed", 2)
    write_wheel(packages, "needed", 3, tag="cp27-cp27m-win32")
    (packages / "needed-3.tar.gz").touch()
    write_wheel(tmp_path, "tailcap", 1, needs="Requires-Dist: needed\n")
    (tmp_path / "empty").mkdir()
    empty = (tmp_path / "empty").as_uri()
    indexes = "no-index = true" if pinned == 1 else f"index-url = {empty}\nextra-index-url = {empty}/ {empty}/."
    settings = f"[global]\nfind-links = {tmp_path}\n[install]\n{indexes}\nfind-links = {packages}\n"
    files = {"pyproject.toml": PROJECT, "backend.py": BACKEND, "pins.txt": f"needed=={pinned}", "pip.ini": settings}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    shutil.copy(ROOT / "bootstrap.py", tmp_path)
    variables = {"PATH": places, "PIP_CONFIG_FILE": str(tmp_path / "pip.ini"), "UV_OFFLINE": "1", "UV_NO_CACHE": "1"}
    for _ in range(2):
        command = [python, tmp_path / "bootstrap.py", "python", "-c", "import needed"]
        finished = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert finished.stdout.strip() == installed, finished.stderr
        assert ("has not been tested" in finished.stderr) == (pinned == 3)
