"""The `tranches` and `retained` sections of a run."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
import polars as pl

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.changes import simulate_together
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.outcome import Models
from tailcap.analysis.totals import result_alone
from tailcap.core.display import Tabular
from tailcap.core.distribution import SAME_LOSS
from tailcap.core.errors import counted
from tailcap.core.montecarlo import paired
from tailcap.core.montecarlo.means import CONTENT
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.montecarlo.years import with_years
from tailcap.core.notes import Note, info, once, warning
from tailcap.core.record import UNSAVED, WHOLE, Record
from tailcap.core.result import Result
from tailcap.credit.tranches.losses import NEGLIGIBLE
from tailcap.credit.tranches.retained import Retained, Sale, ceded, ceded_error
from tailcap.risks.loans.risk import CreditRisk, loans_of
from tailcap.risks.loans.tranches.risk import RetainedRisk, before_sale
from tailcap.risks.loans.tranches.valuation import Valuation

_STREAM = 403  # a branch of the seed that nothing else uses
_PLAIN_ENOUGH = 0.015  # the relative error of a difference, beyond which a run of its own finds it
_CLEAR = 2  # standard errors, below which the capital freed may be none
_MODELS_BEFORE_SALE = info(
    "models-before-sale",
    "The credit models and the measures of concentration describe the book before the sale of tranches. The bank's "
    "capital counts what it retains.",
)


@dataclass(frozen=True, kw_only=True)
class TrancheFigures:
    """Up to the horizon. The expected loss and the yearly spread are fractions of the tranche."""

    attachment: float
    detachment: float
    sold: bool
    size: float
    pool_exposure: float
    pool_expected_loss: float
    """These three are in currency."""
    expected_loss: float
    expected_loss_se: float
    hit_probability: float
    hit_probability_se: float
    fair_spread: float
    fair_spread_se: float


@dataclass(frozen=True, eq=False, repr=False)
class Tranches(Record, Tabular):
    """It is indexed by the names of the tranches."""

    by_name: Annotated[Mapping[str, TrancheFigures], WHOLE]
    notes: Annotated[tuple[Note, ...], UNSAVED] = ()

    def __getitem__(self, name: str) -> TrancheFigures:
        return self.by_name[name]

    def to_frame(self) -> pl.DataFrame:
        """One row for each tranche."""
        return pl.DataFrame([{"name": name} | vars(figures) for name, figures in self.by_name.items()])


@dataclass(frozen=True, kw_only=True)
class Relief:
    """What a sale does to the loan book's own capital at the highest level, and what it costs in a year."""

    capital_freed: float
    capital_freed_se: float
    expected_loss_ceded: float
    """Up to the horizon."""
    cost: float
    net_cost: float
    """The premiums, and what they exceed those at the fair spread by."""
    cost_per_unit_freed: float | None
    cost_per_unit_freed_se: float | None
    """Both None unless the capital freed is clearly above 0."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RetainedResult(Result, Relief):
    """The loan book after the sale, and the relief of all sold tranches together."""

    expected_loss_se: float
    """It is a part of each `capital_se`."""
    tranches: Mapping[str, Relief] = field(default_factory=dict)
    """The relief of each, given that the others are sold."""


def with_tranches(inputs: Inputs) -> CreditRisk | None:
    return loans_of(inputs) if inputs.credit and inputs.project.tranches else None


def with_sales(inputs: Inputs) -> RetainedRisk | None:
    return inputs.credit if isinstance(inputs.credit, RetainedRisk) else None


def check_tranches(loans: CreditRisk, inputs: Inputs) -> Iterator[Note]:
    book, pools = loans.book, loans.all_pools
    for pool in pools:
        subject = f'The pool of "{pool.tranches[0].name}"'
        if lost := np.count_nonzero(pool.members & (book.pd == 1)):
            message = f"{subject} has {counted(lost, 'position')} in default, whose loss its tranches bear."
            yield warning("pool-in-default", message)
        if short := np.count_nonzero(pool.members & (book.exposure < 0)):
            message = f"{subject} has {counted(short, 'short position')}, by which its exposure and its loss are less."
            yield info("pool-with-shorts", message)
    capital = inputs.project.capital
    if any(pool.sold.any() for pool in pools) and (inputs.project.limits or (capital and capital.tier1)):
        message = "Limits count expected loss and capital after the sale of tranches, and every exposure in full."
        yield info("exposure-before-sale", message)
    if loans.revaluation is not None:
        message = "Tranches bear losses from default, at the PDs of the transition matrix, and none from migration."
        yield info("tranches-default-only", message)


def run_tranches(credit: CreditRisk, inputs: Inputs) -> Tranches:
    known = {each.pool: each for each in credit.valuations} if isinstance(credit, RetainedRisk) else {}
    figures, notes = {}, list(credit.notes)
    for pool in credit.all_pools:
        valuation = known.get(pool) or Valuation(before_sale(credit), pool, inputs.options, inputs.progress)
        losses, (spreads, spread_errors) = valuation.losses, valuation.spreads
        for k, (tranche, size) in enumerate(zip(pool.tranches, valuation.sizes.tolist(), strict=True)):
            figures[tranche.name] = own = TrancheFigures(
                attachment=tranche.attachment,
                detachment=tranche.detachment,
                sold=tranche.sold,
                size=size,
                pool_exposure=pool.exposure(credit.book),
                pool_expected_loss=valuation.expected_loss,
                expected_loss=float(losses.expected[k]) / size,
                expected_loss_se=float(losses.expected_se[k]) / size,
                hit_probability=float(losses.hit[k]),
                hit_probability_se=float(losses.hit_se[k]),
                fair_spread=float(spreads[k]),
                fair_spread_se=float(spread_errors[k]),
            )
            notes += (note.about(f'Tranche "{tranche.name}"') for note in _remarks(own, losses.reachable[k], inputs))
    names = [each.tranche.name for each in inputs.project.tranches or ()]
    return Tranches({name: figures[name] for name in names}, tuple(notes))


def _remarks(figures: TrancheFigures, reachable: bool, inputs: Inputs) -> Iterator[Note]:
    options, expected = inputs.options, figures.expected_loss
    if not reachable:
        yield info("tranche-out-of-reach", "it attaches above all that its pool can lose.")
    elif not expected:
        yield info("tranche-not-hit", "no scenario hit it. Its figures are shown as 0, and are too small to estimate.")
    elif figures.expected_loss_se > CONTENT * options.precision * max(expected, NEGLIGIBLE) and not options.scenarios:
        message = (
            f"it is hit so rarely that its expected loss of {expected:.2g} has a standard error of "
            f"{figures.expected_loss_se / expected:.1%} of itself. Set simulation.scenarios to run more."
        )
        yield warning("precision-not-reached", message)


def run_retained(risk: RetainedRisk, inputs: Inputs, models: Models) -> RetainedResult:
    result = result_alone(risk, inputs)
    result = with_years(result, risk.horizon, lambda date: risk.until(date).part, inputs.options, inputs.progress)
    notes = [note.about("Retained") for note in result.notes] + ([_MODELS_BEFORE_SALE] if models.by_name else [])
    names = [each.tranche.name for each in inputs.project.tranches or () if each.sold]
    choices = [names, *([name] for name in names if len(names) > 1)]
    known = list(
        _plain_difference(result, models.by_name.get("simulation" if risk.revaluation is None else "migration"))
    )
    freed = known + _paired_differences(risk, choices[len(known) :], inputs)
    together, *each = (_relief(risk, chosen, *pair) for chosen, pair in zip(choices, freed, strict=True))
    return RetainedResult(
        **vars(replace(result, notes=once(notes))),
        **vars(together),
        expected_loss_se=risk.part.expected_loss_se,
        tranches=dict(zip(names, each or [together], strict=True)),
    )


def _plain_difference(retained: Result, book: Result | None) -> Iterator[tuple[float, float]]:
    """The book's capital less the retained, with its error, where that is small. The report then adds up."""
    if book is not None:
        before, after = book.levels[-1], retained.levels[-1]
        freed = (before.capital or 0.0) - (after.capital or 0.0)
        error = math.hypot(before.capital_se or 0.0, after.capital_se or 0.0)
        if error <= _PLAIN_ENOUGH * abs(freed):
            yield freed, error


