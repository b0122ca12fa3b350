"""What CreditRisk+ assumed about the sectors, and how accurate its figures are."""

from collections.abc import Iterator, Mapping

from tailcap.core.result import Result
from tailcap.credit.creditrisk_plus.details import CreditRiskPlusDetails, Fit
from tailcap.report.formats import percent
from tailcap.report.table import Cell, Kind, Table

_LARGEST_MATRIX = 20
_SOURCES = {
    "merton": "are matched to the loss variance of the Merton model",
    "pd_sd": "come from the book's pd_sd",
    "sector_variance": "are given",
    "sector_covariance": "are given",
}


def tables(result: Result[CreditRiskPlusDetails]) -> Iterator[Table]:
    """A book whose loss is certain has no details, and so no tables."""
    if not (details := result.details):
        return
    yield Table(
        "CreditRisk+ sectors",
        {
            "Sector": "text",
            "EL": "money",
            "Mean intensity": "percent",
            "Variance": "number",
            "Default correlation": "percent",
        },
        [
            [x["sector"], x["expected_loss"], x["mean_intensity"], x["variance"], x["default_correlation"]]
            for x in details["sectors"]
        ],
        f'The structure is "{details["structure"]}". Variances {_SOURCES[details["variance_source"]]}. '
        "The default correlation is that of two obligors wholly in the sector, at its mean intensity.",
    )
    if details["structure"] != "independent" and 1 < len(details["sectors"]) <= _LARGEST_MATRIX:
        yield _correlations(details["default_correlation"] or {})
    if fit := details["fit"]:
        yield _fit(details, fit)
    yield _accuracy(details)


def _correlations(matrix: Mapping[str, Mapping[str, float]]) -> Table:
    columns: dict[str, Kind] = {"Sector": "text"}
    columns |= dict.fromkeys((str(place + 1) for place in range(len(matrix))), "percent")
    rows: list[list[Cell]] = [[f"{i + 1}: {name}", *row.values()] for i, (name, row) in enumerate(matrix.items())]
    return Table("CreditRisk+ default correlations between sectors", columns, rows)


def _fit(details: CreditRiskPlusDetails, fit: Fit) -> Table:
    hidden = details["structure"] == "hidden-gamma"
    parameter = details["common_shape"] if hidden else details["common_variance"]
    return Table(
        f"CreditRisk+ {details['structure']} fit",
        {
            "Common shape" if hidden else "Common variance": "number",
            "RMS error": "number",
            "Largest error": "number",
            "Std. dev.": "money",
            "Wanted": "money",
        },
        [[parameter, fit["rms_correlation_error"], fit["largest_correlation_error"], fit["std"], fit["target_std"]]],
        "Errors are those of the sector correlations. The standard deviation of the loss stands beside the one that "
        "the wanted correlations imply.",
    )


def _accuracy(details: CreditRiskPlusDetails) -> Table:
    rows: list[list[Cell]] = [
        [f"Discretisation error at {percent(row['level'])}, unit {row['loss_unit']:,.12g}", row["error"]]
        for row in details["discretisation"]
    ]
    rows.append(["Stein-Chen bound on the number of defaults", details["stein_chen_bound"]])
    rows.append(["Probability of losing more than is possible", details["probability_beyond_exposure"]])
    caption = (
        "The Stein-Chen bound holds for the probability of any set of default counts, with factors at their means."
    )
    return Table("CreditRisk+ accuracy", {"Measure": "text", "Value": "percent"}, rows, caption)
