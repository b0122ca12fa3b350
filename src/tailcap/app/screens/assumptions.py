"""The assumptions that most banks set, as fields, and all others as the text of the project file."""

import tomllib
from dataclasses import replace

from dash import dcc, html

from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.fields import Field, read_fields
from tailcap.app.screens.data import add_files
from tailcap.app.screens.doubts import use_scale
from tailcap.app.screens.entries import limits_card, tranches_card
from tailcap.app.session import Session
from tailcap.core.errors import InputError
from tailcap.inputs.project_text import project_toml

_GROUPS = {
    "The capital that is needed": (
        Field("run.levels", "Confidence levels, in %", "percents", "Default: 99, 99.9. The highest counts."),
        Field("run.measure", "Measure", choices={"": "Value at risk", "es": "Expected shortfall"}),
        Field("run.horizon", "Horizon, in years", "whole", "Default: 1"),
        Field("run.rollover", "Loans that mature", choices={"": "Are renewed", "False": "Run off"}),
        Field("run.group_by", "Report by", "names", "Columns, such as sector, region"),
        Field("simulation.precision", "Precision, in %", "percent", "Default: 0.25. Half takes four times as long."),
    ),
    "The capital that the bank has": (
        Field("capital.available", "Available capital", "amount"),
        Field("capital.tier1", "Tier 1 capital", "amount", "For large exposures"),
        Field("capital.hurdle", "Hurdle rate, in %", "percent", "Default: 10"),
    ),
    "How defaults come together": (
        Field(
            "dependence.asset_correlation",
            "Asset correlation, in %",
            "percent",
            "Or basel, or basel-consistent",
            words=True,
        ),
        Field(
            "dependence.sector_correlation",
            "Sector correlation, in %",
            "percent",
            "Default: built in. Or upload a matrix.",
            words=True,
        ),
        Field(
            "dependence.lgd_correlation", "Downturn LGD, in %", "percent", "How far LGDs follow the economy. Default: 0"
        ),
        Field("dependence.degrees_of_freedom", "Degrees of freedom", "number", "For a t copula. Empty is Gaussian."),
        Field("dependence.country_weight", "Weight of the countries, in %", "percent", "Beside the sectors"),
        Field("dependence.country_correlation", "Country correlation, in %", "percent", words=True),
    ),
    "What the tape leaves out": (
        Field("book.defaults.pd", "PD, in %", "percent", "Where a position has none", words=True),
        Field("book.defaults.lgd", "LGD, in %", "percent", "Where a position has none"),
        Field("book.defaults.maturity", "Maturity, in years", "number", "Where a position has none"),
        Field("book.rating_scale", "Rating scale", hint="agency, or upload your own"),
        Field("book.as_of", "Reporting date", hint="As YYYY-MM-DD"),
        Field("book.currency", "Currency of the results", hint="Such as EUR"),
        Field("book.exchange_rates", "Exchange rates", "rates", "Such as USD = 0.92; GBP = 1.17", words=True),
    ),
}
_FIELDS = [field for group in _GROUPS.values() for field in group]
_DEFAULT_CHOICES = {"run.measure": "var", "run.rollover": "True"}


def controls(session: Session) -> list[w.Node]:
    draft = session.draft
    groups = dict(_GROUPS) if draft.tape else dict(list(_GROUPS.items())[:2])
    uploads = {
        "How defaults come together": w.upload("Upload a matrix", use_matrix),
        "What the tape leaves out": w.upload("Upload a rating scale", use_scale),
    }
    texts = _texts(draft)
    groups = {
        title: tuple(each._replace(hint=draft.unit) if each.key == "capital.available" else each for each in fields)
        for title, fields in groups.items()
    }
    cards = [
        w.card(title, w.controls(fields, texts), w.row(uploads[title]) if title in uploads else None)
        for title, fields in groups.items()
    ]
    hint = w.text("An empty field takes its default, and the result says what that was.", "quiet")
    editor = dcc.Textarea(name="text", value=project_toml(draft.given), spellCheck=False, rows=24)
    return [
        *map(w.problem, draft.reading.problems),
        w.form(html.Div(cards, className="cards"), w.row(w.submit("Apply", assume), hint), saves=assume),
        limits_card(draft),
        tranches_card(draft) if draft.tape else None,
        w.folded(
            "All settings",
            w.form(
                html.Label(
                    [html.Span("The project file, for all that has no field above"), editor], className="editor"
                ),
                w.row(
                    w.submit("Apply the text", rewrite), w.upload("Add a file that it names", add_files, several=True)
                ),
                saves=rewrite,
            ),
        ),
    ]


def _texts(draft: Draft) -> dict[str, str]:
    texts = {field.key: field.shown(draft.get(field.key)) for field in _FIELDS}
    return texts | {key: "" for key, default in _DEFAULT_CHOICES.items() if texts[key] == default}


@action
def assume(session: Session, sent: Sent) -> str:
    shown = _texts(session.draft)
    values = read_fields((each for each in _FIELDS if sent.fields.get(each.key) != shown[each.key]), sent.fields)
    if "dependence.degrees_of_freedom" in values:
        values["dependence.copula"] = None if values["dependence.degrees_of_freedom"] is None else "t"
    if values.get("run.rollover"):
        values["run.rollover"] = False
    session.change(values)
    return "The assumptions are set."


@action
def use_matrix(session: Session, sent: Sent) -> str:
    session.change({"dependence.sector_correlation": sent.files[0]})
    return f"{sent.files[0]} gives the sector correlations."


@action
def rewrite(session: Session, sent: Sent) -> str:
    try:
        given = tomllib.loads(sent.fields["text"])
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The text is not valid TOML: {error}.") from None
    session.adopt(replace(session.draft, given=given))
    return "The settings are set."
