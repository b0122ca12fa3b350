"""The bridge from the Basel model to the simulation, who causes each add-on, and the approximations' details."""

from collections.abc import Iterator

import polars as pl

from tailcap.core.result import Result
from tailcap.credit.concentration.accuracy import SETTINGS, AccuracyStudy
from tailcap.credit.concentration.expansion import ExpansionDetails
from tailcap.report.formats import amount, heading, percent
from tailcap.report.table import Cell, Kind, Table
from tailcap.risks.loans.bridge import Bridge
from tailcap.risks.loans.concentration import Concentration

_NAME_SOURCES = {
    "pykhtin": "The name add-on is pykhtin's; the remainder is its error and the simulation's.",
    "simulation": "The name add-on is the simulated capital less that of an infinitely fine book.",
    None: "No name add-on can be trusted here.",
}
_DETAILS = {
    "factor": "Diversification factor",
    "capital_hhi": "HHI of the sectors' Basel capital",
    "average_correlation": "Average sector correlation",
    "diversity_score": "Diversity score",
    "average_pd": "Average PD",
    "sector_hhi": "Sector HHI",
    "intra_sector_correlation": "Asset correlation within sectors",
    "inter_sector_correlation": "Asset correlation between sectors",
    "infection_probability": "Infection probability",
    "direct_probability": "Probability of a direct default",
}


def answer(section: Concentration) -> Iterator[str]:
    if section.bridge is None:
        return
    steps = section.bridge.levels[-1]
    causes = {"sectors and their correlations": steps.sector_add_on, "large names": steps.name_add_on}
    changes = [
        f"{cause} {'add' if change > 0 else 'take off'} {amount(abs(change), steps.asrf)}"
        for cause, change in causes.items()
        if change
    ]
    if changes:
        approximate = "" if steps.simulation is not None else ", by Pykhtin's approximation"
        yield f"Basel's one-factor model gives {amount(steps.asrf)}; {' and '.join(changes)}{approximate}."


def tables(section: Concentration) -> Iterator[Table]:
    if section.bridge:
        yield from _bridge_tables(section.bridge)
        level = percent(section.bridge.levels[-1].level)
        if section.sectors is not None:
            yield _add_ons(section.sectors, f"Sector add-on at {level}", "Each sector's Euler contribution.")
        if section.names is not None:
            caption = "Euler contributions. Those of small names are negative: they dilute the large ones."
            yield _add_ons(section.names, f"Names that add most at {level}", caption)
    columns: dict[str, Kind] = {"By": "text", "Groups": "count"}
    columns |= dict.fromkeys(("HHI", "Effective number", "Gini"), "number")
    columns |= dict.fromkeys(("Largest", f"Top {section.top}"), "percent")
    yield Table("Concentration of exposure", columns, section.measures.rows())
    for at in sorted({error.level for error in section.errors}, reverse=True):
        rows = [error for error in section.errors if error.level == at]
        yield Table(
            f"Error against the simulation at {percent(at)}",
            {"Model": "text", "VaR": "percent", "ES": "percent", "Capital": "percent"},
            [(row.model, row.var, row.es, row.capital) for row in rows],
            f"The simulated capital has a standard error of {rows[0].se:.2%}." if rows[0].se else "",
            technical=True,
        )


def _bridge_tables(bridge: Bridge) -> Iterator[Table]:
    for place, steps in enumerate(reversed(bridge.levels)):
        rows = {
            "Basel's one-factor model (asrf)": steps.asrf,
            "Sector add-on": steps.sector_add_on,
            "Name add-on": steps.name_add_on,
            "Remainder": None if bridge.names_from == "simulation" else steps.remainder,
            "Simulation": steps.simulation,
        }
        caption = "The sector add-on includes the effect of asset correlations that are not Basel's. "
        if steps.simulation is None and bridge.names_from:
            caption += "Both add-ons are pykhtin's; no simulation checks them."
        else:
            caption += _NAME_SOURCES[bridge.names_from]
        yield Table(
            f"From Basel to economic capital at {percent(steps.level)}",
            {"Step": "text", "Capital": "money", "Of Basel": "share"},
            [(name, x, x / steps.asrf if steps.asrf else None) for name, x in rows.items() if x is not None],
            caption if steps.sector_add_on is not None else "",
            technical=place > 0,
            footer=steps.simulation is not None,
        )


def _add_ons(frame: pl.DataFrame, title: str, caption: str) -> Table:
    columns: dict[str, Kind] = {"Exposure": "money", "Add-on": "money", "Of exposure": "percent"}
    rows = [
        (label, exposure, add_on, add_on / exposure if exposure else None) for label, exposure, add_on in frame.rows()
    ]
    return Table(title, {heading(frame.columns[0]): "text", **columns}, rows, caption)


def expansion_tables(result: Result[ExpansionDetails]) -> Iterator[Table]:
    """The parts of `pykhtin` or `granularity`."""
    levels = result.details["levels"]
    parts = {heading(name): name for name in levels[0]["var"]}
    rows: list[list[Cell]] = [
        [title, row["level"], *(named[name] for name in parts.values()), sum(named.values())]
        for title in ("VaR", "ES")
        for row in levels
        if (named := row["var"] if title == "VaR" else row["es"])
    ]
    columns: dict[str, Kind] = {"Measure": "text", "Level": "percent", **dict.fromkeys([*parts, "Total"], "money")}
    method = result.details.get("method")
    yield Table(f"Parts of {f'granularity ({method})' if method else 'pykhtin'}", columns, rows)
    if method:
        yield Table(
            "Granularity adjustments to VaR",
            {"Level": "percent", "Vasicek": "money", "Full": "money", "Simplified": "money"},
            [[row["level"], *row["adjustments"].values()] for row in levels],
            "The full and the simplified one are Gordy and Lütkebohmert's.",
        )


def parameter_tables(result: Result) -> Iterator[Table]:
    """What `diversification-factor`, `binomial-expansion` or `infection` made of the book."""
    details = result.details
    rows = [(title, details[key]) for key, title in _DETAILS.items() if key in details]
    rows += [(f"Coefficient a{place}", value) for place, value in enumerate(details.get("coefficients", ()))]
    model = "infection" if "infection_probability" in details else "binomial-expansion"
    title = f"Parameters of {'diversification-factor' if 'factor' in details else model}"
    yield Table(title, {"Parameter": "text", "Value": "number"}, rows)


def accuracy_tables(study: AccuracyStudy) -> Iterator[Table]:
    for setting, description in SETTINGS.items():
        yield Table(
            f"Setting {setting}: {description}",
            {"Model": "text", "Ours, bp": "count", "Hibbeln, bp": "count", "Ours": "percent", "Hibbeln": "percent"},
            [
                (row.model, 1e4 * row.absolute, 1e4 * row.published_absolute, row.relative, row.published_relative)
                for row in study.rows
                if row.setting == setting
            ],
        )