def _paired_differences(
    risk: RetainedRisk, choices: Sequence[Sequence[str]], inputs: Inputs
) -> list[tuple[float, float]]:
    """For each choice of sold tranches, the book is simulated as if these were kept, beside what is retained."""
    part, found = risk.part, []
    assert isinstance(part, Retained)
    if risk.events.is_certain or not choices:
        return [(0.0, 0.0)] * len(choices)
    versions = [part, *(part.with_sales(_sales(risk, names, among=False)) for names in choices)]
    run = simulate_together(inputs, [Sum([Member(CREDIT, each)]) for each in versions], _STREAM).run
    for names, sample in zip(choices, run.samples[1:], strict=True):
        sales, change = _sales(risk, names, among=True), paired.change(run.samples[0], sample, inputs.levels[-1])
        error = math.hypot(getattr(change, f"{inputs.measure}_se"), ceded_error(sales))
        found.append((getattr(change, inputs.measure) - ceded(sales), error))
    return found


def _relief(risk: RetainedRisk, names: Sequence[str], freed: float, error: float) -> Relief:
    chosen = [(each, each.pool.named(names)) for each in risk.valuations]
    clear = freed > _CLEAR * error + SAME_LOSS * sum(each.sizes.sum() for each in risk.valuations)
    cost = float(sum(each.premiums[own].sum() for each, own in chosen))
    return Relief(
        capital_freed=freed,
        capital_freed_se=error,
        expected_loss_ceded=ceded(_sales(risk, names, among=True)),
        cost=cost,
        net_cost=cost - float(sum((each.sizes * each.spreads[0])[own].sum() for each, own in chosen)),
        cost_per_unit_freed=cost / freed if clear else None,
        cost_per_unit_freed_se=cost * error / freed**2 if clear else None,
    )


def _sales(risk: RetainedRisk, names: Sequence[str], among: bool) -> list[Sale]:
    """Of the tranches that are, or are not, `among` these."""
    chosen = ((each.sale(), each.pool.named(names)[each.pool.sold] == among) for each in risk.valuations)
    return [sale.only(own) for sale, own in chosen if own.any()]
