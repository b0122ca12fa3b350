"""What any calibration shows."""

from collections.abc import Iterator

from tailcap.calibration.fit import Fit
from tailcap.core.checks import Check
from tailcap.report.formats import heading
from tailcap.report.table import Kind, Table


def state(fit: Fit) -> str:
    likelihood = "" if fit.log_likelihood is None else f", with a log-likelihood of {fit.log_likelihood:,.3f}"
    return f"{'Converged' if fit.converged else 'Did NOT converge'} on {fit.observations:,} observations{likelihood}."


def tables(fit: Fit) -> Iterator[Table]:
    fraction: Kind = "percent" if fit.has_intervals else "number"
    if not fit.has_intervals:
        yield Table("Estimates", {"Parameter": "text", "Estimate": "number", "± s.e.": "number"}, fit.estimates)
    for key, frame in fit.tables().items():
        columns: dict[str, Kind] = {
            name: fraction if dtype.is_float() else "count" if dtype.is_integer() else "text"
            for name, dtype in frame.schema.items()
        }
        cells = frame.with_columns(frame[name].cast(str) for name, kind in columns.items() if kind == "text")
        yield Table(heading(key), columns, cells.rows())
    groups: dict[str, list[Check]] = {}
    for check in fit.checks:
        groups.setdefault(check.figure, []).append(check)
    for figure, checks in groups.items():
        kind: Kind = "percent" if checks[0].kind == "rate" else "number"
        gap: Kind = "number" if checks[0].kind == "correlation" else "percent"
        rows = [(check.subject, check.model, check.data, check.gap) for check in checks]
        yield Table(f"Check: {figure}", {"Of": "text", "Model": kind, "Data": kind, "Gap": gap}, rows)
