"""Trying a stress, and keeping it for the report."""

from dash import html

from tailcap.app import bank, forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.fields import Field
from tailcap.app.keys import Tables
from tailcap.app.screens import settings
from tailcap.app.screens.result import trial_caveats
from tailcap.app.session import Session, Tab


def _fields(session: Session) -> list[Field]:
    """The economy is the factor that most stresses fix, and so has a field of its own."""
    (economy,) = forms.fields(key := "stress.factor_quantiles.economy")
    economy = economy._replace(key=key, name="An economy among the worst", hint="4 is the worst case in 25.")
    idle = {f"stress.{name}" for name in bank.idle_shocks(session.draft.given)}
    name, *others = (settings.fitted(x, session.draft) for x in forms.form("stress").fields if x.key not in idle)
    return [name, economy, *others]


def controls(session: Session, _: Tab) -> list[w.Node]:
    buttons = w.row(
        w.submit("Try the stress", try_stress, style="primary"), w.submit("Add it to the report", keep_stress)
    )
    form = w.form(w.controls(_fields(session), {}), buttons, habit="asks")
    kept = settings.listed(session.draft, forms.form("stress"))
    cards = [w.card("What if things go wrong?", form), w.card("In the report", *kept) if kept else None]
    return [html.Div(cards, className="entries")]


def outcome(session: Session, _: Tab) -> list[w.Node]:
    trial = session.trials.get("stress")
    return [*trial_caveats(session, "stress", apart_from="stress"), w.answer(trial.report)] if trial else []


def _typed(session: Session, sent: Sent) -> Tables:
    """Without a name, it gets the first of "Stress 1", "Stress 2" and so on that the report lacks."""
    taken = [each.get("name") for each in session.draft.get("stress") or ()]
    free = next(name for number in range(len(taken) + 1) if (name := f"Stress {number + 1}") not in taken)
    scenario = {"name": free, **settings.entry_of("stress", _fields(session), sent.fields)}
    bank.validate({"stress": [scenario]})
    return scenario


@action
def try_stress(session: Session, sent: Sent) -> None:
    given = _typed(session, sent)
    session.try_out(
        "stress", "The stress test", lambda state, tell: bank.stress(state.draft.inputs, tell, given["name"], given)
    )


@action
def keep_stress(session: Session, sent: Sent) -> str:
    return settings.keep(session, "stress", _typed(session, sent))
