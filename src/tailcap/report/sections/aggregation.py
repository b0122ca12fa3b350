"""The tables of bank-wide capital."""

from collections.abc import Iterable, Iterator, Sequence

from tailcap.aggregation.bounds import Bounds
from tailcap.aggregation.result import Aggregation
from tailcap.analysis.outcome import Analysis
from tailcap.core.result import Result
from tailcap.report.answer import named
from tailcap.report.formats import amount, estimate, percent
from tailcap.report.table import Cell, Kind, Table

_METHODS = {
    "sum": "the simple sum",
    "square-root": "the square-root formula",
    "copula": "the copula",
    "simulation": "joint simulation",
}
_FIGURES: dict[str, Kind] = dict.fromkeys(("Expected loss", "Std", "VaR", "± VaR", "ES", "± ES", "Capital"), "money")


def answer(analysis: Analysis) -> Iterator[str]:
    """The total by the most exact method that was run, and the correlation with its bound."""
    section: Aggregation = analysis.sections["aggregation"]
    name, best = list(section.methods.items())[-1]
    row, benefit = best.levels[-1], best.details["diversification"][-1]
    total, titles = estimate(row.capital or 0.0, row.capital_se), [named(analysis.title(x)) for x in section.risks]
    if row.capital is None:
        yield (
            "There is no capital figure, as one risk has no mean loss. Value at risk at "
            f"{percent(row.level)} is {estimate(row.var or 0.0, row.var_se)}, with no expected loss taken off."
        )
    elif len(section.risks) == 1:
        if section.correlation_bound is None:
            yield f"Capital for {titles[0]} at {percent(row.level)} is {total}."
    else:
        risks = " and ".join(titles) if len(titles) == 2 else f"all {len(titles)} risks"
        text = f"Total capital for {risks} at {percent(row.level)} is {total}"
        text += f" by {_METHODS[name]}"
        if name != "sum":
            text += f"; the simple sum is {amount(section.methods['sum'].levels[-1].capital or 0.0)}"
            if (part := benefit["benefit_share"]) is not None and part > 0:
                text += f", so diversification saves {part:.1%}"
        yield text + "."
    if section.correlation_bound is not None:
        limit = f"{section.correlation_bound:.2f}"
        if section.correlation is None or not section.linked:
            if len(titles) == 1 or "market" in section.risks:  # or else it is for the validator alone
                yield f"The correlation of the credit loss with a normal trading loss can be at most {limit}."
        elif any(note.code == "worst-case-market" for note in section.notes):
            yield f"That takes the worst case for the correlation of credit and market losses, its bound of {limit}."
        else:
            yield f"The correlation of credit and market losses is {section.correlation:.2f}; its bound is {limit}."


def summary(analysis: Analysis) -> Iterator[str]:
    """How much rests on the dependence between the parts."""
    section: Aggregation = analysis.sections["aggregation"]
    if (bounds := section.bounds) is None or len(section.risks) == 1:
        return
    total, simple = section.total, section.methods["sum"].levels[-1]
    in_capital = simple.capital is not None and total.measure == "var"
    less = total.expected_loss if in_capital else 0.0
    worst, best, added = (var - less for var in (bounds.worst_var, bounds.best_var, simple.var or 0.0))
    figure, exceeded = "required capital" if in_capital else "value at risk", worst > added + 0.001 * abs(added)
    yield (
        f"If nothing were known of how the risks move together, {figure} could be anything from {amount(best)} to "
        f"{amount(worst)}. Adding them up gives {amount(added)}{', which is not the worst case' if exceeded else ''}."
    )


def tables(analysis: Analysis) -> Iterator[Table]:
    section: Aggregation = analysis.sections["aggregation"]
    titles = [analysis.title(name) for name in section.risks]
    has_capital = section.total.levels[-1].capital is not None
    if has_capital:
        yield _totals(section)
    if section.bounds is not None:
        yield _bounds(section, section.bounds)
    if len(section.risks) > 1 and has_capital:
        highest = section.methods["sum"].levels[-1].level
        yield from (
            _allocation(section, titles, row.level, row.level == highest) for row in section.methods["sum"].levels[::-1]
        )
    yield from _correlations(section, titles)
    yield Table(
        "Each risk type on its own",
        {"Risk": "text", "Level": "percent", **_FIGURES},
        _rows(zip(titles, section.risks.values(), strict=True)),
        technical=True,
    )
    yield Table(
        "The total by each method",
        {"Method": "text", "Level": "percent", **_FIGURES},
        _rows(section.methods.items()),
        "± is one standard error. The standard deviation is left out where it has no closed form.",
        technical=has_capital,
    )


