"""A bank with every feature at once: whole commands on one thread, beside the same bank in tail-sampled NumPy."""

import compileall
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import tailcap
from benchmarks import bank_rival
from benchmarks.bank_files import write_bank
from benchmarks.harness import Measurement, baseline_seconds, in_fresh_process, seconds

_RELEASE = "6756967c87b572716f0c940a2c35c9ea28a2b288"
_PRECISION = 0.0025
_RIVAL_SAMPLE = 30_000
_COMMANDS = {
    "run stress.toml": 35_000,
    "run migration.toml": 35_000,
    "run years.toml": 35_000,
    "what-if bank.toml --add deal.csv": 20_000,
    "check bank.toml": 7000,
}


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    printed: bytes


def measurements(obligors: int = 20_000) -> Iterator[Measurement]:
    compileall.compile_dir(Path(tailcap.__file__).parent, quiet=2)  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_bank(folder, obligors)
        scenario = baseline_seconds(obligors * 5 // 2)
        yield Measurement("One baseline scenario of as many positions", 1e3 * scenario, "ms")

        run = _tailcap(folder, "run bank.toml")
        yield Measurement("`run bank.toml`", run.seconds / scenario, "scenarios", at_most=20_000)
        yield Measurement(" its peak memory", run.gigabytes, "GB", at_most=0.6)
        two = _tailcap(folder, "run bank.toml", threads=2)
        yield Measurement(" its time over that on two threads", run.seconds / two.seconds, at_least=1.7)
        for command, target in _COMMANDS.items():
            yield Measurement(f"`{command}`", _tailcap(folder, command).seconds / scenario, "scenarios", at_most=target)
        yield from _beside_numpy(folder, run)
        yield from _a_deal(folder, scenario)

        write_bank(folder / "larger", 10 * obligors)
        larger = _tailcap(folder / "larger", "run bank.toml", repeats=1)
        yield Measurement("`run bank.toml` with ten times the obligors", larger.seconds / run.seconds, at_most=10)
        yield Measurement(" its peak memory", larger.gigabytes, "GB", at_most=3)
        yield from _demo(folder)


def _tailcap(folder: Path, command: str, threads: int = 1, repeats: int = 2) -> Process:
    """The quicker run, as the first may have to compile."""
    options = [f"--set=simulation.threads={threads}", *(["--json"] if command == "run bank.toml" else [])]
    return min(_python(folder, ["-m", "tailcap", *command.split(), *options], threads) for _ in range(repeats))


def _python(folder: Path, arguments: list[str], threads: int = 1, source: Path | None = None) -> Process:
    return in_fresh_process(_on_so_many_cores, folder, arguments, threads, source)[0]


def _on_so_many_cores(folder: Path, arguments: list[str], cores: int, source: Path | None) -> Process:
    variables = os.environ | dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"), str(cores))
    variables |= {"PYTHONPATH": str(source)} if source else {}
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    started = time.perf_counter()
    finished = subprocess.run([sys.executable, *arguments], cwd=folder, env=variables, capture_output=True)
    elapsed, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    if finished.returncode:
        raise RuntimeError(finished.stderr.decode())
    return Process(elapsed, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, finished.stdout)


def _beside_numpy(folder: Path, run: Process) -> Iterator[Measurement]:
    """The rival is told how many scenarios it needs. Its larger sample also checks Tailcap's figures."""
    rival, result, needed = bank_rival.Bank(folder), json.loads(run.printed), []
    for name, ours, (es, error) in (
        ("the loans", result["models"]["simulation"], rival.loans_es(_RIVAL_SAMPLE)),
        ("the total", result["aggregation"]["methods"]["simulation"], rival.total_es(_RIVAL_SAMPLE)),
    ):
        row = ours["levels"][-1]
        gap = abs(row["es"] - es) / (row["es_se"] ** 2 + error**2) ** 0.5
        yield Measurement(f"The gap to tail-sampled NumPy in the 99.9% ES of {name}", gap, "standard errors", at_most=3)
        needed.append(round(_RIVAL_SAMPLE * (error / es / _PRECISION) ** 2))

    script = min(_python(folder, [bank_rival.__file__, ".", *map(str, needed)]) for _ in range(2))
    yield Measurement("NumPy's process for these two figures alone, over `run bank.toml`", script.seconds / run.seconds)

    book = tailcap.read_book(
        folder / "loans.csv", rating_scale=folder / "ratings.csv", columns={"guarantor": "guarantor", "count": "count"}
    )
    dependence = tailcap.Dependence(
        bank_rival.SECTOR_CORRELATION,
        bank_rival.ASSET_CORRELATION,
        country_weight=bank_rival.COUNTRY_WEIGHT,
        country_correlation=bank_rival.COUNTRY_CORRELATION,
    )
    settings = {"levels": [bank_rival.LEVEL], "precision": 0.001, "contributions": False, "threads": 1}
    ours = median(
        seconds(lambda seed=seed: tailcap.simulation(book, dependence, seed=seed, **settings), 1) for seed in range(3)
    )
    theirs = seconds(lambda: rival.loans_es(round(needed[0] * (_PRECISION / settings["precision"]) ** 2)), 2)
    yield Measurement("Time to a 0.1% error on the loans' 99.9% ES, from the book in memory", ours, "s")
    yield Measurement("Tail-sampled NumPy's time to the same error, over that", theirs / ours)


def _a_deal(folder: Path, scenario: float) -> Iterator[Measurement]:
    project = folder / "one-thread.toml"
    project.write_text((folder / "bank.toml").read_text() + "\n[simulation]\nthreads = 1\n")
    pricer, priced = tailcap.pricer(project), []
    elapsed = seconds(lambda: priced.append(pricer.what_if(add=folder / "deal.csv")))
    yield Measurement("A deal from a prepared pricer", elapsed / scenario, "scenarios", at_most=250)
    capital = priced[0].capital
    yield Measurement(" the standard error of its capital", 100 * capital.change_se / capital.change, "%", at_most=3)


def _demo(folder: Path) -> Iterator[Measurement]:
    """Only in a clone that has the release's commit."""
    try:
        command = ["git", "-C", Path(__file__).parents[1], "archive", _RELEASE, "src"]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    compileall.compile_dir(folder / "release", quiet=2)
    ours, released = (
        min(_python(folder, ["-m", "tailcap", "demo", "--out", out], source=source) for _ in range(2)).seconds
        for out, source in (("demo", None), ("released-demo", folder / "release" / "src"))
    )
    yield Measurement("`tailcap demo`, kernels compiled", ours, "s")
    yield Measurement(" that over the first release's", ours / released, at_most=1 / 3)
