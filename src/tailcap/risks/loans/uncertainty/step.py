"""The bank's capital where each year's parameters are one of the draws, and the range of capital over these."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.changes import simulate_together
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.totals import Capital
from tailcap.core.errors import InputError, counted
from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.montecarlo.tuning import worst_direction
from tailcap.core.notes import Note, info, once, warning
from tailcap.core.record import Record
from tailcap.core.result import Level
from tailcap.credit.uncertainty.draws import Draws
from tailcap.credit.uncertainty.grouping import Sketch
from tailcap.credit.uncertainty.mixture import ByGroup, Mixture
from tailcap.numerics.arrays import inner
from tailcap.risks.loans.risk import loans_of
from tailcap.risks.loans.tranches.risk import RetainedRisk
from tailcap.risks.loans.uncertainty.draws import RANGE, UncertaintySettings, drawn, one_year_pds, read_draws

_STREAM = 125  # a branch of the seed that nothing else uses
_PRECISION_OF_THE_RANGE = 3.0  # times the project's: the draws themselves give its ends no better
_PRECISION_OF_TRANCHES = 8.0  # of their expected losses, which each book simulates, and are small beside capital
_FEWEST_GROUPS, _MOST_GROUPS = 10, 64
_CHEAP = 50_000  # so many positions are prepared in less time than a short simulation takes
_GROUPS_FOR_LUMPS = 150  # times the share of VaR that comes from single names, where moving the factors does not serve


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty(Record):
    level: float
    draws: int
    capital: float
    """Of the mixture of all draws."""
    capital_se: float | None
    expected_loss: float
    plain: float
    """The simulated capital at the project's own parameters."""
    plain_se: float | None
    add_on: float
    add_on_se: float
    low: float
    low_se: float | None
    high: float
    """5% of the draws need less than `low`, and 5% more than this."""
    high_se: float | None
    fixed: tuple[str, ...] = ()
    """Those of "asset correlations", "PDs" and "LGDs" that are the same in all draws."""
    notes: tuple[Note, ...] = ()


def uncertainty_table(inputs: Inputs) -> UncertaintySettings | None:
    table: UncertaintySettings | None = inputs.project.uncertainty
    return table


def check_uncertainty(settings: UncertaintySettings, inputs: Inputs) -> Iterator[Note]:
    draws, notes = read_draws(settings, inputs)
    if CREDIT not in inputs.bank.names:
        raise InputError("uncertainty.draws holds parameters of the loan book, which the total leaves out.")
    yield from notes
    yield from inputs.on_simulating("The range under uncertain parameters")
    others = " The other parts keep their parameters." if len(inputs.bank.names) > 1 else ""
    message = "bear on the range of capital and its add-on alone. Every other figure rests on the project's parameters."
    yield info("uncertainty-scope", f"The {counted(len(draws), 'draw')} of the loans' parameters {message}{others}")
    loans = loans_of(inputs)
    weight = np.abs(loans.book.default_loss) * (draws.family >= 0)
    if len(draws) > 1 and weight.any():
        own = inner(weight, loans.model.loading**2) / weight.sum()
        low, high = np.quantile(draws.correlations(weight), (0.005, 0.995))
        if not 0.99 * low - 1e-3 <= own <= 1.01 * high:
            yield warning(
                "draws-off-centre",
                f"The project's average asset correlation of {own:.1%} lies outside the draws, which run from "
                f"{low:.1%} to {high:.1%}. The add-on holds that difference as well as the uncertainty.",
            )


def run_uncertainty(settings: UncertaintySettings, inputs: Inputs, total: Capital) -> Uncertainty:
    loans, draws, level, notes = loans_of(inputs), read_draws(settings, inputs)[0], inputs.levels[-1], list[Note]()

    def part_at(one: Draws) -> Part:
        changed = drawn(loans, one)
        if isinstance(changed, RetainedRisk):
            precision = _PRECISION_OF_TRANCHES * inputs.options.precision
            changed = replace(changed, options=inputs.options.model_copy(update={"precision": precision}))
        return inputs.changed({CREDIT: changed}).holdings[CREDIT].part

    def simulated(part: Part, precision: float = 1.0) -> tuple[Level, float]:
        changed = inputs.total.replacing(CREDIT, {CREDIT: part})
        if (
            isinstance(part, Mixture)
            and sum(x.has_clients and x.positions is not None for x in inputs.bank.holdings.values()) > 1
        ):
            changed = Sum([Member("bank", ByGroup(changed, changed[CREDIT]))])
        together = simulate_together(inputs, [changed], _STREAM, precision=precision)
        notes.extend(note.about("Uncertain parameters") for note in together.notes)
        return together.level(0), changed.expected_loss

    factors = loans.model.directions.shape[1]
    direction = worst_direction(loans.part, level, factors)
    book = replace(loans.book, pd=1 - (1 - one_year_pds(loans)) ** loans.horizon)
    sketch = Sketch(book, loans.model, direction[:factors], draws, level)
    cheap = _CHEAP / len(book) if loans.is_whole else 0
    most = int(np.clip(max(cheap, _GROUPS_FOR_LUMPS * sketch.lumpiness), _FEWEST_GROUPS, _MOST_GROUPS))
    groups = sketch.groups(most, scales_with_lgd=loans.is_whole and loans.revaluation is None)
    mixture, expected_loss = simulated(Mixture([part_at(mean) for mean in groups.means], groups, direction))

    @cache
    def at(place: int) -> Level:
        return simulated(part_at(draws.mean(sketch.by_capital[[place]])), _PRECISION_OF_THE_RANGE)[0]

    # Where the sketch may rank the draws badly, five are tried, from a third of the share to three times it.
    shares = RANGE[0] * (np.array([1, 3, 5, 7, 9]) / 3 if most > _MOST_GROUPS / 4 else np.ones(2))
    places = (len(draws) * shares - 1e-9).astype(np.int64).tolist()
    low = sorted(map(at, places), key=_capital)[1]
    high = sorted((at(len(draws) - 1 - place) for place in places), key=_capital)[-2]
    low, high = sorted((low, high), key=_capital)
    plain = total.result.levels[-1] if total.is_simulated else simulated(loans.part)[0]
    parameters = {
        "asset correlations": draws.correlation,
        "PDs": np.c_[draws.pd_scale, draws.grade_scale],
        "LGDs": draws.lgd_scale,
    }
    return Uncertainty(
        level=level,
        draws=len(draws),
        capital=_capital(mixture),
        capital_se=mixture.capital_se,
        expected_loss=expected_loss,
        plain=_capital(plain),
        plain_se=plain.capital_se,
        add_on=_capital(mixture) - _capital(plain),
        add_on_se=float(np.hypot(mixture.capital_se or 0, plain.capital_se or 0)),
        low=_capital(low),
        low_se=low.capital_se,
        high=_capital(high),
        high_se=high.capital_se,
        fixed=tuple(name for name, values in parameters.items() if not np.ptp(values, axis=0).any()),
        notes=once(notes),
    )


def _capital(level: Level) -> float:
    return level.capital or 0.0
