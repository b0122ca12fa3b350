"""The six supervisory shocks to a zero curve (Basel Framework, SRP31; Regulation (EU) 2024/856)."""

import numpy as np

from tailcap.parts import Floats
from tailcap.risks.interest.settings import Rule

SHOCKS = ("parallel_up", "parallel_down", "steepener", "flattener", "short_up", "short_down")
OUTLIER = 0.15
"""A bank is one if a shock takes more than this share of its Tier 1 capital."""

# Parallel, short and long, in basis points.
_OF_2016 = {
    "ARS BRL INR MXN RUB TRY ZAR": (400, 500, 300),
    "AUD": (300, 450, 200),
    "CAD SAR SEK USD": (200, 300, 150),
    "CHF": (100, 150, 100),
    "CNY GBP": (250, 300, 150),
    "EUR HKD": (200, 250, 100),
    "IDR": (400, 500, 350),
    "JPY": (100, 100, 100),
    "KRW": (300, 400, 200),
    "SGD": (150, 200, 100),
}
_OF_2024 = {
    "ARS BRL IDR RUB TRY": (400, 500, 300),
    "AUD": (350, 425, 300),
    "CAD": (200, 275, 175),
    "CHF": (175, 250, 200),
    "CNY": (225, 300, 150),
    "EUR": (225, 350, 200),
    "GBP": (275, 425, 250),
    "HKD": (225, 375, 200),
    "INR": (325, 475, 225),
    "JPY": (100, 100, 100),
    "KRW": (225, 350, 225),
    "MXN": (400, 500, 200),
    "SAR": (275, 375, 250),
    "SEK": (275, 425, 200),
    "SGD": (175, 250, 225),
    "USD": (200, 300, 225),
    "ZAR": (325, 500, 300),
}
_OF_THE_EU = {
    "BGN PLN": (250, 350, 150),
    "CZK": (200, 250, 100),
    "DKK": (200, 250, 150),
    "HUF": (300, 450, 200),
    "RON": (350, 500, 250),
}
_SIZES = {"bcbs-2016": _OF_2016, "bcbs-2024": _OF_2024, "eu-2024": _OF_2016 | _OF_THE_EU}


def shock_sizes(rule: Rule, currency: str) -> tuple[float, float, float] | None:
    return next((sizes for codes, sizes in _SIZES[rule].items() if currency in codes.split()), None)


def shifts(sizes: tuple[float, float, float], times: Floats) -> Floats:
    """Of the zero rates at these times, as fractions; shape (shocks, times)."""
    decay = np.exp(-times / 4)
    parallel, short, long = np.full(len(times), sizes[0]), sizes[1] * decay, sizes[2] * (1 - decay)
    return np.array([parallel, -parallel, 0.9 * long - 0.65 * short, 0.8 * short - 0.6 * long, short, -short]) / 1e4


def floored(rule: Rule, moves: Floats, rates: Floats, times: Floats) -> Floats:
    """In the EU no shock takes a rate below −1.5%, a floor that rises to 0 at 50 years."""
    if rule != "eu-2024":
        return moves
    return np.maximum(moves, np.minimum(np.minimum(0.0003 * times - 0.015, 0) - rates, 0))


def counted_loss(rule: Rule, losses: Floats) -> Floats:
    """Of each shock, from the losses of the shape (currencies, shocks). Basel lets no currency's gain offset a loss."""
    gains = 0.5 if rule == "eu-2024" else 0.0
    return np.where(losses > 0, losses, gains * losses).sum(axis=0)