def _rows(results: Iterable[tuple[str, Result]]) -> list[tuple[Cell, ...]]:
    return [
        (name, row.level, result.expected_loss, result.std, row.var, row.var_se, row.es, row.es_se, row.capital)
        for name, result in results
        for row in result.levels
    ]


def _totals(section: Aggregation) -> Table:
    frame = section.to_frame().sort("level", maintain_order=True)
    measure = "VaR" if section.methods["sum"].measure == "var" else "ES"
    return Table(
        "Bank-wide capital",
        {
            "Level": "percent",
            "Method": "text",
            "Capital": "money",
            "± capital": "money",
            "Benefit": "money",
            "± benefit": "money",
            "Saved": "percent",
        },
        frame.select("level", "method", "capital", "capital_se", "benefit", "benefit_se", "benefit_share").rows(),
        f"Capital is {measure} less expected loss. The benefit is what diversification takes off the simple sum.",
        technical=len(section.risks) > 1,
    )


def _bounds(section: Aggregation, bounds: Bounds) -> Table:
    methods = {_METHODS[name].capitalize(): result.levels[-1].var or 0.0 for name, result in section.methods.items()}
    figures = {"The best dependence": bounds.best_var, **methods, "The worst dependence": bounds.worst_var}
    expected = section.total.expected_loss
    return Table(
        f"VaR at {percent(bounds.level)} under any dependence",
        {"Case": "text", "VaR": "money", "Less expected loss": "money"},
        [(name, var, var - expected) for name, var in sorted(figures.items(), key=lambda case: case[1])],
        "The bounds keep each risk's own distribution, and come from rearranging its quantiles. They carry its "
        "sampling error. Both are extremes that no likely model reaches.",
    )


def _allocation(section: Aggregation, titles: Sequence[str], level: float, highest: bool) -> Table:
    parts = [[row for row in one.details["allocation"] if row["level"] == level] for one in section.methods.values()]
    columns: dict[str, Kind] = {"Risk": "text"}
    cells: list[list[Cell]] = [[*titles, "Total"]]
    for (name, result), rows in zip(section.methods.items(), parts, strict=True):
        columns["On its own" if name == "sum" else name.capitalize()] = "money"
        cells.append([*(row["capital"] for row in rows), result.at(level).capital])
        if result.scenarios:
            columns["± s.e." + " " * len(columns)] = "money"
            cells.append([*(row["capital_se"] for row in rows), result.at(level).capital_se])
    return Table(
        f"Capital at {percent(level)} by risk type",
        columns,
        list(zip(*cells, strict=True)),
        "Euler contributions: each method's column adds up to its total.",
        technical=not highest,
        footer=1,
    )


def _correlations(section: Aggregation, titles: Sequence[str]) -> Iterator[Table]:
    matrix = section.matrix
    if section.worst_factor_correlation is not None:
        estimates, moments = (
            section.copula_estimates or {},
            vars(section.moment_estimate) if section.moment_estimate else {},
        )
        figures = {
            "Correlation": section.correlation,
            "Sharp bound: the worst case": section.correlation_bound,
            "Bound of Böcker and Hillebrand": section.loose_bound,
            "Moment estimate of the bound": moments.get("bound"),
            "Moment estimate: matched loss rate": moments.get("pd"),
            "Moment estimate: matched asset correlation": moments.get("asset_correlation"),
            "Copula parameter": section.copula_parameter,
            "Copula parameter: moment estimator": estimates.get("moment"),
            "Copula parameter: direct estimator": estimates.get("direct"),
            "Share of market variance due to the factors": section.explained_variance,
        }
        yield Table(
            f"Inter-risk correlation of credit and market, {section.model} model",
            {"Figure": "text", "Value": "number"},
            [(name, value) for name, value in figures.items() if value is not None],
            "Böcker and Hillebrand's bound is attained only with one factor, and can exceed 1 with several.",
            technical=True,
        )
        used = section.factor_correlation or {}
        yield Table(
            "Correlation of trading profit with each factor of the book",
            {"Factor": "text", "Used": "number", "Worst case": "number"},
            [(name, used.get(name), worst) for name, worst in section.worst_factor_correlation.items()],
            "The worst case attains the sharp bound.",
            technical=True,
        )
    if len(matrix.labels) > 1:
        columns: dict[str, Kind] = dict.fromkeys(titles, "number")
        yield Table(
            "Inter-risk correlation matrix" + (", repaired" if matrix.repaired else ""),
            {" ": "text", **columns},
            [(label, *row) for label, row in zip(titles, matrix.values.tolist(), strict=True)],
            technical=True,
        )
