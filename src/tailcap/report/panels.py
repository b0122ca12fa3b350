"""The three panels of the board's summary that have bars: what capital is made of, stress, and concentration."""

from collections.abc import Mapping, Sequence

import polars as pl

from tailcap.aggregation.result import Aggregation
from tailcap.analysis.outcome import Analysis
from tailcap.analysis.steering.adequacy import Adequacy
from tailcap.analysis.stress import Stresses
from tailcap.core.result import Result
from tailcap.report.answer import named
from tailcap.report.chapter import Bars, Causes, Chapter, Panel, Question, Share
from tailcap.report.formats import amount, heading
from tailcap.report.sections.decisions import Need
from tailcap.report.sections.group import NO_VALUE, shares_of
from tailcap.report.table import Cell, Kind, Table

_ROWS, _COLUMNS, _RISKS = 5, 2, 7


def _bars(title: str, of_names: str, shares: Sequence[Share], total: float, footer: int = 0) -> Bars:
    uncertain = any(each.error for each in shares)
    columns: dict[str, Kind] = dict.fromkeys(("Capital", *(["± s.e."] if uncertain else [])), "money")
    rows: list[list[Cell]] = [
        [name, capital, *([error] if uncertain else []), capital / total if total > 0 else None]
        for name, capital, error in shares
    ]
    return Bars(Table(title, {of_names: "text", **columns, "Share": "share"}, rows, footer=footer))


def composition(analysis: Analysis, result: Result, chapters: Sequence[Chapter]) -> Panel | None:
    """By risk type; of a single part, by what causes it. The rows add up to the required capital."""
    row, total = result.levels[-1], analysis.sections.get("aggregation")
    causes = next((each.causes for each in chapters if each.causes and each.causes.result is result), None)
    if total is not None and total.total is result:
        causes = Causes(result, "Risk", *_of_bank(total, analysis))
    if causes is None:
        return None
    shares = [*causes.shares, Share("Total", row.capital or 0.0, row.capital_se)]
    bars = [_bars("Required capital", causes.heading, shares, row.capital or 0.0, 1)] if len(shares) > 2 else []
    return Panel(Question.NEED, causes.sentences, bars)


def _of_bank(section: Aggregation, analysis: Analysis) -> tuple[list[str], list[Share]]:
    total = section.total
    rows = [row for row in total.details["allocation"] if row["level"] == total.levels[-1].level]
    shares = sorted(
        (Share(analysis.title(x["risk"]), x["capital"], x["capital_se"]) for x in rows), key=lambda x: -x.capital
    )
    if len(shares) > _RISKS:
        rest = shares[_RISKS - 1 :]
        shares = [*shares[: _RISKS - 1], Share(f"{len(rest)} others", sum(each.capital for each in rest))]
    if len(shares) == 1:
        return [f"All of it is for one risk, {named(shares[0].name)}."], shares
    if total is section.methods["sum"]:
        return ["The risks are added up, with no allowance for diversification."], shares
    alone, saved = section.methods["sum"].levels[-1], total.details["diversification"][-1]["benefit_share"]
    text = f"Each on its own, the risks would need {amount(alone.capital or 0.0, error=alone.capital_se)}."
    return [text + (f" Diversification saves {saved:.0%}." if saved and saved > 0 else "")], shares


