"""What any calibration shows."""

from collections.abc import Iterator

from tailcap.calibration.fit import Fit
from tailcap.core.checks import Check
from tailcap.report.formats import heading
from tailcap.report.table import Kind, Table

_HEADINGS = {
    "pd": "PD",
    "prudent": "Prudent PD",
    "scale": "PD for the scale",
    "rmse": "Typical error",
    "rmse_of_mean": "That of the mean",
}


def state(fit: Fit) -> str:
    likelihood = "" if fit.log_likelihood is None else f", with a log-likelihood of {fit.log_likelihood:,.3f}"
    return f"{'Converged' if fit.converged else 'Did NOT converge'} on {fit.observations:,} observations{likelihood}."


def tables(fit: Fit) -> Iterator[Table]:
    fraction: Kind = "percent" if fit.has_intervals else "number"
    if not fit.has_intervals:
        yield Table("Estimates", {"Parameter": "text", "Estimate": "number", "± s.e.": "number"}, fit.estimates)
    for key, frame in fit.tables().items():
        columns: dict[str, Kind] = {
            _heading(name, key): fraction if dtype.is_float() else "count" if dtype.is_integer() else "text"
            for name, dtype in frame.schema.items()
        }
        cells = frame.with_columns(
            x.cast(str) for x, kind in zip(frame, columns.values(), strict=True) if kind == "text"
        )
        yield Table(heading(key), columns, cells.rows(), brief=key != "transitions")
    groups: dict[str, list[Check]] = {}
    for check in fit.checks:
        groups.setdefault(check.figure, []).append(check)
    for figure, checks in groups.items():
        kind: Kind = "percent" if checks[0].kind == "rate" else "number"
        gap: Kind = "number" if checks[0].kind == "correlation" else "percent"
        rows = [(check.subject, check.model, check.data, check.gap) for check in checks]
        gaps = {"Gap" if gap == "number" else "Relative gap": gap}
        yield Table(f"Check: {figure}", {"Of": "text", "Model": kind, "Data": kind, **gaps}, rows)


def _heading(column: str, table: str) -> str:
    """The columns of a transition matrix are the user's grades."""
    return column if table == "transitions" else _HEADINGS.get(column) or heading(column)
