"""Capital adequacy, limits and large exposures."""

import math
from collections.abc import Iterator, Sequence

from tailcap.analysis.steering.adequacy import Adequacy, Cover
from tailcap.analysis.steering.large_exposures import LIMIT, REPORTED, LargeExposure, LargeExposures
from tailcap.analysis.steering.limits import Limits, Usage
from tailcap.core.errors import counted
from tailcap.core.horizon import span
from tailcap.report.answer import named, over
from tailcap.report.formats import amount, decimals, percent
from tailcap.report.table import Cell, Kind, Table

_WITHIN_ERROR = "Within error: less than two standard errors from the limit, so another seed may change the verdict."


def odds(cover: Cover) -> str:
    """The probability of a shortfall, as people say it."""
    probability, below = cover.shortfall_probability, "below " if cover.shortfall_is_bound else ""
    if not 0 < probability < 0.5:
        return f"{below}{probability:.0%}"
    step = 10 ** -min(decimals(1 / probability, 2), 0)  # its error is 1% or more, so two digits are all that it has
    rounded = math.floor if cover.shortfall_is_bound else round
    return f"{below}1 in {step * rounded(1 / probability / step):,}"


def verdict(section: Adequacy, currency: str | None, horizon: float) -> Iterator[str]:
    like = max(abs(section.available), abs(section.required))
    yield (
        f"The bank has {amount(section.available, like, currency=currency)} of capital and needs "
        f"{amount(section.required, like, section.required_se)} at {percent(section.level)}{over(horizon)}: "
        f"{_gap(section)}."
    )
    doubt = (
        "That gap is within the simulation's error. " if abs(section.surplus) < 2 * (section.required_se or 0) else ""
    )
    yield f"{doubt}The chance that losses use up the capital within {span(horizon)} is {odds(section)}."


def _gap(cover: Cover) -> str:
    gap = amount(abs(cover.surplus), max(abs(cover.available), abs(cover.required)), cover.required_se)
    return f"a surplus of {gap}" if cover.surplus >= 0 else f"{gap} too little"


def adequacy_answer(section: Adequacy) -> Iterator[str]:
    """The summary gives the `verdict` on the base."""
    if section.stress:
        name, worst = min(section.stress.items(), key=lambda pair: pair[1].surplus)
        yield f"Under {named(name)} the bank has {_gap(worst)}."
        yield f"The chance that losses use up the capital is then {odds(worst)}."


def adequacy_tables(section: Adequacy) -> Iterator[Table]:
    covers = [("Base", section), *section.stress.items()]
    divided = any(x.scenario_loss is not None for _, x in covers)
    parts = ("Further loss", "Capital afterwards") if divided else ()
    columns: dict[str, Kind] = dict.fromkeys(("Available", *parts, "Required", "± s.e.", "Surplus"), "money")
    yield Table(
        f"Capital adequacy at {percent(section.level)}",
        {"Scenario": "text", **columns, "Cover": "percent", "Chance of a shortfall": "text"},
        [
            [
                name,
                x.available,
                *(x.scenario_loss, x.capital_after)[: len(parts)],
                x.required,
                x.required_se,
                x.surplus,
                x.ratio,
                odds(x),
            ]
            for name, x in covers
        ],
        "A shortfall is a loss above the base's expected loss and the available capital together."
        + (" Under a stress it is the scenario's further loss and that of the time after it." if divided else ""),
        alike=dict.fromkeys((*parts[1:], "Surplus"), "Required"),
    )
    yield Table(
        "The probability of a shortfall",
        {"Scenario": "text", "Probability": "number", "± s.e.": "number", " ": "text"},
        [
            [name, x.shortfall_probability, x.shortfall_probability_se, "upper bound" if x.shortfall_is_bound else ""]
            for name, x in covers
        ],
        technical=True,
    )


