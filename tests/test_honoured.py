"""Every model against every column and setting: each moves the figures, is named in a note, or has no bearing.

A new column of the book, or a new key of `[dependence]` or `[run]`, needs a row in `CHANGES` or in `NOT_AN_INPUT`.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import tailcap
from tailcap.analysis.steps import all_steps
from tailcap.core.honoured import COLUMNS
from tailcap.credit.registry import MODELS
from tailcap.inputs.book_columns import AMORTISATION, BOOK_COLUMNS, OPT_INS
from tailcap.inputs.project import RunSettings, merged
from tailcap.risks.loans.building import DependenceTable

STORED = Path(__file__).with_name("stored") / "schema-1"
SIZE = 12


def cycle(*values):
    return [values[place % len(values)] for place in range(SIZE)]


BOOK = {
    "exposure": [100 + 17 * place for place in range(SIZE)],
    "pd": cycle(0.01, 0.03),
    "lgd": cycle(0.45),
    "rating": cycle("A", "BB"),
    "sector": cycle("Energy", "Materials", "Utilities"),
}
PROJECT = {
    "run": {"levels": [0.99]},
    "simulation": {"scenarios": 1024, "contributions": False},
    "creditrisk_plus": {"loss_unit": 2},
    "migration": {"transitions": str(STORED / "transitions.csv"), "spreads": {"A": 0.007, "BB": 0.03}, "rate": 0.02},
}
SECTION_TABLES = {
    "stress": {"stress": [{"pd_scale": 2}]},
    "aggregation": {"market": {"std": 40, "factor_correlation": 0.4}, "aggregation": {"methods": ["simulation"]}},
    "tranches": {"tranches": [{"name": "junior", "attachment": 0.02, "detachment": 0.1, "sold": True}]},
    "bonds": {
        "bonds": {
            "rate": 0.02,
            "cohorts": [{"name": "B", "notional": 9, "maturity": 3, "pd": 0.02, "default_correlation": 0.02}],
        }
    },
    "fx_loans": {
        "fx_loans": {
            "home_currency": "EUR",
            "target_profit": 0.01,
            "cohorts": [{"count": 5, "amount": 100, "currency": "EUR", "payment_ability": 125, "pd": 0.02}],
            "factors": {
                "names": ["gdp", "rate_EUR"],
                "mean": [1, 0.02],
                "log_std": [0.02, 0.2],
                "correlation": [[1, 0], [0, 1]],
            },
        }
    },
}
VARIANTS = {"creditrisk-plus with variances": ("creditrisk-plus", {"creditrisk_plus": {"sector_variance": 1}})}
"""Settings under which a model honours less."""


def change(columns=None, before=None, book=None, base=None, **tables):
    """New `columns`, `book` settings and `tables`. The base has the columns `before` and the tables `base` too."""
    given = {"columns": columns, "before": before, "book": book, "base": base}
    return {name: value or {} for name, value in given.items()} | {"tables": merged(base or {}, tables)}


GROUPS = {"group": cycle("g", "h", "i")}
COLLATERAL = {"columns": {"collateral": "collateral"}}
COUNTRIES = {"country": cycle("AT", "BE", "DE", "FR", "IT", "NL")}
MATURING = {"maturity": cycle(0.5, 3)}
GUARANTEES = {"guarantor": cycle("Fund", None), "guarantor_pd": cycle(0.005, None)}
CHANGES = {
    "exposure": change({"exposure": cycle(50, 300)}),
    "pd": change({"pd": cycle(0.02, 0.05)}),
    "lgd": change({"lgd": cycle(0.3)}),
    "recovery": change({"lgd": None, "recovery": cycle(0.7)}),
    "lgd_sd": change({"lgd_sd": cycle(0.25)}),
    "obligor": change({"obligor": cycle(*"abcdef")}),
    "sector": change({"sector": cycle("Energy", "Energy", "Utilities")}),
    "asset_correlation": change({"asset_correlation": cycle(0.4)}),
    "loading_*": change({"loading_x": cycle(0.6, 0.2), "loading_y": cycle(0.1, 0.5)}),
    "weight_*": change({"weight_Energy": cycle(0.6, 0.2), "weight_Utilities": cycle(0.1, 0.5)}),
    "group": change(GROUPS),
    "group_correlation": change({"group_correlation": cycle(0.5)}, before=GROUPS),
    "pd_sd": change({"pd_sd": cycle(0.01)}),
    "asset_class": change({"asset_class": cycle("revolving")}),
    "turnover": change({"turnover": cycle(10)}),
    "maturity": change({"maturity": cycle(4.5)}),
    "elbe": change({"elbe": cycle(0.2)}, before={"pd": [1.0, *BOOK["pd"][1:]]}),
    "undrawn": change({"undrawn": cycle(50)}, book={"columns": {"undrawn": "undrawn"}}),
    "collateral": change({"collateral": cycle(50), "collateral_type": cycle("financial")}, book=COLLATERAL),
    "count": change({"count": cycle(5, 1)}, book={"columns": {"count": "count"}}),
    "guarantor": change(GUARANTEES, book={"columns": {"guarantor": "guarantor"}}),
    "dependence.country_weight": change(before=COUNTRIES, dependence={"country_weight": 0.9}),
    "dependence.country_correlation": change(
        before=COUNTRIES, dependence={"country_weight": 0.9, "country_correlation": 0.05}
    ),
    "dependence.sector_correlation": change(dependence={"sector_correlation": 0.1}),
    "dependence.asset_correlation": change(dependence={"asset_correlation": 0.4}),
    "dependence.copula": change(dependence={"copula": "t", "degrees_of_freedom": 4}),
    "dependence.lgd_correlation": change(before={"lgd_sd": cycle(0.25)}, dependence={"lgd_correlation": 0.5}),
    "run.levels": change(run={"levels": [0.995]}),
    "run.measure": change(run={"measure": "es"}),
    "run.horizon": change(run={"horizon": 2}),
    "run.rollover": change(before=MATURING, run={"rollover": False}),
    "amortisation": change({"amortisation": cycle("linear")}, before=MATURING, base={"run": {"rollover": False}}),
}
NOT_AN_INPUT = {
    "dependence.warnings": "they become notes, and move no figure",
    "margin": "it gives the income, and moves no loss",
    "id": "it only names a position",
    "rating": "the reader turns it into the pd; migration cannot run without it",
    "ccf": "the reader turns it into the exposure, with undrawn",
    "collateral_type": "the reader turns it into the lgd, with collateral",
    "haircut": "the reader turns it into the lgd, with collateral",
    "guaranteed": "it qualifies the guarantor",
    "guarantor_pd": "it qualifies the guarantor",
    "guarantor_sector": "it qualifies the guarantor",
    "guarantor_class": "it qualifies the guarantor",
    "dependence.degrees_of_freedom": "it is given together with the copula",
    "dependence.repair": "it turns an error into a matrix, with a warning",
    "run.models": "it chooses what is shown",
    "run.group_by": "it chooses what is shown",
}


def has_no_bearing(model, name):
    """The reason why, or None."""
    if model in ("bonds", "fx_loans") and not name.startswith("run.") and name != "dependence.copula":
        return "the loan book and its dependence are not this part's positions"
    if name == "maturity" and model not in ("irb", "migration"):
        return "a default within the year costs the same at any maturity"
    if name == "elbe" and model != "irb":
        return "a position in default loses its LGD; only the regulation splits that"
    if name in ("asset_class", "turnover") and model == "creditrisk-plus with variances":
        return "they only choose Basel's asset correlation, which given variances replace"
    if name in ("weight_*", "pd_sd") and model in SECTION_TABLES:
        return "they describe CreditRisk+'s factors, as the note of the simulation says"
    if name == "amortisation" and model == "irb":
        return "it stays on today's exposures, as its note on run.rollover says"
    if name in ("run.levels", "run.measure") and model == "irb":
        return "the regulation fixes both, and the result states its own"
    return None


@cache
def outcome(model, described):
    """The figures of one model, and the notes on them."""
    columns, book_settings, tables = json.loads(described)
    book = tailcap.read_book({name: values for name, values in (BOOK | columns).items() if values}, **book_settings)
    name, own = VARIANTS.get(model, (model, SECTION_TABLES.get(model, {})))
    project = merged(merged(PROJECT, own), tables)
    project["run"] = project["run"] | {"models": [name] if name in MODELS else []}
    if name != "migration":
        del project["migration"]
    try:
        analysis = tailcap.run(book, **project)
    except tailcap.InputError as error:
        assert "cannot be used" in str(error) or "cannot follow" in str(error)
        return None, ()
    section = "retained" if model == "tranches" else model
    results = (analysis.sections[section] if model in SECTION_TABLES else analysis).results()
    figures = [(each.expected_loss, each.std, *vars(each.levels[-1]).values()) for each in results.values()]
    return np.array(figures, float), analysis.notes


@pytest.mark.parametrize("model", [*MODELS, *VARIANTS, *SECTION_TABLES])
def test_nothing_is_ignored_in_silence(model):
    faults = []
    for name, row in CHANGES.items():
        if has_no_bearing(model, name) and model in SECTION_TABLES:
            continue  # these take longest
        before, _ = outcome(model, json.dumps([row["before"], {}, row["base"]]))
        after, notes = outcome(model, json.dumps([row["before"] | row["columns"], row["book"], row["tables"]]))
        if after is None:
            continue  # the model refuses it
        moved = not np.allclose(before, after, rtol=1e-9, equal_nan=True)
        naming = [note for note in notes if name in [word.strip(",.") for word in note.split()]]
        disowned = any(note.code in ("not-honoured", "horizon-not-followed", "irb-one-year") for note in naming)
        explained = any(note.code in ("migration-pds", "turnover-unused") for note in naming)
        if not (moved or disowned or explained or has_no_bearing(model, name)):
            faults.append(f"{name} is ignored in silence")
        # Members of a group that is only partly connected count as separate obligors, which moves every model.
        if moved and (has_no_bearing(model, name) or disowned) and name != "group_correlation":
            faults.append(f"{name} moves the figures, but is said not to")
    assert not faults


def test_every_column_setting_and_section_has_a_row():
    columns = [*BOOK_COLUMNS, AMORTISATION, *(column for each in OPT_INS for column in each.columns)]
    names = {column.name for column in columns} | set(COLUMNS)
    names |= {f"dependence.{key}" for key in DependenceTable.model_fields}
    names |= {f"run.{key}" for key in RunSettings.model_fields}
    assert names - CHANGES.keys() - NOT_AN_INPUT.keys() == set()
    assert SECTION_TABLES.keys() <= {step.key for step in all_steps()}


def codes(notes, severity="warning"):
    return {note.code for note in notes if note.severity == severity}


def test_a_model_warns_also_as_a_function():
    book, dependence = tailcap.read_book(BOOK), tailcap.Dependence(0.3, 0.2, copula="t", degrees_of_freedom=4)
    notes = tailcap.creditrisk_plus(book, dependence, sector_variance=1).notes
    (note,) = (note for note in notes if note.code == "not-honoured")
    assert note.severity == "warning"
    assert all(f"dependence.{key}" in note for key in ("sector_correlation", "asset_correlation", "copula"))
    assert "not-honoured" not in codes(tailcap.creditrisk_plus(book, dependence).notes)


def test_only_a_model_that_was_asked_for_fails_strict():
    book = tailcap.read_book(BOOK | GROUPS | {"group_correlation": cycle(0.5)})
    beside = tailcap.run(book, simulation={"precision": 0.05, "contributions": False})
    assert codes(beside.notes) <= {"level-on-jump"}  # the loss of so few loans moves in steps
    assert {"not-honoured", "few-names"} <= codes(beside.notes, "info") & codes(beside.models["pykhtin"].notes)
    assert "not-honoured" in codes(tailcap.run(book, run={"models": ["pykhtin"]}).notes)


def test_what_no_model_of_the_run_uses_is_named():
    book = tailcap.read_book(BOOK | {"maturity": cycle(3)})
    notes = tailcap.run(book, run={"models": ["asrf"]}, irb={"pd_floor": 0.01}).notes
    assert "No model of this run uses the column maturity or [irb]." in notes
