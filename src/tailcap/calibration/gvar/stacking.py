"""Estimating the country models, and stacking them into the global one."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.calibration.fit import NO_MAXIMUM, Estimate
from tailcap.calibration.gvar.country import SIGNIFICANCE, CountryModel, fit_country
from tailcap.calibration.gvar.model import Gvar, Orders, Sample
from tailcap.calibration.gvar.panel import EXCHANGE_RATES, Panel, without_exchange_rate
from tailcap.core.errors import InputError, counted, quoted, suggestion
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats

_FINANCIAL = ("r", "lr", "eq")
_SPARE_QUARTERS = 10


class Stacked(NamedTuple):
    model: Gvar
    countries: dict[str, CountryModel]
    estimates: tuple[Estimate, ...]
    shocks: Floats
    summary: pl.DataFrame
    notes: tuple[Note, ...] = ()


def stack(sample: Sample, home: str | None) -> Stacked:
    """With the exchange rates quoted against the currency of `home`, or else as they are given.

    Each country's trace test looks at that country alone, so together they may be explosive. Ranks that the user left
    open are then lowered one at a time, each time the one that lowers the largest root most.
    """
    panel, orders = sample.panel if home is None else sample.panel.quoted_against(home), sample.orders
    ranks = orders.rank if isinstance(orders.rank, dict) else dict.fromkeys(panel.countries, orders.rank)
    if unknown := [country for country in ranks if country not in panel.countries]:
        raise InputError(
            f'There is no country "{unknown[0]}" to give a rank. {suggestion(unknown[0], panel.countries)}'
        )
    tested = [country for country in panel.countries if ranks.get(country) is None]
    found = first = _with_ranks(sample, panel, ranks)
    while not found.model.stable:
        ranks = {country: model.rank for country, model in found.countries.items()}
        lower = [{**ranks, country: rank - 1} for country in tested if (rank := ranks[country])]
        if not lower:
            found = first
            break
        found = min((_with_ranks(sample, panel, each) for each in lower), key=lambda fit: fit.model.roots[0])
    return found._replace(notes=(*_notes(found, first, tested, orders), *panel.notes))


def _with_ranks(sample: Sample, panel: Panel, ranks: Mapping[str, int | None]) -> Stacked:
    orders, leaders = sample.orders, without_exchange_rate(sample.panel.series)
    depth = max(orders.lags, orders.foreign_lags)
    models, rows, estimates, levels, trends = {}, [], [], [], []
    for country in panel.countries:
        own, foreign, link = _link(panel, country, leads=leaders == [country])
        models[country] = model = _fit(panel.values @ link.T, country, own, orders, ranks.get(country))
        trend, coefficients = model.in_levels(depth)
        trends.append(trend)
        levels.append(coefficients @ link)
        doubted = [name for name, p in zip(foreign, model.exogeneity, strict=True) if p < SIGNIFICANCE]
        rows.append((country, " ".join(own), " ".join(foreign), model.rank, " ".join(doubted)))
        for name in (name for name in own if name in foreign):
            cell = own.index(name), foreign.index(name)
            value, error = float(model.foreign[0][cell]), float(model.impact_se[cell])
            estimates.append(Estimate(f"{country}: {name} on foreign {name}", value, error))

    stacked = np.concatenate(levels, axis=1)
    if np.linalg.cond(stacked[0]) > 1e10:
        raise InputError(
            "The country models cannot be solved together: they explain each other exactly. Add countries."
        )
    inverse, count = np.linalg.inv(stacked[0]), len(panel.values) - depth
    shocks = np.hstack([m.residuals * np.sqrt(count / (count - m.regressors)) for m in models.values()]) @ inverse.T
    solved = Gvar(
        panel.series,
        inverse @ np.concatenate([model.intercept for model in models.values()]),
        inverse @ np.concatenate(trends),
        -inverse @ stacked[1:],
        shocks.T @ shocks / count,
        panel.values[-depth:],
        panel.quarters[-1],
        panel.home,
        sample,
    )
    summary = pl.DataFrame(rows, ["country", "domestic", "foreign", "rank", "not_exogenous"], orient="row")
    return Stacked(solved, models, tuple(estimates), shocks, summary)


def _link(panel: Panel, country: str, leads: bool) -> tuple[list[str], list[str], Floats]:
    """A country's domestic and foreign variables, and the matrix that makes them from all series.

    Exchange rates are foreign variables only to countries that have none of their own. The country whose currency the
    data are quoted in `leads` the financial markets, so foreign rates and share prices are not exogenous to it.
    """
    owners, variables = (np.array(column) for column in zip(*panel.series, strict=True))
    own = variables[owners == country].tolist()
    not_foreign = (_FINANCIAL if leads else ()) + (EXCHANGE_RATES if set(own) & set(EXCHANGE_RATES) else ())
    trade = panel.trade[panel.countries.index(country), [panel.countries.index(owner) for owner in owners]]
    foreign = {
        name: weights / weights.sum()
        for name in dict.fromkeys(variables.tolist())
        if name not in not_foreign and (weights := trade * (variables == name)).any()
    }
    return own, list(foreign), np.vstack([np.eye(len(owners))[owners == country], *foreign.values()])


def _fit(values: Floats, country: str, own: list[str], orders: Orders, rank: int | None) -> CountryModel:
    size = len(own)
    if rank is not None and rank > size:
        raise InputError(f"The rank of {country} cannot be {rank}: it has only {counted(size, 'variable')}.")
    regressors = 2 + size * orders.lags + (values.shape[1] - size) * (orders.foreign_lags + 1)
    if len(values) < (needed := regressors + size + max(orders.lags, orders.foreign_lags) + _SPARE_QUARTERS):
        raise InputError(
            f"The model of {country} needs at least {needed} quarters, but there are {len(values)}. Give longer "
            "series, or fewer variables or lags."
        )
    try:
        return fit_country(values[:, :size], values[:, size:], orders.lags, orders.foreign_lags, rank)
    except np.linalg.LinAlgError:
        raise InputError(
            f"The series of {country} ({quoted(own)}) and its foreign averages are collinear: one is constant, a "
            "straight line or a copy of others. Leave it out."
        ) from None


def _notes(found: Stacked, first: Stacked, tested: list[str], orders: Orders) -> Iterator[Note]:
    """`first` has the ranks of the trace test."""
    model, summary = found.model, found.summary
    if not model.stable:
        remedy = "Lower ranks" if len(tested) < len(found.countries) else "Lower ranks did not help. Fewer lags"
        yield warning(
            NO_MAXIMUM,
            f"The global model is explosive: its largest root is {model.roots[0]:.5f}, above 1. {remedy} or other "
            "quarters may make it stable.",
        )
    if found is not first:
        pairs = {country: (first.countries[country].rank, found.countries[country].rank) for country in tested}
        lowered = ", ".join(f"{country} from {old} to {new}" for country, (old, new) in pairs.items() if new < old)
        yield warning(
            "gvar-ranks-lowered",
            f"With the trace test's ranks the global model is explosive (largest root {first.model.roots[0]:.5f}). "
            f"They were lowered until it is stable: {lowered}. Give the ranks to choose them yourself.",
        )
    lags = f"Each country has {counted(orders.lags, 'lag')} of its own variables, {orders.foreign_lags} of the foreign."
    yield info("gvar-lags", lags)
    if tested:
        yield info("gvar-ranks", f"The trace test at {SIGNIFICANCE:.0%} chose the ranks of {', '.join(tested)}.")
    if doubted := sum(len(names.split()) for names in summary["not_exogenous"]):
        total = sum(len(names.split()) for names in summary["foreign"])
        yield info(
            "gvar-exogeneity",
            f"Weak exogeneity is rejected at {SIGNIFICANCE:.0%} for {doubted} of the {total} foreign variables; chance "
            f"alone would give {SIGNIFICANCE * total:.1f}. The model assumes it for all.",
        )
