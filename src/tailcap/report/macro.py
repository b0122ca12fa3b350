"""The page of `tailcap calibrate macro`."""

from collections.abc import Mapping

import numpy as np

import tailcap
from tailcap.analysis.outcome import SCHEMA, InputFile, Provenance
from tailcap.calibration.macro import MacroFit, SeriesFit
from tailcap.core.record import saved
from tailcap.report.chapter import Chapter
from tailcap.report.document import Document
from tailcap.report.drawing import ACCENT, MAIN, MUTED, Chart, figure
from tailcap.report.page import render_document
from tailcap.report.table import Table


def macro_page(fit: MacroFit, checksums: Mapping[str, str]) -> str:
    files = tuple(InputFile(*entry) for entry in checksums.items())
    source = Provenance(schema=SCHEMA, version=tailcap.__version__, settings={}, files=files)
    table = Table("Estimates", {"Parameter": "text", "Estimate": "number", "± s.e.": "number"}, fit.estimates)
    chapter = Chapter("macro", "The fit", [table], [f"{fit.title}."], [_over_time(fit, each) for each in fit.series])
    return render_document(Document("macro", "Loss rates and the economy", source, [chapter], fit.notes))


def _over_time(fit: MacroFit, series: SeriesFit) -> Chart:
    dates = fit.periods.to_frame()["date"].cast(str).to_list()
    lines = {
        "Observed": (series.observed, {"color": MUTED}),
        "Fitted": (np.where(series.used, series.fitted, np.nan), {"color": MAIN}),
        "Periods left out": (np.where(series.used, np.nan, series.fitted), {"color": MAIN, "dash": "dot"}),
        "Out of sample": (series.forecast, {"color": ACCENT}),
    }
    traces = [
        {"type": "scatter", "mode": "lines", "name": name, "x": dates, "y": saved(values), "line": style}
        for name, (values, style) in lines.items()
        if not np.isnan(values).all()
    ]
    caption = "The forecast out of sample comes from a fit to the periods before it."
    return Chart(series.equation.name, figure(traces, 320, {}, {"tickformat": ".1%"}), caption, amounts=False)
