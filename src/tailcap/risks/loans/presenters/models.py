"""The loan book, its capital under each model, and who causes it."""

from collections.abc import Iterator
from dataclasses import replace

from tailcap.aggregation.roles import BookTotals
from tailcap.analysis.outcome import Analysis
from tailcap.core.horizon import span
from tailcap.core.matrix import CorrelationMatrix
from tailcap.report.answer import capital
from tailcap.report.contributions import contribution_table
from tailcap.report.formats import amount, percent
from tailcap.report.table import Cell, Kind, Table


def before_the_sale(analysis: Analysis) -> str:
    """The credit models describe the whole book, whatever has been sold of it."""
    return " before the sale of tranches" if "retained" in analysis.sections else ""


def credit_horizon(analysis: Analysis) -> float:
    """That of the loan book and its models, in years. The Basel formula stays at one."""
    return float(analysis.settings["run"].get("horizon") or 1)


def answer(analysis: Analysis) -> Iterator[str]:
    book, name = analysis.totals, analysis.headline
    if book is None:
        return
    economic = None
    if name:
        result = analysis.models[name]
        row, economic = result.levels[-1], result.levels[-1].capital or 0.0
        method = before_the_sale(analysis) + ("" if name == "simulation" else f" by {name}")
        part = "" if (rate := book.share(economic)) is None else f", or {rate:.2%} of the exposure"
        yield f"Economic capital for credit risk at {percent(row.level)}{method} is {capital(result)}{part}."
        risk = "a value at risk" if result.measure == "var" else "an expected shortfall"
        loss = amount(economic + result.expected_loss, error=row.capital_se)
        yield (
            f"That is {risk} of {loss} over {span(credit_horizon(analysis))}, "
            f"less the expected loss of {amount(result.expected_loss)}."
        )
    elif analysis.models:
        yield "No model of the whole book was run, so there is no economic capital here. Add simulation for that."
    if "irb" in analysis.models and (regulatory := analysis.models["irb"].levels[-1].capital):
        text = f"Basel's IRB formula asks for {amount(regulatory)}"
        if credit_horizon(analysis) != 1:
            text += " for one year"
        elif economic is not None:
            change = economic / regulatory - 1
            text += f"; economic capital is {abs(change):.1%} {'above' if change >= 0 else 'below'} that"
        yield text + "."


def book_table(book: BookTotals, horizon: float = 1) -> Table:
    return Table(
        "Book",
        {
            "Positions": "count",
            "Obligors": "count",
            "Exposure": "money",
            "Expected loss": "money",
            "EL rate": "percent",
        },
        [[book.positions, book.obligors, book.exposure, book.expected_loss, book.share(book.expected_loss)]],
        f"The expected loss is over {span(horizon)}." if horizon != 1 else "",
    )


def model_tables(analysis: Analysis) -> Iterator[Table]:
    """All models side by side at the highest level, and then the lower levels."""
    by_level: dict[float, list[list[Cell]]] = {}
    for name, result in analysis.models.items():
        for row in result.levels:
            figures: list[Cell] = [name, result.expected_loss, result.std, row.var, row.es, row.capital, row.capital_se]
            by_level.setdefault(row.level, []).append(figures)
    columns: dict[str, Kind] = {"Model": "text"}
    columns |= dict.fromkeys(("EL", "Std. dev.", "VaR", "ES", "Capital", "± s.e."), "money")
    measure = "VaR" if analysis.measure == "var" else "ES"
    technical, alike = analysis.headline is not None, dict.fromkeys(("VaR", "ES"), "Capital")
    horizon = credit_horizon(analysis)
    over = f", over {span(horizon)}" if horizon != 1 and set(analysis.models) != {"irb"} else ""
    for level in sorted(by_level, reverse=True):
        caption = f"Capital is {measure} less expected loss{over}."
        if any(row[0] == "irb" for row in by_level[level]):
            caption += f" For irb it is the regulatory figure{', for one year' if horizon != 1 else ''}."
        yield Table(f"Capital at {percent(level)}", columns, by_level[level], caption, technical=technical, alike=alike)


def contribution_tables(analysis: Analysis) -> Iterator[Table]:
    if name := analysis.allocating_model:
        result = analysis.models[name]
        for by, frame in result.groups.items():
            yield contribution_table(f"Capital by {by}", name, result, frame)
        if (obligors := result.largest.get("obligor")) and len(obligors.top):  # a book of pools has no names
            yield contribution_table("Largest contributors", name, result, obligors)


def repaired_matrix_table(matrix: CorrelationMatrix) -> Table:
    columns: dict[str, Kind] = {"Sector": "text"} | {str(place + 1): "number" for place in range(len(matrix.labels))}  # type: ignore[assignment]
    rows = [[f"{i + 1}: {label}", *matrix.values[i].round(4).tolist()] for i, label in enumerate(matrix.labels)]
    return Table("Repaired sector correlations", columns, rows)


def tables(analysis: Analysis) -> Iterator[Table]:
    assert analysis.totals is not None
    yield book_table(analysis.totals, credit_horizon(analysis))
    yield from model_tables(analysis)


def compared(analysis: Analysis) -> list[Table]:
    """The models side by side, where the user chose several or none gives the answer."""
    chosen = analysis.given_settings.get("run", {}).get("models")
    wanted = analysis.headline is None or (chosen and len(analysis.models) > 1)
    return [replace(table, technical=False) for table in model_tables(analysis)][:1] if wanted else []


def scope(analysis: Analysis) -> Iterator[str]:
    """Of the contributions."""
    total = analysis.sections.get("aggregation")
    if text := (" on its own" if total and len(total.risks) > 1 else "") + before_the_sale(analysis):
        yield f"These figures are for the loan book{text}."
