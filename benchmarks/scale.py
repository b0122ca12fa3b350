"""Dask against threads, and ten million positions. This one takes several minutes."""

import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tailcap
from benchmarks.harness import DEPENDENCE, Measurement, book_a, in_fresh_process, seconds, write_synthetic_book
from benchmarks.simulation import from_file_to_contributions
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.runner import SimulationSettings, simulate
from tailcap.core.montecarlo.sample import summarise
from tailcap.risks.loans.risk import CreditRisk


def measurements() -> Iterator[Measurement]:
    yield from _cluster()
    yield from _blocks()
    with tempfile.TemporaryDirectory() as folder:
        time, peak = in_fresh_process(from_file_to_contributions, write_synthetic_book(10_000_000, Path(folder)))
    yield Measurement("Ten million positions, from CSV to contributions", time, "s")
    yield Measurement("Its peak memory", peak, "GB", at_most=8)


def _cluster() -> Iterator[Measurement]:
    def run(scenarios: int, **settings: Any) -> float:
        options: dict[str, Any] = {"scenarios": scenarios, "threads": 2, "contributions": False} | settings
        return seconds(lambda: tailcap.simulation(book_a(), DEPENDENCE, **options), 1)

    run(10_000)
    scenarios = int(30 * 500_000 / run(500_000))
    yield Measurement("Starting two local Dask workers", run(10_000, scheduler="local"), "s")
    threads = run(scenarios)
    yield Measurement(f"Book A, {scenarios / 1e6:.0f} million scenarios on two threads", threads, "s")
    yield Measurement("Two running Dask workers over that", run(scenarios, scheduler="local") / threads, at_most=1.2)


def _blocks() -> Iterator[Measurement]:
    book = book_a()
    model = CreditRisk.of(book, DEPENDENCE, Aim(0.999)).part
    run = simulate(model, [0.99, 0.999], SimulationSettings(scenarios=100_000))
    block = run.blocks[0]
    draw = run.draw(block)
    summary = summarise(draw.losses[0], draw.weights, block.batches, 0, run.samples[0].body)
    size = int(block.batches.sum())
    yield Measurement("Book A as sent to a worker", len(pickle.dumps(model)) / len(book), "bytes a position")
    yield Measurement(f"One block of {size:,} scenarios", 1000 * seconds(lambda: run.draw(block), 20), "ms")
    yield Measurement("Its summary", len(pickle.dumps(summary)) / 1000, "kB")
    yield Measurement(
        "Merging the summaries, on the client", 1e9 * _merge_seconds(run, summary) / size, "ns a scenario"
    )


def _merge_seconds(run: Any, summary: Any) -> float:
    sample = run.samples[0]
    return seconds(lambda: type(sample)([summary] * 1000, run.blocks[0].batches, sample.body).distribution) / 1000
