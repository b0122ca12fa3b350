"""Each currency's rates: today's, the supervisor's shocks, and a year's moves."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailcap.parts import (
    CurveMoves,
    Files,
    Floats,
    InputError,
    Note,
    Problem,
    Yields,
    info,
    read_curve,
    read_yields,
    warning,
)
from tailcap.risks.interest.settings import Curve, ForeignCurve, InterestSettings
from tailcap.risks.interest.shocks import shock_sizes

FACTORS = ("level", "slope", "curvature")
_FEWEST_YEARS, _ENOUGH_YEARS = 3, 10


class Currency(NamedTuple):
    code: str
    exchange_rate: float
    tenors: Floats
    rates: Floats
    """Today's zero rates. They are linear between the tenors, and flat beyond them."""
    shock_sizes: tuple[float, float, float]
    history: Yields | None

    def zero_rates(self, times: Floats) -> Floats:
        return np.interp(times, self.tenors, self.rates)


def read_currencies(
    settings: InterestSettings, codes: Sequence[str], known_rates: Mapping[str, float], files: Files, notes: list[Note]
) -> list[Currency]:
    """The first of the `codes` is the home currency."""
    if codes[0] in settings.currencies:
        raise InputError(f"interest.currencies names {codes[0]}, the home currency. Its keys stand in [interest].")
    home = _currency(codes[0], settings, "interest", settings, files, notes)
    if not len(home.rates):
        raise InputError("[interest] needs today's rates. Set interest.rate, interest.curve or interest.history.")
    currencies = [home]
    for code in codes[1:]:
        key, own = f"interest.currencies.{code}", settings.currencies.get(code, ForeignCurve())
        found = _currency(code, own, key, settings, files, notes)
        if not len(found.rates):
            notes.append(
                warning("curve-borrowed", f"{code} is discounted at the rates of {home.code}. Set {key}.rate.")
            )
            found = found._replace(tenors=home.tenors, rates=home.rates)
        if found.history is None:
            message = f"The rates of {code} move with those of {home.code}, so their gaps offset in full."
            notes.append(warning("curve-borrowed", f"{message} Set {key}.history."))
        elif home.history is None:
            raise InputError(f"{key}.history needs interest.history, to tell how the two currencies move together.")
        if (rate := own.exchange_rate or known_rates.get(code)) is None:
            message = f"Amounts in {code} are added as they stand. Set {key}.exchange_rate, to 1 if they are converted."
            notes.append(warning("mixed-currencies", message))
        currencies.append(found._replace(exchange_rate=rate or 1.0))
    return currencies


def _currency(code: str, own: Curve, key: str, settings: InterestSettings, files: Files, notes: list[Note]) -> Currency:
    if (sizes := own.shock_sizes or shock_sizes(settings.rule, code)) is None:
        raise InputError(
            f'The rule "{settings.rule}" has no shock sizes for the currency "{code}". Set {key}.shock_sizes to the '
            "parallel, short and long shock in basis points, such as [200, 300, 150]."
        )
    history = None if own.history is None else read_yields(own.history, f"{key}.history", files)
    notes += history.notes if history else ()
    tenors, rates = np.empty(0), np.empty(0)
    if own.rate is not None:
        tenors, rates = np.ones(1), np.array([own.rate])
    elif own.curve is not None:
        tenors, rates = read_curve(own.curve, f"{key}.curve", files, notes)
    elif history:
        tenors, rates = history.tenors, history.values[-1]
        notes.append(
            info("curve-from-history", f"Today's rates are those of {history.months[-1]} in {history.source}.")
        )
    return Currency(code, 1.0, tenors, rates, sizes, history)


def historical_moves(currencies: Sequence[Currency], notes: list[Note]) -> tuple[list[CurveMoves], dict[str, Floats]]:
    """Each currency's moves over common independent factors, and the rows that make its named ones from these.

    The named factors are the first three principal components of the changes over twelve months. Those of different
    currencies are correlated as they were, in the months that all histories have.
    """
    histories = {each.code: each.history for each in currencies if each.history}
    ends = [np.intersect1d(history.months, history.months + 12) for history in histories.values()]
    months, counts = np.unique(np.concatenate(ends), return_counts=True)
    months = months[counts == len(ends)]
    notes += _history_notes(months, ", ".join(history.source for history in histories.values()))
    components = {}
    for code, history in histories.items():
        now, before = (history.values[np.searchsorted(history.months, each)] for each in (months, months - 12))
        components[code] = _components(now - before, history, notes)
    # The triangle keeps the home currency's factors as the first.
    triangle = np.linalg.qr(np.hstack([scores for scores, _ in components.values()])).R
    rows = (triangle * np.where(np.diag(triangle) < 0, -1, 1)[:, None]).T
    moves, named = {}, dict[str, Floats]()
    for code, (_, responses) in components.items():
        own, rows = rows[: len(responses)], rows[len(responses) :]
        moves[code] = CurveMoves(histories[code].tenors, own.T @ responses)
        prefix = "" if code == currencies[0].code else f"{code}."
        named |= {prefix + name: row for name, row in zip(FACTORS, own, strict=False)}
    return [moves.get(each.code, moves[currencies[0].code]) for each in currencies], named


def _components(changes: Floats, history: Yields, notes: list[Note]) -> tuple[Floats, Floats]:
    """Unit columns of scores, and the yields' responses to each. Rates, long rates and middle ones rise with them."""
    scores, sizes, shapes = np.linalg.svd(changes - changes.mean(axis=0), full_matrices=False)
    if sizes[0] < 1e-9:
        raise InputError(Problem("its yields change by the same amount in every year.", history.source))
    count = min(len(FACTORS), int(np.count_nonzero(sizes > 1e-6 * sizes[0])))
    place = np.linspace(-1, 1, len(history.tenors))
    patterns = np.array([np.ones(len(place)), place, (place**2).mean() - place**2])[:count]
    signs = np.where((shapes[:count] * patterns).sum(axis=1) < 0, -1, 1)
    explained = (sizes[:count] ** 2).sum() / (sizes**2).sum()
    message = f"{', '.join(FACTORS[:count])} explain {explained:.1%} of the variance of a year's change."
    notes.append(info("curve-factors", message).about(history.source))
    return scores[:, :count] * signs, shapes[:count] * (signs * sizes[:count])[:, None] / np.sqrt(len(changes) - 1)


def _history_notes(months: np.ndarray, source: str) -> list[Note]:
    """`months` are those that end a change over a year."""
    years = int((months[-1] - months[0]).astype(np.int64)) / 12 + 1 if len(months) else 0.0
    if years < _FEWEST_YEARS - 0.1 or len(months) < 2 * _FEWEST_YEARS:
        message = f"has {len(months)} changes over a year. Give monthly yields for {_FEWEST_YEARS} years at least."
        raise InputError(Problem(message, source))
    notes = []
    if years < _ENOUGH_YEARS - 0.1:
        message = f"{years:.1f} years are a short history, which tends to understate a year's move. Give 10 or more."
        notes.append(warning("short-history", message))
    if (steps := np.diff(months).astype(np.int64)).max() > 3 * np.median(steps):
        message = f"no change over a year ends in the {steps.max() - 1} months after {months[steps.argmax()]}."
        notes.append(warning("history-gaps", message))
    return [note.about(source) for note in notes]
