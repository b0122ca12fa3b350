"""What a model is asked for, and what it answers."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any, Generic, Literal, NamedTuple, Self

import numpy as np
import polars as pl
from pydantic import AfterValidator
from typing_extensions import TypeVar

from tailcap.core.book import Book
from tailcap.core.deviations import Deviations
from tailcap.core.display import Tabular
from tailcap.core.distinct import distinct
from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import InputError, quoted
from tailcap.core.names import fold
from tailcap.core.notes import Note, warning
from tailcap.core.record import UNSAVED, Key, Record
from tailcap.core.returns import economic_profit, raroc
from tailcap.core.reuse import reused
from tailcap.core.settings import ConfidenceLevel, Label, OneOrMore, Settings
from tailcap.core.summary import Largest, LossCurve
from tailcap.numerics.arrays import Floats, Ints, sum_by

if TYPE_CHECKING:
    from tailcap.core.montecarlo.sample import Estimate

Measure = Literal["var", "es"]
Progress = Callable[[str, float], None]
"""Told the name of a long task and the fraction of it that is done."""

Details = TypeVar("Details", bound=Mapping[str, object], default=Any, covariant=True)
"""A `TypedDict` of the figures that only one model has. Users index it, and loading checks it."""

DEFAULT_LEVELS = (0.99, 0.999)


@dataclass(frozen=True)
class Level:
    """The figures at one confidence level. None is what the model cannot give, or an exact figure's error."""

    level: float
    var: float | None
    es: float | None
    capital: float | None
    var_se: float | None = None
    es_se: float | None = None
    capital_se: float | None = None