def limits_answer(section: Limits) -> Iterator[str]:
    total, broken = (len({row.rule for row in rows}) for rows in (section.rows, section.breaches))
    if not broken:
        yield "None of the bank's own limits is breached."
        return
    count, doubtful = len(section.breaches), sum(row.within_error for row in section.breaches)
    text = (
        f"{broken} of {total} limits {'is' if broken == 1 else 'are'} breached"
        if total > 1
        else "The limit is breached"
    )
    text += f", by {count:,} groups" if count > broken else ""
    yield text + (f" ({doubtful:,} within the simulation's error)" if doubtful else "") + "."


def limits_tables(section: Limits) -> Iterator[Table]:
    yield usage_table("Limits", sorted(section.rows, key=lambda row: (not row.breached, -(row.utilisation or 0))))


def status(row: Usage) -> str:
    return ", ".join((["breached"] if row.breached else []) + (["within error"] if row.within_error else []))


def usage_table(title: str, rows: Sequence[Usage], before: Sequence[float] = ()) -> Table:
    uncertain = any(row.value_se for row in rows)
    amounts: dict[str, Kind] = dict.fromkeys(
        (*(["Before"] if before else []), "Value", *(["± s.e."] if uncertain else [])), "money"
    )
    cells: list[list[Cell]] = [
        [
            row.measure.replace("_", " ")
            + (f" by {row.by}" if row.by else "")
            + (f" ({row.where})" if row.by and row.where else ""),
            "(none)" if row.name is None else row.name,
            *before[place : place + 1],
            row.value,
            *([row.value_se] if uncertain else []),
            row.limit,
            row.utilisation,
            status(row),
        ]
        for place, row in enumerate(rows)
    ]
    columns: dict[str, Kind] = {"Limit on": "text", "Name": "text", **amounts, "Limit": "money", "Used": "share"}
    caption = _WITHIN_ERROR * any(row.within_error for row in rows)
    return Table(title, columns | {"Status": "text"}, cells, caption, always_shown=sum(row.breached for row in rows))


def large_exposures_answer(section: LargeExposures) -> Iterator[str]:
    if not section.rows:
        yield f"No exposure to a group of connected clients reaches {REPORTED:.0%} of Tier 1."
    else:
        above = f"{len(section.breaches):,}" if section.breaches else "none"
        yield (
            f"{counted(len(section.rows), 'large exposure')}, {above} above {LIMIT:.0%} of Tier 1. The largest is "
            f"{named(section.rows[0].name)} with {section.rows[0].share_of_tier1:.1%}."
        )


def large_exposures_summary(section: LargeExposures) -> Iterator[str]:
    """Who is in breach stands among the warnings."""
    if breaches := len(section.breaches):
        yield f"{counted(breaches, 'large exposure')} {'is' if breaches == 1 else 'are'} above {LIMIT:.0%} of Tier 1."
    elif section.rows:
        yield f"The largest exposure is {section.rows[0].share_of_tier1:.1%} of Tier 1 (limit {LIMIT:.0%})."


def large_exposures_tables(section: LargeExposures) -> Iterator[Table]:
    yield exposure_table("Large exposures", section.rows)


def exposure_table(title: str, rows: Sequence[LargeExposure], before: Sequence[float] = ()) -> Table:
    moved = any(abs((row.before_guarantees or 0) - row.exposure) > 1e-9 * row.exposure for row in rows)
    amounts: dict[str, Kind] = dict.fromkeys(
        (*(["Before"] if before else []), *(["Before guarantees"] if moved else [])), "money"
    )
    return Table(
        title,
        {"Client or group": "text", **amounts, "Exposure": "money", "Of Tier 1": "percent", "Status": "text"},
        [
            [
                x.name,
                *before[k : k + 1],
                *([x.before_guarantees] if moved else []),
                x.exposure,
                x.share_of_tier1,
                "breached" if x.breached else "",
            ]
            for k, x in enumerate(rows)
        ],
        f"Listed from {REPORTED:.0%} of Tier 1, and limited to {LIMIT:.0%}.",
        always_shown=sum(row.breached for row in rows),
    )
