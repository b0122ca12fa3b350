"""Trying a stress, and keeping it for the report."""

from functools import partial
from typing import Any

from tailcap.app import bank
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.fields import Field, filled
from tailcap.app.screens.entries import add_entry, listed
from tailcap.app.screens.result import caveats
from tailcap.app.selection import selection, selection_fields
from tailcap.app.session import Session
from tailcap.core.errors import InputError

_CHANGES = (
    Field("name", "Name"),
    Field("pd_scale", "PDs times", "numbers", "2 doubles them. By year: 2; 1.5; 1"),
    Field("lgd_scale", "LGDs times", "numbers"),
    Field("downgrade", "Ratings down by", "whole", "Notches"),
    Field("asset_correlation_scale", "Asset correlations times", "number"),
    Field("economy", "An economy among the worst, in %", "percent", "4 is the worst case in 25"),
    Field("parts", "Only these parts", "names", "Such as credit, bonds"),
)


def controls(session: Session) -> list[w.Node]:
    fields = w.controls([*_CHANGES, *selection_fields(session.draft.reading.columns)], session.typed.get("stress", {}))
    form = w.form(fields, w.row(w.submit("Try the stress", try_stress, style="primary")))
    return [w.card("What if things go wrong?", form)]


def outcome(session: Session) -> list[w.Node]:
    scenarios = session.draft.get("stress") or ()
    names = (stress.get("name") or f"scenario {number}" for number, stress in enumerate(scenarios, 1))
    kept = w.card("In the report", *listed("stress", names)) if scenarios else None
    if (trial := session.trials.get("stress")) is None:
        return [kept]
    keep = None if trial.subject in scenarios else w.row(w.button("Add it to the report", keep_stress))
    return [*caveats(session, trial.draft), w.answer(trial.report, keep), kept]


@action
def try_stress(session: Session, sent: Sent) -> None:
    given: dict[str, Any] = {"name": "My stress"} | filled(_CHANGES, sent.fields)
    if where := selection(sent.fields):
        given["where"] = where
    if "economy" in given:
        given["factor_quantiles"] = {"economy": given.pop("economy")}
    work = partial(bank.stress, title=given["name"], scenario=given)
    session.try_out("stress", "The stress test", work, given)
    session.typed["stress"] = sent.fields


@action
def keep_stress(session: Session, _: Sent) -> str:
    trial = session.trials["stress"]
    scenarios, current = session.draft.get("stress") or [], session.is_current(trial.draft)
    if any(each.get("name") == trial.subject["name"] for each in scenarios):
        raise InputError(
            f'The report has a stress "{trial.subject["name"]}" already. Remove it, or choose another name.'
        )
    add_entry(session, "stress", trial.subject)
    trial.draft = session.draft if current else trial.draft
    return "The next run will have this stress."
