"""Basel Committee, CRE99: the illustrative IRB risk weights."""

import tailcap
from tests.published import Figure, comparison

CLASSES = {
    "corporate": {},
    "SME": {"turnover": 5},
    "mortgage": {"asset_class": "mortgage"},
    "other retail": {"asset_class": "other-retail"},
    "revolving": {"asset_class": "revolving"},
}
WEIGHTS = {
    0.001: (29.65, 23.30, 10.69, 11.16, 2.71),
    0.005: (69.61, 54.91, 35.08, 32.36, 10.04),
    0.01: (92.32, 72.40, 56.40, 45.77, 17.22),
    0.05: (149.86, 112.27, 148.22, 66.42, 54.75),
    0.2: (238.23, 188.42, 253.12, 100.28, 117.99),
}


@comparison(digit=0.01)
def risk_weights():
    """Risk weights in %

    Maturity 2.5 years, LGD 45%, and for SMEs a turnover of 5 million euros. The tolerance is the last printed digit.
    """
    for pd, row in WEIGHTS.items():
        for (name, defaults), weight in zip(CLASSES.items(), row, strict=True):
            book = tailcap.read_book({"exposure": [100], "pd": [pd]}, defaults=defaults)
            yield Figure(f"{name}, PD {pd:.1%}", weight, tailcap.irb(book).details["rwa"], 0.01)