@dataclass(frozen=True)
class Year:
    """The figures of the loss from today to the end of a year, or to a horizon within it."""

    year: float
    expected_loss: float
    levels: tuple[Level, ...]
    income: float = 0.0
    """What all these figures are net of, such as the interest on bonds."""


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each position's part of a model's figures at its highest level. Each array adds up to its total."""

    book: Book
    expected_loss: Floats
    std: Floats | None = None
    var: Floats | None = None
    es: Floats | None = None
    extra: Mapping[str, Floats] = field(default_factory=dict)
    deviations: Deviations | None = None
    """Of the simulated `var` and `es`. None where they are exact."""
    life: Floats | None = None
    """The years over which each position's expected loss is earned, where that is not one."""

    @classmethod
    def whole(
        cls, name: str, expected_loss: float, var: float | None, es: float | None, deviations: Deviations | None = None
    ) -> "Allocation":
        """Of a part without positions, which stands as one row without exposure."""
        figures = (None if value is None else np.array([value]) for value in (var, es))
        return cls(Book.stand_in(name), np.array([expected_loss]), None, next(figures), next(figures), {}, deviations)

    def take(self, index: Ints) -> "Allocation":
        """That of some positions."""
        if len(index) == len(self.book):
            return self
        std, var, es, life = (None if x is None else x[index] for x in (self.std, self.var, self.es, self.life))
        extra = {name: values[index] for name, values in self.extra.items()}
        deviations = self.deviations and Deviations(self.deviations.values.take(index, axis=2))
        return Allocation(self.book.take(index), self.expected_loss[index], std, var, es, extra, deviations, life)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record, Tabular, Generic[Details]):
    """A model's answer. Losses are positive and in the book's currency; `capital` is `measure` less expected loss."""

    expected_loss: float
    std: float | None
    levels: tuple[Level, ...]
    measure: Measure
    seconds: float
    scenarios: int | None = None
    notes: tuple[Note, ...] = ()
    details: Details = field(default_factory=dict)  # type: ignore[assignment]
    groups: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """All contributions summed by some columns, and in `largest` the first of those by others. See `summarised`."""
    largest: Mapping[str, Largest] = field(default_factory=dict)
    years: tuple[Year, ...] = ()
    """Of a simulated loss: the path up to the horizon, whose figures come last."""
    saved_curve: Annotated[LossCurve | None, Key("curve")] = None
    distribution: Annotated[LossDistribution | None, UNSAVED] = None
    allocation: Annotated[Allocation | None, UNSAVED] = None
    positions: Annotated[pl.DataFrame | None, UNSAVED] = None
    """The contributions file, which a loaded result has in place of the `allocation`."""
    unused: Annotated[frozenset[str], UNSAVED] = frozenset()
    """Columns and settings that the model honours as a rule, but did not this time."""

    also_saved = ("curve",)

    def __post_init__(self) -> None:
        if not self.levels:
            raise InputError("a result has no levels.")

    def results(self) -> Mapping[str, "Result"]:
        """As a section of its own."""
        return {"": self}

    @property
    def curve(self) -> LossCurve | None:
        """As much of the distribution as charts need. A loaded result has it too."""
        return LossCurve.of(self.distribution, self.levels[-1].level) if self.distribution else self.saved_curve

    @property
    def itemised(self) -> bool:
        """Whether there are contributions of single positions."""
        return self.allocation is not None or self.positions is not None

    @property
    def allocated(self) -> bool:
        """Whether there are any contributions."""
        return self.itemised or bool(self.groups or self.largest)

    def summarised(self, groups: Iterable[str] = (), largest: Iterable[str] = ()) -> Self:
        """With the contributions by these columns as plain data, which is saved and which reports may read."""
        if not self.itemised:
            return self
        return replace(
            self,
            groups={**self.groups, **{by: self.contributions(by) for by in groups}},
            largest={**self.largest, **{by: Largest.of(self.contributions(by), self._pools(by)) for by in largest}},
        )

    def _pools(self, by: str) -> pl.Series | None:
        """The values that pools have in a column of names. A pool is many small names, and not a large one."""
        if self.allocation is None or by != "obligor" or not (book := self.allocation.book).has_pools:
            return None
        names, pooled = book.column(by), pl.Series(book.count > 1)
        return names.filter(pooled & ~names.is_in(names.filter(~pooled).implode()).fill_null(False))

    def at(self, level: float) -> Level:
        """The figures at one of the levels that were asked for."""
        for figures in self.levels:
            if math.isclose(figures.level, level, rel_tol=1e-12):
                return figures
        raise InputError(f"This result has no level {level}, only {quoted(row.level for row in self.levels)}.")

    def to_frame(self) -> pl.DataFrame:
        """One row for each level."""
        rows = [
            {"level": row.level, "expected_loss": self.expected_loss, "std": self.std} | asdict(row)
            for row in self.levels
        ]
        return pl.DataFrame(rows).cast(pl.Float64)

    def by_year(self) -> pl.DataFrame:
        """One row for each of the `years` and each level."""
        if not self.years:
            raise InputError("This result has no yearly path. The simulation and the bank's simulated total have one.")
        rows = [
            {"year": each.year, "level": row.level, "expected_loss": each.expected_loss} | asdict(row)
            for each in self.years
            for row in each.levels
        ]
        return pl.DataFrame(rows).cast(pl.Float64)

    def contributions(self, by: str | None = None) -> pl.DataFrame:
        """Euler contributions at the highest level: of each position, or summed `by` a column, largest first."""
        parts = self.allocation
        if parts is None:
            return self._saved_contributions(by)
        risk = parts.var if self.measure == "var" else parts.es
        figures = {
            "exposure": parts.book.exposure,
            "expected_loss": parts.expected_loss,
            "std": parts.std,
            "var": parts.var,
            "es": parts.es,
            "capital": None if risk is None else risk - parts.expected_loss,
            **parts.extra,
            **({"income": parts.book.income} if parts.book.has_margins else {}),
        }
        if parts.book.has_margins and parts.life is not None:
            figures["yearly_expected_loss"] = parts.expected_loss / parts.life
        if by is None:
            keys = [parts.book.column(name) for name in ("id", "obligor", "sector")]
            return pl.DataFrame(keys).with_columns(
                _columns(with_returns(figures, parts.book.hurdle) | self._errors(parts.deviations))
            )
        labels, group = _grouped(parts.book, by)
        sums = {name: None if values is None else sum_by(group, values) for name, values in figures.items()}
        sums = with_returns(sums, parts.book.hurdle) | self._errors(parts.deviations and parts.deviations.summed(group))
        label = labels.alias(f"{labels.name}_group" if labels.name in sums else labels.name)
        frame = pl.DataFrame([label, pl.Series("positions", np.bincount(group))]).with_columns(_columns(sums))
        return _largest_first(frame, label.name)

    def _saved_contributions(self, by: str | None) -> pl.DataFrame:
        """A group's error does not follow from its positions', so only the saved groups have one."""
        if not self.allocated:
            raise InputError("This result has no contributions: the model gives none, or they were switched off.")
        frame = self.positions
        if by is None and frame is not None:
            return frame
        labels = [] if frame is None else frame.select(pl.col(pl.String)).columns
        known = list(dict.fromkeys([*self.groups, *labels]))
        found = next((name for name in known if by is not None and fold(name) == fold(by)), None)
        if found is not None and found in self.groups:
            return self.groups[found]
        if found is None or frame is None:
            raise InputError(
                f"This saved result has contributions by {quoted(known) or 'no column'} only. Others need the "
                "contributions file of the same run beside it, or a run with the column in run.group_by."
            )
        figures = frame.select(pl.col(pl.Float64).exclude("pd", "sigma", "spread"))
        sums = (
            pl.lit(None, pl.Float64).alias(x.name) if x.name.endswith("_se") or x.has_nulls() else pl.sum(x.name)
            for x in figures
        )
        groups = frame.group_by(found).agg(pl.len().cast(pl.Int64).alias("positions"), *sums)
        if "raroc" in groups:  # the economic profit adds up, and the ratio does not
            columns = (groups[name].to_numpy() for name in _earning_columns(groups.columns))
            groups = groups.with_columns(pl.Series("raroc", raroc(*columns), nan_to_null=True))
        return _largest_first(groups, found)

    def _errors(self, deviations: Deviations | None) -> dict[str, Floats | None]:
        var, es = deviations.standard_errors() if deviations else (None, None)
        return {"var_se": var, "es_se": es, "capital_se": var if self.measure == "var" else es}


