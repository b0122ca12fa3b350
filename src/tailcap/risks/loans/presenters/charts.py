"""The charts of the loan book."""

from collections.abc import Iterator

from tailcap.analysis.outcome import Analysis
from tailcap.report.charts import capitals, distribution, tails
from tailcap.report.drawing import LINES, MAIN, MUTED, Chart, bar, figure, rows
from tailcap.report.formats import percent
from tailcap.risks.loans.concentration import Concentration
from tailcap.risks.loans.presenters.models import credit_horizon

_BARS = 12


def models(analysis: Analysis) -> Iterator[Chart]:
    if analysis.headline:
        yield from distribution(analysis.models[analysis.headline])
    names = ("simulation", "creditrisk-plus", "migration")
    yield from tails({name: analysis.models[name] for name in names if name in analysis.models})
    if len(analysis.models) > 1:
        caption = "The spread between the models is a view of model risk. The notes say which suit this book."
        caption += " Only irb is for one year." if "irb" in analysis.models and credit_horizon(analysis) != 1 else ""
        yield capitals("Capital under each model", analysis.models, analysis.headline, caption)._replace(
            technical=bool(analysis.headline)
        )


def bridge(section: Concentration) -> Iterator[Chart]:
    if section.bridge is None or (row := section.bridge.levels[-1]).sector_add_on is None:
        return
    steps = {
        "Basel (asrf)": row.asrf,
        "Sectors": row.sector_add_on,
        "Names": row.name_add_on,
        "Remainder": row.remainder or None,
    }
    shown = {name: value for name, value in steps.items() if value is not None}
    trace = {
        "type": "waterfall",
        "x": [*shown, "Pykhtin" if row.simulation is None else "Simulation"],
        "y": [*shown.values(), 0],
        "measure": ["absolute", *["relative"] * (len(shown) - 1), "total"],
        "hoverinfo": "delta+final",
        "connector": {"line": {"width": 1, "color": MUTED}},
        **{
            kind: {"marker": {"color": colour}}
            for kind, colour in zip(("totals", "increasing", "decreasing"), LINES, strict=False)
        },
    }
    yield Chart(f"From Basel to economic capital at {percent(row.level)}", figure([trace], 260, {}, {}))


def contributions(analysis: Analysis) -> Iterator[Chart]:
    name, book = analysis.allocating_model, analysis.totals
    if name is None or book is None or not (total := analysis.models[name].levels[-1].capital):
        return
    result = analysis.models[name]
    frames = {"the largest contributors": result.largest["obligor"].top} if "obligor" in result.largest else {}
    for by, frame in result.groups.items():
        frames[f"each {by}" if frame.height <= _BARS else f"the {_BARS} largest of {frame.height:,} by {by}"] = frame
    for title, frame in frames.items():
        top = frame.head(_BARS)
        traces = [
            bar((top["capital"] / total).to_list(), MAIN, name="Share of capital"),
            bar([book.share(exposure) or 0.0 for exposure in top["exposure"]], MUTED, name="Share of exposure"),
        ]
        drawn = figure(traces, 80 + 28 * len(top), {"tickformat": "~%"}, rows(top.to_series().to_list()))
        yield Chart(f"Capital against exposure: {title}", drawn, amounts=False)