def stresses(section: Stresses | None, adequacy: Adequacy | None) -> Panel | None:
    """The hardest scenarios: what each loses, and what the bank still needs afterwards."""
    if section is None or not section.scenarios:
        return None
    base = section.base.levels[-1]
    usual = (adequacy.required, adequacy.required_se) if adequacy else (base.capital or 0.0, base.capital_se)
    first = Need("Base", *usual, None, usual[0])
    found = [Need.of(name, each, adequacy and adequacy.stress.get(name)) for name, each in section.scenarios.items()]
    hardest = sorted(found, key=lambda each: -each.required)[:_ROWS]
    worst = hardest[0]
    subject = f"The hardest scenario, {named(worst.name)}," if len(found) > 1 else f"The scenario {named(worst.name)}"
    text = f"{subject} {worst.in_words}."
    columns: dict[str, Kind] = {
        "Scenario": "text",
        **dict.fromkeys(("Required", "± s.e.", "Its loss", "Capital after"), "money"),
    }
    title = "Required under stress" if len(found) <= _ROWS else f"The {_ROWS} hardest of {len(found):,} scenarios"
    rows: list[list[Cell]] = [[*each] for each in (first, *hardest)]
    alike = dict.fromkeys(("Its loss", "Capital after"), "Required")
    if adequacy is None:
        return Panel(Question.STRESS, [text], [Bars(Table(title, columns, rows, alike=alike))])
    text += f" {worst.against(adequacy.available)}"
    if len(found) > 1 and (short := sum(each.required > adequacy.available for each in found)):
        text += f" It falls short in {short:,} of {len(found):,} scenarios."
    return Panel(Question.STRESS, [text], [Bars(Table(title, columns, rows, alike=alike), adequacy.available)])


def concentrations(analysis: Analysis) -> Panel | None:
    """The groups and the names that take most of the required capital."""
    by_column, names, total, of_what = _shares(analysis)
    bars, sentences = list[Bars](), list[str]()
    for by, shares in [(by, shares) for by, shares in by_column.items() if len(shares) > 1][:_COLUMNS]:
        groups = [each for each in shares if each.name != NO_VALUE][:_ROWS]
        without = [each._replace(name=f"No {by}") for each in shares if each.name == NO_VALUE]
        if not bars or len(names) < 2:
            bars.append(_bars(f"The largest by {by}", f"{heading(by)} ", [*groups, *without], total, len(without)))
        if total > 0:
            share = f"{groups[0].capital / total:.0%}" + ("" if sentences else f" of {of_what}")
            larger = (each for each in without if each.capital > groups[0].capital)
            rest = "".join(f", but {each.capital / total:.0%} has no {by}" for each in larger)
            sentences.append(f"By {by}, {named(groups[0].name)} takes most: {share}{rest}.")
    if len(names := names[:_ROWS]) > 1:
        bars.append(_bars("The largest names", "Name", names, total))
        if total > 0:
            count = 1 if len(names) < _ROWS else _ROWS
            subject = (
                f"The {count} largest names take" if count > 1 else f"The largest name, {named(names[0].name)}, takes"
            )
            share = f"{sum(each.capital for each in names[:count]) / total:.0%}"
            sentences.append(f"{subject} {share}{'' if sentences else f' of {of_what}'}.")
    return Panel(Question.WHO, sentences, bars) if bars else None


def _shares(analysis: Analysis) -> tuple[Mapping[str, Sequence[Share]], Sequence[Share], float, str]:
    """By column and by name, the capital of which these are shares, and what to call that.

    A result without a view of the group has those of the book on its own.
    """
    if analysis.answer is not None and (names := analysis.sections.get("largest_names")) is not None:
        columns = getattr(analysis.sections.get("breakdown"), "by_column", {})
        by_column = {by: shares_of(slices) for by, slices in columns.items()}
        return by_column, shares_of(names.rows), analysis.answer.capital or 0.0, "the required capital"
    if (name := analysis.allocating_model) is None:
        return {}, [], 0.0, ""
    model, is_all = analysis.models[name], analysis.answer is not None and analysis.answer.source == name
    largest = _largest(model.largest["obligor"].top) if "obligor" in model.largest else []
    of_what = "the required capital" if is_all else f"the whole loan book's own capital by {name}"
    return (
        {by: _largest(frame) for by, frame in model.groups.items()},
        largest,
        model.levels[-1].capital or 0.0,
        of_what,
    )


def _largest(frame: pl.DataFrame) -> list[Share]:
    return [
        Share(NO_VALUE if (name := row[frame.columns[0]]) is None else str(name), row["capital"], row.get("capital_se"))
        for row in frame.head(_ROWS + 1).iter_rows(named=True)
        if row["capital"] is not None
    ] or [Share(NO_VALUE, 0.0)]