@reused
def _grouped(book: Book, by: str) -> tuple[pl.Series, Ints]:
    """A column's distinct values, and each position's place among them."""
    key = book.column(by)
    if key.dtype == pl.String:
        return distinct(key)
    group = key.rank("dense").fill_null(0).to_numpy().astype(np.int64) - (not key.has_nulls())
    member = np.empty(group.max() + 1, np.int64)
    member[group] = np.arange(len(group))
    return key.gather(member), group


def _largest_first(groups: pl.DataFrame, label: str) -> pl.DataFrame:
    return groups.sort("capital", "expected_loss", label, descending=[True, True, False])


def _earning_columns(names: Collection[str]) -> tuple[str, str, str]:
    return "income", "yearly_expected_loss" if "yearly_expected_loss" in names else "expected_loss", "capital"


def with_returns(figures: Mapping[str, Floats | None], hurdle: float) -> dict[str, Floats | None]:
    """With the return on capital, where there are both."""
    income, expected, capital = (figures.get(name) for name in _earning_columns(figures))
    if income is None or expected is None or capital is None:
        return dict(figures)
    profit = economic_profit(income, expected, capital, hurdle)
    return {**figures, "raroc": raroc(income, expected, capital), "economic_profit": profit}


def _columns(figures: Mapping[str, Floats | None]) -> list[pl.Series | pl.Expr]:
    return [
        pl.lit(None, pl.Float64).alias(name) if values is None else pl.Series(name, values, nan_to_null=name == "raroc")
        for name, values in figures.items()
    ]


def _ascending(levels: tuple[float, ...]) -> tuple[float, ...]:
    if not levels:
        raise ValueError("give at least one level")
    return tuple(sorted(set(levels)))


class RiskSettings(Settings):
    """Which figures are wanted."""

    levels: Annotated[
        tuple[ConfidenceLevel, ...], OneOrMore, AfterValidator(_ascending), Label("Confidence levels")
    ] = DEFAULT_LEVELS
    """Confidence levels, as fractions. Contributions and the simulation's precision refer to the highest."""
    measure: Annotated[Measure, Label("Measure", choices=("Value at risk", "Expected shortfall"))] = "var"
    """Capital is this measure less the expected loss."""


class Tail(NamedTuple):
    """What a model finds at one level. None is what it cannot give, or an exact figure's error."""

    var: float | None
    es: float | None
    var_se: float | None = None
    es_se: float | None = None


class Request:
    """The validated levels and measure of one call to a model. Its clock starts when it is made."""

    def __init__(self, levels: Sequence[float] | float, measure: str) -> None:
        settings = RiskSettings.parse({"levels": levels, "measure": measure})
        self.levels, self.measure = settings.levels, settings.measure
        self._started = time.perf_counter()

    @property
    def highest(self) -> float:
        return self.levels[-1]

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def notes(self) -> tuple[Note, ...]:
        if not (low := [level for level in self.levels if level < 0.5]):
            return ()
        message = (
            f"The level {low[0]:g} is the probability that the loss stays below VaR, so it describes a good year. "
            f"For the worst {100 * low[0]:.10g}% of years, write {1 - low[0]:.10g}."
        )
        return (warning("low-level", message),)

    def result(
        self,
        expected_loss: float,
        std: float | None,
        tails: Iterable["Tail | Estimate"],
        expected_loss_se: float = 0.0,
        **rest: Any,
    ) -> Result:
        """Wrap up a model's answer. `tails` has an entry for each level.

        A figure that is infinite, as in a very heavy tail, does not exist.
        """
        levels = []
        for level, tail in zip(self.levels, tails, strict=True):
            var, es, var_se, es_se = map(_existing, (tail.var, tail.es, tail.var_se, tail.es_se))
            risk, error = (var, var_se) if self.measure == "var" else (es, es_se)
            capital = None if risk is None or expected_loss == math.inf else risk - expected_loss
            error = math.hypot(error or 0.0, expected_loss_se) if expected_loss_se else error
            levels.append(Level(level, var, es, capital, var_se, es_se, capital_se=error))
        rest["notes"] = (*self.notes, *rest.get("notes", ()))
        return Result(
            expected_loss=expected_loss,
            std=None if std == math.inf else std,
            levels=tuple(levels),
            measure=self.measure,
            seconds=self.seconds,
            **rest,
        )


def _existing(figure: float | None) -> float | None:
    return None if figure is None or figure == math.inf else float(figure)
