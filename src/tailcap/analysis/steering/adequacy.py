"""Available against required capital, and the probability that losses use it up."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.model import bare
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.stress import Stresses
from tailcap.analysis.totals import Capital, by_year
from tailcap.core.montecarlo.exceedance import Chance, aimed_exceedance
from tailcap.core.montecarlo.years import LOOSER
from tailcap.core.notes import Note, info, warning
from tailcap.core.record import Record
from tailcap.core.result import Level, Result

_STREAM = 200  # a branch of the seed that nothing else uses
_ROUGH = 0.05  # a relative error
_IMPLAUSIBLE_RATIO = 200  # as when one amount is in thousands


@dataclass(frozen=True, eq=False, kw_only=True)
class Cover(Record):
    """How far the available capital covers what is required at the highest level."""

    available: float
    required: float
    required_se: float | None
    surplus: float
    ratio: float | None
    """Available over required. None where nothing is required."""
    shortfall_probability: float
    """That the losses beyond the base's expected loss, a scenario's included, exceed what is available."""
    shortfall_probability_se: float | None
    shortfall_is_bound: bool
    """Whether a shortfall is too remote to estimate, so that `shortfall_probability` is an upper bound."""
    scenario_loss: float | None = None
    """Under a stress: its expected loss less the base's."""
    capital_after: float | None = None
    """Under a stress: the capital that the bank needs afterwards. With the scenario's loss it makes up `required`."""

    @classmethod
    def of(cls, available: float, needed: Level, loss: float | None, shortfall: Chance) -> "Cover":
        """`loss` is that of a scenario, after which the capital of `needed` must still be there."""
        required = (needed.capital or 0.0) + (loss or 0.0)
        return Cover(
            available=available,
            required=required,
            required_se=needed.capital_se,
            surplus=available - required,
            ratio=available / required if required > 0 else None,
            shortfall_probability=shortfall.probability,
            shortfall_probability_se=shortfall.error,
            shortfall_is_bound=shortfall.error is None,
            scenario_loss=loss,
            capital_after=None if loss is None else needed.capital,
        )

    def remarks(self) -> Iterator[Note]:
        if self.surplus < 0:
            doubt = ", which is within the simulation's error" if -self.surplus < 2 * (self.required_se or 0) else ""
            message = f"The available capital covers only {self.ratio:.1%} of what is required{doubt}."
            yield warning("capital-short", message)
        if (error := self.shortfall_probability_se) and error > _ROUGH * self.shortfall_probability:
            message = (
                f"The probability of a shortfall has a standard error of {error / self.shortfall_probability:.0%} of "
                "itself. Set simulation.scenarios to run more."
            )
            yield info("shortfall-rough", message)


@dataclass(frozen=True, eq=False, kw_only=True)
class YearCover(Cover):
    """Of the loss from today to the end of this year."""

    year: float


@dataclass(frozen=True, eq=False, kw_only=True)
class CoverByYear(Cover):
    """At the horizon, and in `years` on the way there. The available capital stays that of today."""

    years: tuple[YearCover, ...] = ()

    def remarks(self) -> Iterator[Note]:
        yield from super().remarks()
        if short := [each.year for each in self.years[:-1] if each.surplus < 0]:
            yield warning("capital-short", f"The available capital falls short in year {short[0]:g} already.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Adequacy(CoverByYear):
    """Of the bank's total in the base, and in `stress` under each scenario."""

    level: float
    stress: Mapping[str, CoverByYear] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()


def available(inputs: Inputs) -> float | None:
    return inputs.project.capital.available if inputs.project.capital else None


def check_adequacy(_: float, inputs: Inputs) -> list[Note]:
    return inputs.notes("Capital adequacy")


def _covers(
    available: float, result: Result, bank: Bank, losses: Sequence[float | None], inputs: Inputs
) -> CoverByYear:
    """`losses` are a scenario's, up to each year. Each year's chance is a good guess for the one before."""
    years: list[YearCover] = []
    for year, loss in zip(result.years[::-1], losses[::-1], strict=True):
        row, amount, last = year.levels[-1], year.expected_loss + available - (loss or 0.0), year is result.years[-1]
        seen = result.distribution and result.distribution.exceedance(amount)
        guess = years[0].shortfall_probability if years else seen
        total, options = (
            (bank if last else bank.until(year.year)).total,
            inputs.options.apart(_STREAM, 1 if last else 2),
        )
        chance = aimed_exceedance(
            total, amount, guess or 1 - row.level, options, inputs.progress, looser=1 if last else LOOSER
        )
        years.insert(0, YearCover(**vars(Cover.of(available, row, loss, chance)), year=year.year))
    return CoverByYear(**{key: x for key, x in vars(years[-1]).items() if key != "year"}, years=tuple(years))


def _raised(result: Result, gap: float) -> Result:
    """A stress is simulated. What the total's own method asks beyond the simulation, it asks afterwards too."""
    *earlier, last = result.years
    row = replace(last.levels[-1], capital=(last.levels[-1].capital or 0.0) + gap)
    return replace(bare(result), years=(*earlier, replace(last, levels=(*last.levels[:-1], row))))


def run_adequacy(available: float, inputs: Inputs, total: Capital, stress: Stresses | None) -> Adequacy:
    """Under a stress the bank must take the scenario's further loss, and then still carry its risks."""
    result = by_year(total.result, inputs.bank, inputs)
    base, stressed = _covers(available, result, inputs.bank, [None] * len(result.years), inputs), {}
    for name, scenario in stress.scenarios.items() if stress else ():
        assert stress is not None
        losses = [
            own.expected_loss - usual.expected_loss
            for own, usual in zip(scenario.years, stress.base.years, strict=True)
        ]
        after = _raised(scenario.afterwards or scenario, base.required - (stress.base.levels[-1].capital or 0.0))
        stressed[name] = _covers(available, after, stress.banks_afterwards[name], losses, inputs)
    notes = [*result.notes, *base.remarks()]
    notes += (note.about(f'Stress "{name}"') for name, each in stressed.items() for note in each.remarks())
    if not total.is_simulated:
        message = "The probability of a shortfall comes from the simulation, and the required capital does not."
        notes.append(info("shortfall-simulated", message))
    if (base.ratio or 0) > _IMPLAUSIBLE_RATIO:
        message = f"capital.available is {base.ratio:,.0f} times what is required. Check that it is in the book's unit."
        notes.append(warning("units-differ", message))
    return Adequacy(**vars(base), level=result.levels[-1].level, stress=stressed, notes=tuple(notes))
