"""The closed-form inter-risk correlation of large books, and joint simulation beside the credit-only run."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.harness import DEPENDENCE, Measurement, baseline_seconds, book_a, seconds, synthetic_book
from tailcap.aggregation.joint import by_simulation
from tailcap.aggregation.model import stand_alone
from tailcap.analysis.demo import demo_files
from tailcap.analysis.inputs import read_inputs
from tailcap.core.result import Request
from tailcap.credit.simulation.model import simulation
from tailcap.inputs.project import open_project
from tailcap.interrisk import aggregate, inter_risk_correlation
from tailcap.risks.market.terms import Market

_MILLION = 1_000_000
_SHOCKED = replace(DEPENDENCE, copula="t", degrees_of_freedom=5)
_MODELS = {
    "normal": (DEPENDENCE, Market(60e6, 0.4)),
    "hybrid": (DEPENDENCE, Market(60e6, 0.4, 5)),
    "independent-shock": (_SHOCKED, Market(60e6, 0.4, 5)),
    "common-shock": (_SHOCKED, Market(60e6, 0.4, shock="common")),
}


def _correlation_seconds(size: int, model: str, own_pd: bool) -> float:
    return seconds(partial(inter_risk_correlation, synthetic_book(size, own_pd=own_pd), *_MODELS[model]), 2)


def _joint_over_credit(dependence, market, **settings) -> float:
    """The median over seeds, as the number of scenarios varies with them. Both runs go to the same precision."""
    book, ratios = book_a(), []
    for seed in range(5):
        joint = aggregate(book, dependence, market, methods="simulation", seed=seed, **settings).methods["simulation"]
        ratios.append(joint.seconds / simulation(book, dependence, seed=seed, **settings).seconds)
    return median(ratios)


def measurements() -> Iterator[Measurement]:
    aggregate(book_a(), *_MODELS["common-shock"])  # loads the kernels
    scenario = baseline_seconds(_MILLION)
    for own_pd, book in ((False, "graded"), (True, "own PDs")):
        taken = _correlation_seconds(_MILLION, "normal", own_pd)
        name = f"Normal inter-risk correlation of a million obligors, {book}"
        yield Measurement(name, taken / scenario, "baseline scenarios", at_most=300)
    for model in list(_MODELS)[1:]:
        growth = _correlation_seconds(_MILLION, model, True) / _correlation_seconds(100_000, model, True)
        yield Measurement(f"Correlation, {model} model: time for ten times the obligors", growth, at_most=15)

    for model, (dependence, market) in _MODELS.items():
        ratio = _joint_over_credit(dependence, market)
        yield Measurement(f"Book A: joint over credit-only simulation, {model} model", ratio, at_most=3)
    dependence, market = _MODELS["normal"]
    for name, ratio in (
        ("without contributions", _joint_over_credit(dependence, market, contributions=False)),
        ("to a precision of 0.05%", _joint_over_credit(dependence, market, precision=0.0005)),
        ("with ten times the market risk", _joint_over_credit(dependence, replace(market, std=600e6))),
    ):
        yield Measurement(f"Book A: joint over credit-only simulation, {name}", ratio, at_most=3)
    yield from _whole_bank()


def _whole_bank() -> Iterator[Measurement]:
    """The example bank's total against its simulated parts one after another, all with contributions."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in demo_files().items():
            Path(folder, name).write_text(content, "utf-8")
        inputs = read_inputs(*open_project(Path(folder, "project.toml")))
        bank, request = inputs.bank, partial(Request, inputs.levels, inputs.measure)
    by_simulation(bank, request(), inputs.options, None)  # loads the kernels
    for precision in (0.0025, 0.001):
        ratios = []
        for seed in range(5):
            options = inputs.options.model_copy(update={"seed": seed, "precision": precision})
            total = seconds(partial(by_simulation, bank, request(), options, None), 1)
            parts = (
                seconds(partial(stand_alone, risk, request(), options, None), 1) for risk in bank.holdings.values()
            )
            ratios.append(total / sum(parts))
        name = f"The example bank's total over its parts one after another, each to a precision of {precision:.2%}"
        yield Measurement(name, median(ratios), at_most=1.5)
