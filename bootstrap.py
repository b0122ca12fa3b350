"""Run a command in the project's environment, setting that up first: `python bootstrap.py tailcap demo`.

    python bootstrap.py COMMAND ...             with the versions in `pins.txt`
    python bootstrap.py --oldest COMMAND ...    with the oldest versions that `pyproject.toml` allows
    python bootstrap.py --pin [--upgrade]       bring `pins.txt` in line with `pyproject.toml`, or up to the newest

It needs only Python and pip, and follows pip's settings for indexes, certificates and proxies.
Nothing is installed outside this folder: uv goes to `.tools`, the packages to `.venv`.
"""

import ast
import compileall
import configparser
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parent
EVERYTHING = ["--all-extras", "--group", "dev"]
UNPINNED = (
    "The tested versions in pins.txt cannot be installed here: one has no wheel for this platform and Python, or your "
    "package index lacks it. Other versions are used, with which Tailcap has not been tested."
)


def find_uv() -> str:
    tools = ROOT / ".tools"
    places = os.pathsep.join([os.environ.get("PATH", ""), str(tools / "bin"), str(tools / "Scripts")])
    if not shutil.which("uv", path=places):
        subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--target", str(tools), "uv"], check=True)
    return shutil.which("uv", path=places) or sys.exit("uv could not be installed.")


@cache
def pip_settings() -> dict[str, str]:
    """Those that `pip install` would use. `pip config get` would not look at PIP_CONFIG_FILE or the environment."""
    listed = subprocess.run([sys.executable, "-m", "pip", "config", "list"], capture_output=True, text=True).stdout
    sections: dict[str, dict[str, str]] = {"global": {}, "install": {}, ":env:": {}}  # the later wins
    for line in listed.splitlines():
        name, _, value = line.partition("=")
        section, _, key = name.partition(".")
        if section in sections and (value := ast.literal_eval(value)):
            sections[section][key] = value
    named = configparser.RawConfigParser()  # this file wins over the others, but newer pips list them in any order
    named.read(os.environ.get("PIP_CONFIG_FILE", ()))
    for section in {"global", "install"} & {*named.sections()}:
        sections[section] |= {key.replace("_", "-"): value for key, value in named.items(section)}
    return {key: value for section in sections.values() for key, value in section.items()}


def environment() -> dict[str, str]:
    """uv does not read pip's settings, so they are passed on. Variables that are set for uv itself stay."""
    pip, variables = pip_settings(), {name: value for name, value in os.environ.items() if name != "VIRTUAL_ENV"}
    links = [place for place in pip.get("find-links", "").split() if "://" in place or Path(place).exists()]
    passed = {
        "UV_FIND_LINKS": ",".join(links),
        "UV_INSECURE_HOST": " ".join(pip.get("trusted-host", "").split()),
        "SSL_CERT_FILE": pip.get("cert") and str(Path(pip["cert"]).expanduser()),
        "SSL_CLIENT_CERT": pip.get("client-cert"),
    }
    if proxy := pip.get("proxy"):
        passed |= dict.fromkeys(
            ("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"), proxy if "://" in proxy else f"http://{proxy}"
        )
    if not {"UV_DEFAULT_INDEX", "UV_INDEX_URL", "UV_INDEX", "UV_EXTRA_INDEX_URL"} & set(variables):
        passed["UV_DEFAULT_INDEX"] = pip.get("index-url")
        if extra := " ".join(pip.get("extra-index-url", "").split()):
            passed |= {"UV_INDEX": extra, "UV_INDEX_STRATEGY": "unsafe-best-match"}  # pip looks in all of them too
    own = {name: value for name, value in variables.items() if name.startswith("UV_")}
    return variables | {name: value for name, value in passed.items() if value} | own


def uv(*arguments: str | Path, may_not_resolve: bool = False) -> bool:
    """False where no versions meet the requirements, if that is allowed. Any other failure ends this program."""
    no_index = arguments[0] == "pip" and pip_settings().get("no-index", "").lower() in ("1", "true", "yes", "on")
    command = [find_uv(), "--quiet", *arguments, *(["--no-index"] if no_index else [])]
    finished = subprocess.run(command, env=environment(), cwd=ROOT, stderr=subprocess.PIPE)
    if may_not_resolve and finished.returncode and b"No solution found" in finished.stderr:
        return False
    sys.stderr.buffer.write(finished.stderr)
    if finished.returncode:
        sys.exit(finished.returncode)
    return True


def pin(options: list[str]) -> None:
    """Names and versions alone, for every platform, so that the file serves with any mirror."""
    plain = ["--universal", "--python-version", "3.11", "--no-header", "--no-annotate"]
    uv("pip", "compile", "pyproject.toml", *EVERYTHING, *plain, "--output-file", "pins.txt", *options)


def install(folder: Path, versions: list[str]) -> None:
    """Do nothing where the folder was set up from the same files in the same place."""
    wanted = b"".join([os.fsencode(ROOT), *((ROOT / name).read_bytes() for name in ("pyproject.toml", "pins.txt"))])
    stamp, unpinned = folder / "set-up-from", folder / "unpinned"
    if not (folder / "pyvenv.cfg").exists():
        uv("venv", "--python", sys.executable, folder)
    if not stamp.exists() or stamp.read_bytes() != wanted:
        command = ["pip", "install", "--python", folder, "--editable", ".", "-r", "pyproject.toml", *EVERYTHING]
        wheels = [
            "--only-binary",
            ":all:",
            "--no-binary",
            "tailcap",
        ]  # building LLVM or SciPy would take hours, or fail
        pinned = "pins.txt" in versions
        unpinned.unlink(missing_ok=True)
        if not uv(*command, *(wheels if pinned else []), *versions, may_not_resolve=pinned):
            uv(*command, *wheels)
            unpinned.touch()
        stamp.write_bytes(wanted)
    if unpinned.exists():
        print(UNPINNED, file=sys.stderr)


def run(command: list[str], folder: Path, versions: list[str]) -> int:
    install(folder, versions)
    compileall.compile_dir(ROOT / "src", quiet=2)  # as an installation would: Python may be told to keep no bytecode
    path = os.pathsep.join([str(folder / ("Scripts" if os.name == "nt" else "bin")), os.environ.get("PATH", "")])
    program = shutil.which(command[0], path=path) or sys.exit(f"There is no command {command[0]}.")
    variables = os.environ | {"PATH": path, "VIRTUAL_ENV": str(folder)}
    if os.name != "nt":
        os.execve(program, [program, *command[1:]], variables)  # so that Ctrl-C and other signals reach it alone
    return subprocess.run([program, *command[1:]], env=variables).returncode


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--pin", *options]:
            pin(options)
        case ["--oldest", *command] if command:
            sys.exit(run(command, ROOT / ".venv-oldest", ["--resolution", "lowest-direct", "--no-compile-bytecode"]))
        case [first, *_] as command if not first.startswith("-"):
            sys.exit(run(command, ROOT / ".venv", ["--constraints", "pins.txt"]))
        case _:
            sys.exit(__doc__)
