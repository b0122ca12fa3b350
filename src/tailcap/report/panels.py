"""The three panels of the board's summary that have bars: what capital is made of, stress, and concentration."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from tailcap.aggregation.result import Aggregation
from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.comparison import Steps
from tailcap.analysis.outcome import Analysis
from tailcap.analysis.steering.adequacy import Adequacy
from tailcap.analysis.stress import Stresses
from tailcap.core.result import Result
from tailcap.integrated.interaction import Interaction
from tailcap.report.answer import before_the_sale, credit_horizon, named
from tailcap.report.chapter import Bars, Panel, Question
from tailcap.report.formats import amount
from tailcap.report.table import Cell, Kind, Table
from tailcap.risks.loans.tranches.steps import RetainedResult

_ROWS = 5
_RISKS = {
    CREDIT: "Loans",
    "market": "Trading",
    "bonds": "Bonds",
    "fx_loans": "Currency loans",
}


class _Share(NamedTuple):
    name: str
    capital: float
    error: float | None = None


def _bars(title: str, heading: str, shares: Sequence[_Share], total: float, footer: int = 0) -> Bars:
    uncertain = any(each.error for each in shares)
    columns: dict[str, Kind] = dict.fromkeys(("Capital", *["± s.e."] * uncertain), "money")
    rows: list[list[Cell]] = [
        [name, capital, *[error] * uncertain, capital / total if total > 0 else None] for name, capital, error in shares
    ]
    return Bars(Table(title, {heading: "text", **columns, "Share": "share"}, rows, footer=footer))


def risk_name(name: str) -> str:
    return _RISKS.get(name) or name[:1].upper() + name[1:]


def composition(analysis: Analysis, source: str, result: Result) -> Panel | None:
    """By risk type; of a single part, by what causes it. The rows add up to the required capital."""
    sections, row = dict[str, Any](analysis.sections), result.levels[-1]
    total = row.capital or 0.0
    if source in analysis.models:
        heading, (sentences, shares) = "Cause", _of_loans(analysis, source, total, row.capital_se)
    elif source.startswith("aggregation"):
        heading, (sentences, shares) = "Risk", _of_bank(sections["aggregation"])
    elif isinstance(result, RetainedResult):
        before = _Share("Loans before the sale", total + result.capital_freed, row.capital_se)
        heading, sentences, shares = (
            "Cause",
            [],
            [before, _Share("Sold tranches", -result.capital_freed, result.capital_freed_se)],
        )
    elif part := next((each for each in sections.values() if getattr(each, "integrated", None) is result), None):
        heading, (sentences, shares) = "Risk", _of_interaction(part)
    else:
        return None
    if not source.startswith("aggregation"):
        held = {"bonds-integrated": "bonds", "fx-loans-integrated": "currency loans"}.get(source, "loan book")
        sentences = [f"This is for the {held} alone.", *sentences]
    shares = [*shares, _Share("Total", total, row.capital_se)]
    return Panel(Question.NEED, sentences, [_bars("Required capital", heading, shares, total, 1)] * (len(shares) > 2))


def _of_bank(section: Aggregation) -> tuple[list[str], list[_Share]]:
    total = section.total
    rows = [row for row in total.details["allocation"] if row["level"] == total.levels[-1].level]
    shares = sorted(
        (_Share(risk_name(x["risk"]), x["capital"], x["capital_se"]) for x in rows), key=lambda x: -x.capital
    )
    if len(shares) > _ROWS + 1:
        rest = shares[_ROWS:]
        shares = [*shares[:_ROWS], _Share(f"{len(rest)} others", sum(each.capital for each in rest))]
    if len(shares) == 1:
        return [f"All of it is for one risk, {named(shares[0].name)}."], shares
    if total is section.methods["sum"]:
        return ["The risks are added up, with no allowance for diversification."], shares
    alone, saved = section.methods["sum"].levels[-1], total.details["diversification"][-1]["benefit_share"]
    text = f"Each on its own, the risks would need {amount(alone.capital or 0.0, error=alone.capital_se)}."
    return [text + (f" Diversification between them saves {saved:.0%}." if saved and saved > 0 else "")], shares


def _of_interaction(part: Interaction) -> tuple[list[str], list[_Share]]:
    row, error = part.levels[-1], part.integrated.levels[-1].capital_se
    if row.sum is None or row.integrated is None:
        return [], []
    effect = {
        "malign": "Adding up is not on the safe side: credit and market risk make each other worse.",
        "benign": "Credit and market risk together need less than their sum.",
    }
    shares = [
        _Share("Credit risk", row.credit or 0.0, part.credit.levels[-1].capital_se),
        _Share("Market risk", row.market or 0.0, part.market.levels[-1].capital_se),
        _Share("Their interaction", row.integrated - row.sum, error),
    ]
    return [effect.get(row.verdict or "", "Credit and market risk are computed together.")], shares


def _of_loans(analysis: Analysis, source: str, total: float, error: float | None) -> tuple[list[str], list[_Share]]:
    sentences, bridge = [], getattr(analysis.sections.get("concentration"), "bridge", None)
    if "irb" in analysis.models and (irb := analysis.models["irb"].levels[-1].capital):
        span = " for one year" * (credit_horizon(analysis) != 1)
        sentences.append(f"The regulatory formula (IRB) asks for {amount(irb, total or None)}{span}.")
    if bridge is None or (steps := bridge.levels[-1]).simulation is None or steps.sector_add_on is None:
        return sentences, []
    shares = list(_steps(steps, steps.simulation))
    if source == "migration":
        shares.append(_Share("Rating changes", total - steps.simulation, error))
    sentences.insert(
        0, f"Basel's one-factor model, which ignores concentration, gives {amount(steps.asrf, total or None)}."
    )
    return sentences, shares


def _steps(steps: Steps, total: float) -> Iterator[_Share]:
    yield _Share("Basel's one-factor model", steps.asrf)
    yield _Share("Sectors and correlations", steps.sector_add_on or 0.0)
    yield _Share("Large names and the rest", total - steps.asrf - (steps.sector_add_on or 0.0), steps.simulation_se)


def stresses(section: Stresses | None, adequacy: Adequacy | None) -> Panel | None:
    """The hardest scenarios, against the available capital where that is known."""
    if section is None or not section.scenarios:
        return None
    base = section.base.levels[-1]
    first = _Share(
        "Base", *((adequacy.required, adequacy.required_se) if adequacy else (base.capital or 0.0, base.capital_se))
    )
    found = [_Share(name, each.required or 0.0, each.required_se) for name, each in section.scenarios.items()]
    hardest = sorted(found, key=lambda each: -each.capital)[:_ROWS]
    worst = hardest[0]
    subject = f"The hardest scenario, {named(worst.name)}," if len(found) > 1 else f"The scenario {named(worst.name)}"
    text = f"{subject} needs {amount(worst.capital, error=worst.error)}."
    columns: dict[str, Kind] = {"Scenario": "text", "Required": "money", "± s.e.": "money"}
    title = "Required under stress" if len(found) <= _ROWS else f"The {_ROWS} hardest of {len(found):,} scenarios"
    if adequacy is None:
        rows: list[list[Cell]] = [[*first, None], *([*x, x.capital - first.capital] for x in hardest)]
        return Panel(
            Question.STRESS,
            [text],
            [Bars(Table(title, columns | {"Change": "money"}, rows, alike={"Change": "Required"}))],
        )
    if short := sum(each.capital > adequacy.available for each in found):
        among = f" It falls short in {short:,} of {len(found):,} scenarios." * (len(found) > 1)
        text += (
            f" Capital is then {amount(worst.capital - adequacy.available, worst.capital, worst.error)} short.{among}"
        )
    else:
        text += " The available capital covers that."
    rows = [[*each, adequacy.available - each.capital] for each in (first, *hardest)]
    return Panel(
        Question.STRESS,
        [text],
        [Bars(Table(title, columns | {"Surplus": "money"}, rows, alike={"Surplus": "Required"}), adequacy.available)],
    )


def concentrations(analysis: Analysis) -> Panel | None:
    """Contributions to the required capital, or to that of the loans where the total was not allocated so far."""
    parts, total, of_what = _allocated(analysis)
    bars, sentences = [], []
    groups = next((part.groups for part in parts.values() if part.groups), {})
    if by := next((by for by, frame in groups.items() if frame.height > 1), None):
        shares = _largest(groups[by])
        bars.append(_bars(f"The largest by {by}", f"{by.capitalize()} ", shares, total))
        if total > 0:
            sentences.append(
                f"By {by}, {named(shares[0].name)} takes most: {shares[0].capital / total:.0%} of {of_what}."
            )
    names = [
        share._replace(name=share.name + f" ({risk_name(key).lower()})" * (len(parts) > 1 and key != CREDIT))
        for key, part in parts.items()
        if (largest := part.largest.get("obligor") or part.largest.get("issuer"))
        for share in _largest(largest.top)
    ]
    if len(names := sorted(names, key=lambda each: -each.capital)[:_ROWS]) > 1:
        bars.append(_bars("The largest names", "Name", names, total))
        if total > 0:
            count = 1 if len(names) < _ROWS else _ROWS
            subject = (
                f"The {count} largest names take" if count > 1 else f"The largest name, {named(names[0].name)}, takes"
            )
            share = sum(each.capital for each in names[:count]) / total
            sentences.append(f"{subject} {share:.0%}{f' of {of_what}' * (not sentences)}.")
    return Panel(Question.WHO, sentences, bars) if bars else None


def _allocated(analysis: Analysis) -> tuple[Mapping[str, Result], float, str]:
    """The results that have contributions, the capital that these add up to, and its name."""
    if (answer := analysis.answer) is not None:
        section, whole = analysis.sections.get("aggregation"), analysis.results()[answer.source]
        parts = section.parts if isinstance(section, Aggregation) and whole is section.total else {CREDIT: whole}
        if any(part.groups or part.largest for part in parts.values()):
            return parts, answer.capital or 0.0, "the required capital"
    if (name := analysis.allocating_model) is None:
        return {}, 0.0, ""
    model = analysis.models[name]
    return (
        {CREDIT: model},
        model.levels[-1].capital or 0.0,
        f"the loans' own capital by {name}{before_the_sale(analysis)}",
    )


def _largest(frame: pl.DataFrame) -> list[_Share]:
    return [
        _Share(
            "(none)" if (name := row[frame.columns[0]]) is None else str(name), row["capital"], row.get("capital_se")
        )
        for row in frame.head(_ROWS).iter_rows(named=True)
        if row["capital"] is not None
    ] or [_Share("(none)", 0.0)]
