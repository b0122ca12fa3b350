"""The currencies that are recognised in headers and beside amounts, by code and by sign."""

import re

_CODES = "EUR|USD|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|BGN|TRY|CNY|HKD|SGD|INR|KRW|BRL|MXN|ZAR|AED|SAR"

SIGNS = {
    "US$": "USD",
    "R$": "BRL",
    "$": "USD",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY",
    "₹": "INR",
    "₩": "KRW",
    "₺": "TRY",
    "Fr.": "CHF",
    "zł": "PLN",
    "Kč": "CZK",
    "kr.": "kr",  # Swedish, Norwegian or Danish
    "kr": "kr",
}
"""Each sign's currency. A sign that contains another comes before it."""

CURRENCY = "|".join([*map(re.escape, SIGNS), _CODES])
"""A pattern for any sign or code."""

SYMBOLS = "".join(sign for sign in SIGNS if len(sign) == 1)
"""The signs that are no letters, and so need no space to set them apart from a word."""


def currency_in(text: str) -> str | None:
    """The last that a header or a number format names. A header may have it in thousands or millions: "TEUR"."""
    found = re.findall(rf"(?i)(?<![a-z])[ktm]?({CURRENCY}|euro)[sm]?(?![a-z])|([{SYMBOLS}])", text)
    sign = "".join(found[-1]) if found else None
    return sign if sign is None or sign in SIGNS else sign.upper().removesuffix("O")
