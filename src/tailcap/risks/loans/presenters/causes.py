"""What the capital of a bank that has only a loan book is made of, and where its tail comes from."""

from collections.abc import Iterator

from tailcap.analysis.outcome import Analysis
from tailcap.core.result import Result
from tailcap.report.chapter import Causes, Share
from tailcap.report.formats import amount, percent
from tailcap.report.table import MOST_GROUPS, Table
from tailcap.risks.loans.bridge import Steps
from tailcap.risks.loans.presenters.models import credit_horizon
from tailcap.risks.loans.tranches.steps import RetainedResult

_ALONE = "This is for the loan book alone."


def of_models(analysis: Analysis) -> Causes | None:
    if (answer := analysis.answer) is None or answer.source not in analysis.models:
        return None
    sentences, shares = _of_loans(analysis, answer.source, answer.capital or 0.0, answer.capital_se)
    return Causes(analysis.models[answer.source], "Cause", [_ALONE, *sentences], shares)


def after_the_sale(result: RetainedResult) -> Causes:
    row = result.levels[-1]
    before = Share("Loans before the sale", (row.capital or 0.0) + result.capital_freed, row.capital_se)
    return Causes(
        result, "Cause", [_ALONE], [before, Share("Sold tranches", -result.capital_freed, result.capital_freed_se)]
    )


def _of_loans(analysis: Analysis, source: str, total: float, error: float | None) -> tuple[list[str], list[Share]]:
    sentences, bridge = [], getattr(analysis.sections.get("concentration"), "bridge", None)
    if "irb" in analysis.models and (irb := analysis.models["irb"].levels[-1].capital):
        span = " for one year" if credit_horizon(analysis) != 1 else ""
        sentences.append(f"The regulatory formula (IRB) asks for {amount(irb, total or None)}{span}.")
    if bridge is None or (steps := bridge.levels[-1]).simulation is None or steps.sector_add_on is None:
        return sentences, []
    shares = list(_steps(steps, steps.simulation))
    if source == "migration":
        other_pds = any(note.code in ("migration-pds", "matrix-pds-differ") for note in analysis.notes)
        shares.append(
            Share(
                "Rating changes, and the matrix's PDs" if other_pds else "Rating changes",
                total - steps.simulation,
                error,
            )
        )
    sentences.insert(
        0, f"Basel's one-factor model, which ignores concentration, gives {amount(steps.asrf, total or None)}."
    )
    return sentences, shares


def _steps(steps: Steps, total: float) -> Iterator[Share]:
    yield Share("Basel's one-factor model", steps.asrf)
    yield Share("Sectors and correlations", steps.sector_add_on or 0.0)
    yield Share("Large names and the rest", total - steps.asrf - (steps.sector_add_on or 0.0), steps.simulation_se)


def reverse_stress_tables(result: Result) -> Iterator[Table]:
    if (found := result.details.get("reverse_stress")) is None:
        return
    worst = f"the worst {percent(1 - found['level'])} of cases"
    yield Table(
        f"The factors in {worst}",
        {"Factor": "text", "Mean": "number", "± s.e.": "number", "Quantile": "percent"},
        [list(row.values()) for row in sorted(found["factors"], key=lambda row: row["mean"])[:MOST_GROUPS]],
        "In standard deviations; low is bad. The quantile says how rarely the factor alone is that low.",
    )
    yield Table(
        f"Most likely in default in {worst}",
        {"Obligor": "text", "Exposure": "money", "PD": "percent", "PD in these cases": "percent", "Mean loss": "money"},
        [list(row.values()) for row in found["obligors"]],
    )
