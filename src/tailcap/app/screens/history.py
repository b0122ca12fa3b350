"""Parameters from the bank's own history: estimate them, look at them, and use them."""

import io
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Annotated

from tailcap.app import bank, forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.keys import Tables, entries, with_texts
from tailcap.app.screens import settings
from tailcap.app.screens.result import trial_caveats
from tailcap.app.session import Session
from tailcap.calibration.fit import Fit
from tailcap.calibration.macro import MacroFit
from tailcap.core.calibrated import BESIDE
from tailcap.core.errors import listed
from tailcap.core.result import Progress
from tailcap.core.settings import Label, Settings
from tailcap.inputs.loan_history import HISTORY_COLUMNS
from tailcap.inputs.macro_fit import MacroOptions, calibrate_macro
from tailcap.report import fits
from tailcap.risks.loans.calibration import LoansOptions, fit_history
from tailcap.tables.files import Files
from tailcap.tables.options import TableSettings
from tailcap.tables.table import read_table


class _Loans(LoansOptions, TableSettings):
    __doc__ = LoansOptions.__doc__

    history: Annotated[tuple[str, ...], Label("History", "file")]
    """Default counts or rates, transition counts, rating actions, or several dated tapes."""


class _Histories(Settings):
    loans: Annotated[_Loans | None, Label("PDs and correlations")] = None
    macro: Annotated[MacroOptions | None, Label("Losses and the economy")] = None


PAGES = {each.key: each for each in forms.of_schema(_Histories.model_json_schema()).inner}
BACKTEST = "backtest"
TITLES = {key: form.title for key, form in PAGES.items()} | {BACKTEST: "Back-test"}


def page(session: Session, key: str) -> list[w.Node]:
    return _backtest(session) if key == BACKTEST else _calibration(session, PAGES[key])


def _backtest(session: Session) -> list[w.Node]:
    about = w.text("Open the book of a year ago under Data. Then give the obligors that have defaulted since.", "quiet")
    card = w.card(TITLES[BACKTEST], about, w.row(w.upload("Choose the defaults", try_backtest, style="primary")))
    trial = session.trials.get(BACKTEST)
    return [card, *trial_caveats(session, BACKTEST), w.answer(trial.report)] if trial else [card]


def _calibration(session: Session, form: forms.Form) -> list[w.Node]:
    key = form.key
    fields = sorted(
        (each for each in form.fields if each.key != "loans.path"), key=lambda each: each.key != "loans.history"
    )
    reading = w.folded("How the file is read", w.controls(form.reading, {}), style="") if form.reading else None
    asking = w.form(
        w.controls(fields, {}), reading, w.row(w.submit("Estimate", estimate, key, "primary")), habit="asks"
    )
    cards = [w.card(form.title, w.text(form.help, "quiet"), asking)]
    if (fit := session.fits.get(key)) is not None:
        changes = _changes(fit)
        changed = [f"{each.name} to {each.in_words(changes[each.key])}" for each in forms.fields(*changes)]
        use = w.row(w.button("Use the estimates", use_fit, key, "primary"), w.text(f"This sets {listed(changed)}."))
        tables = map(w.table, fits.tables(fit))
        cards.append(
            w.card(fit.title, w.text(fits.state(fit)), use if fit.converged else None, *w.notes(fit.notes), *tables)
        )
    return cards


def _fitted(asked: _Histories, files: Files) -> Fit:
    if (loans := asked.loans) is None:
        assert asked.macro is not None
        return calibrate_macro(asked.macro, files)
    tables = [
        read_table(loans.model_copy(update={"path": name}), HISTORY_COLUMNS, files=files) for name in loans.history
    ]
    return fit_history(tables, loans)


def _changes(fit: Fit) -> Tables:
    """The settings that use it, by dotted keys."""
    if isinstance(fit, MacroFit):
        persistence = fit.series[0].persistence
        return {"economy.model": "macro.json", "economy.persistence": persistence and round(persistence, 2)}
    tables = tomllib.loads(fit.files()["loans.toml"])
    return {f"{table}.{key}": value for table, values in tables.items() for key, value in values.items()}


@action
def try_backtest(session: Session, sent: Sent) -> None:
    name = sent.files[0]
    session.try_out(BACKTEST, "The back-test", lambda state, tell: bank.backtest(state.draft.inputs, tell, name))


@action
def estimate(session: Session, sent: Sent) -> None:
    form = PAGES[sent.value]
    asked = _Histories.parse({form.key: settings.entry_of(form.key, [*form.fields, *form.reading], sent.fields)})

    def work(_: Progress) -> Callable[[], None]:
        return partial(session.fits.__setitem__, form.key, _fitted(asked, session.workspace.files()))

    session.begin("The estimate", work)
    session.fits.pop(form.key, None)


@action
def use_fit(session: Session, sent: Sent) -> str:
    """The warnings of a fit stand beside its files, and so go into every result."""
    fit, workspace = session.fits[sent.value], session.workspace
    files = fit.files()
    names = {
        name: workspace.add(name, io.BytesIO(text.encode()))
        for name, text in files.items()
        if name.endswith((".csv", ".json")) and not name.endswith(BESIDE)
    }
    for name in (each for each in names if each + BESIDE in files):
        (workspace.folder / (names[name] + BESIDE)).write_text(files[name + BESIDE], "utf-8")
    changes = with_texts(_changes(fit), lambda text: names.get(text, text))
    if lookup := changes.get("book.lookup"):
        others = [each for each in entries(session.draft.get("book.lookup")) if each["take"] != lookup["take"]]
        changes["book.lookup"] = [*others, lookup]
    session.change(changes, "using the estimates")
    return "The project now uses the estimates."
