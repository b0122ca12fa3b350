"""What the capital plan adds to a run of the bank that has every feature."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import tailcap
from benchmarks.bank_files import write_bank
from benchmarks.harness import Measurement
from tailcap.analysis.inputs import open_inputs
from tailcap.analysis.outcome import Models
from tailcap.risks.loans.plan.step import check_plan, run_plan


def measurements(obligors: int = 20_000) -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as name:
        write_bank(Path(name), obligors)
        project = Path(name, "bank.toml")
        run = _cpu_seconds(partial(tailcap.run, project, simulation={"threads": 1}))
        simulated, both = (_cpu_seconds(_plan(project, years=3, scenarios=count)) for count in (0, 3))
        yield Measurement("The simulated plan over three years, over the one-year run", simulated / run, at_most=3)
        yield Measurement("Three scenarios more, over that run", (both - simulated) / run, at_most=1)
        yield Measurement("Both together", both / run)
        years: dict[str, Any] = {
            "run": {"horizon": 3},
            "simulation": {"threads": 1},
            "migration": {"transitions": "transitions.csv"},
        }
        paths = _cpu_seconds(partial(tailcap.run, project, **years, economy={"persistence": 0.4}), repeats=2)
        yield Measurement("A run of three years with persistence and migration, over that run", paths / run)
        few, many = (_peak_bytes(_plan(project, years, count)) for years, count in ((3, 3), (10, 10)))
        yield Measurement("The plan's peak memory", few / 1e9, "GB")
        yield Measurement(" that of ten scenarios over ten years, over it", many / few)


def _plan(project: Path, years: int, scenarios: int) -> Callable[[], Any]:
    """All that `[plan]` adds to a run. Each scenario revalues collateral, and so adds up the positions again."""
    paths = [
        {"name": str(place), "economy": [-place / scenarios] * years, "collateral": {"real-estate": [-0.2] * years}}
        for place in range(scenarios)
    ]
    plan = {"years": years, "cet1": 4e9, "profit": 3e8, "requirement": 0.105, "scenarios": paths}
    tables = {"plan": plan, "economy": {"persistence": 0.4}, "migration": {"transitions": "transitions.csv"}}
    inputs = open_inputs(project, tables)
    return lambda: (list(check_plan(inputs.project.plan, inputs)), run_plan(inputs.project.plan, inputs, Models({})))


def _cpu_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def _peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
