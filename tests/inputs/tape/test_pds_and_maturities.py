import numpy as np
import pytest

import tailcap
from tailcap import InputError
from tailcap.inputs.ratings import AGENCY_SCALE
from tests.shared import shared


def warnings(book):
    return {note.code for note in book.notes if note.severity == "warning"}


RATED = {"exposure": [1, 1, 1], "rating": ["Baa2", "NR", None]}


def test_the_default_fills_only_the_unrated_rows():
    book = tailcap.read_book(RATED, rating_scale={"BBB": 0.004}, defaults={"pd": 0.05})
    assert book.pd.tolist() == [0.004, 0.05, 0.05]
    with pytest.raises(InputError, match="row 1: Baa2"):
        tailcap.read_book(RATED, rating_scale={"A": 0.001}, defaults={"pd": 0.05})


def test_ratings_without_a_scale():
    with_default = tailcap.read_book(RATED, defaults={"pd": 0.05})
    assert (with_default.pd.tolist(), warnings(with_default)) == ([0.05] * 3, {"ratings-unused"})
    loans = {"exposure": [1, 1, 1], "rating": ["Baa2", "CC", "SD"]}
    assumed, chosen = tailcap.read_book(loans), tailcap.read_book(loans, rating_scale="agency")
    assert assumed.pd.tolist() == chosen.pd.tolist() == [0.0018, 0.2678, 1]
    assert (warnings(assumed), warnings(chosen)) == ({"scale-assumed"}, set())


def test_the_agency_scale_is_the_published_default_column():
    rows = shared("data/transition_sp_1981_2016_pct.csv").read_text().splitlines()[1:]
    published = [float(row.split(",")[-2]) / 100 for row in rows]
    assert AGENCY_SCALE.pd[:-1] == pytest.approx(np.maximum(published, 0.0001))


def test_currency_loans_find_their_pds_the_same_way():
    loans = {"amount": [1] * 3, "currency": ["CHF"] * 3, "payment_ability": [2] * 3, "rating": RATED["rating"]}
    assert tailcap.read_loans(loans, rating_scale="agency", defaults={"pd": 0.05}).pd.tolist() == [0.0018, 0.05, 0.05]


def test_missing_pds_do_not_hide_other_problems():
    with pytest.raises(InputError) as error:
        tailcap.read_book({"exposure": [1, "x"], "lgd": [2, 0.5]})
    assert len(error.value.problems) == 3


@pytest.mark.parametrize(
    ("terms", "doubted"),
    [
        ([36, 36, 24, 12], True),
        ([58, 7, 119, 33], True),
        ([90, 730, 1825], True),
        ([2029, 2031], True),
        ([15, 20, 30, 30], False),
        ([30, 30], False),
        ([1, 3, 5, 6, 12], False),
    ],
)
def test_maturities_that_are_unlikely_to_be_years(terms, doubted):
    loans = {"exposure": [1] * len(terms), "pd": [0.01] * len(terms), "term": terms}
    assert ("implausible-maturity" in warnings(tailcap.read_book(loans))) == doubted
    confirmed = tailcap.read_book(loans, maturity_unit="years")
    assert warnings(confirmed) == ({"maturity-centuries"} if max(terms) > 101 else set())


def test_the_unit_of_maturities_is_applied_once():
    for header in ("term", "Term (months)"):
        book = tailcap.read_book({"exposure": [1], "pd": [0.01], header: [18]}, maturity_unit="months")
        assert book.maturity.tolist() == [1.5]
    with pytest.raises(InputError, match="by its header"):
        tailcap.read_book({"exposure": [1], "pd": [0.01], "Term (days)": [18]}, maturity_unit="months")


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"pd": [0.5] * 12}, "implausible-pd"),
        ({"pd": [0] * 11 + [1]}, "implausible-pd"),
        ({"lgd": [0.0045] * 12}, "implausible-lgd"),
        ({"asset_correlation": [0.8] * 12}, "implausible-correlation"),
        ({"exposure": [*range(1, 12), 20261231]}, "implausible-exposure"),
    ],
)
def test_implausible_values(columns, code):
    assert warnings(tailcap.read_book({"exposure": [1] * 12, "pd": [0.01] * 12} | columns)) == {code}


def test_a_recovery_column_is_not_advised_as_the_lgd():
    book = tailcap.read_book({"exposure": [1], "pd": [0.01], "Recovery if sold": [0.2]})
    assert any("book.columns.recovery" in note for note in book.notes)
    assert not any("book.columns.lgd" in note for note in book.notes)
