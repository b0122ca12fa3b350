"""Country factors."""

import numpy as np
import pytest
from scipy import stats

import tailcap
from tailcap.core.factors import NamedFactors
from tailcap.risks.loans.rows import reread

SIZE, WEIGHT, SECTORS = 14, 0.4, 0.5
COUNTRIES = {"AT": {"DE": 0.8, "Other": 0.2}, "DE": {"Other": 0.3}}
_RANDOM = np.random.default_rng(3)
BOOK = {
    "obligor": [f"n{k}" for k in range(SIZE)],
    "exposure": _RANDOM.uniform(20, 100, SIZE),
    "pd": _RANDOM.choice([0.005, 0.02, 0.06], SIZE),
    "sector": _RANDOM.choice(["Farms", "Other"], SIZE).tolist(),
    "Country of risk": _RANDOM.choice(["AT", "DE", "Other"], SIZE).tolist(),
}
DEPENDENCE = tailcap.Dependence(SECTORS, 0.3, country_weight=WEIGHT, country_correlation=COUNTRIES)


def codes(notes):
    return {note.code for note in notes if note.severity == "warning"}


def test_the_standard_deviation_agrees_with_the_double_sum():
    pd, loss, variance = BOOK["pd"], 0.45 * BOOK["exposure"], 0.0
    for i, j in np.ndindex(SIZE, SIZE):
        first, second = sorted(BOOK["Country of risk"][k] for k in (i, j))
        countries = 1 if first == second else COUNTRIES[first][second]
        rho = 0.3 * (WEIGHT * countries + (1 - WEIGHT) * (1 if BOOK["sector"][i] == BOOK["sector"][j] else SECTORS))
        z, weights = np.polynomial.hermite_e.hermegauss(60)
        given = stats.norm.cdf((stats.norm.ppf(pd[[i, j], None]) - np.sqrt(rho) * z) / np.sqrt(1 - rho))
        both = pd[i] if i == j else given.prod(axis=0) @ weights / weights.sum()
        variance += loss[i] * loss[j] * (both - pd[i] * pd[j])
    book = tailcap.read_book(BOOK)
    simulated = tailcap.simulation(book, DEPENDENCE, scenarios=2**16, contributions=False)
    for result in (simulated, tailcap.pykhtin(book, DEPENDENCE)):
        assert result.std == pytest.approx(np.sqrt(variance), rel=1e-9)
    drawn = simulated.distribution
    assert drawn.probabilities @ (drawn.losses - simulated.expected_loss) ** 2 == pytest.approx(variance, rel=0.05)


def test_sectors_and_countries_are_named_factors():
    book = tailcap.read_book(BOOK)
    names, directions, _, countries = NamedFactors.of(book, DEPENDENCE.factor_model(book))
    assert (names, countries) == (("Farms", "Other", "AT", "DE", "Other (country)"), 3)
    assert (directions @ directions.T)[[0, 0, 2, 3], [1, 2, 3, 4]] == pytest.approx([SECTORS, 0, 0.8, 0.3])


def test_countries_count_only_with_a_weight():
    book = tailcap.read_book(BOOK)
    assert "Country of risk" in book.labels
    plain, silenced = (tailcap.Dependence(SECTORS, country_weight=w).factor_model(book) for w in (None, 0))
    assert (codes(plain.notes), codes(silenced.notes)) == ({"unused-column"}, set())
    assert np.array_equal(plain.directions, silenced.directions)
    assert "independent-countries" in codes(tailcap.Dependence(country_weight=0.5).factor_model(book).notes)


def test_an_obligor_has_the_country_of_most_of_its_exposure():
    columns = {"obligor": [*"aaab"], "exposure": [3, 2, 2, 1], "pd": [0.01] * 4, "country": ["AT", "DE", "de", "DE"]}
    factors = DEPENDENCE.factor_model(tailcap.read_book(columns | {"sector": ["X"] * 4}))
    assert len(set(factors.group)) == 1
    assert "several-countries" in codes(factors.notes)


def test_one_name_in_several_countries_is_a_warning_also_without_their_factors():
    columns = {"obligor": ["Bank", "Bank", "Ministry", "Ministry", "Mill", "Mill"], "exposure": [1, 1, 5, 5, 9, 9]}
    book = tailcap.read_book(columns | {"pd": [0.01] * 6, "country": ["AT", "DE", "AT", "DE", "AT", None]})
    (note,) = (note for note in tailcap.Dependence().factor_model(book).notes if note.code == "several-countries")
    assert "2 obligors" in note
    assert '"Ministry"' in note


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Country of risk": [None] * SIZE}, "has no country column"),
        ({"Country of risk": ["AT", None] * 7}, "book.defaults.country"),
        ({"Country of risk": ["AT", "FR"] * 7}, "unknown country"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(tailcap.InputError, match=message):
        DEPENDENCE.factor_model(tailcap.read_book(BOOK | columns))


def test_a_deal_keeps_the_books_countries():
    book = tailcap.read_book(BOOK)
    columns = {"obligor": ["n0", "new"], "exposure": [1e6, 5], "pd": [0.01] * 2, "sector": BOOK["sector"][:2]}
    stays, deals = (
        np.ones(len(book), bool),
        tailcap.read_book(columns | {"country": [None, BOOK["Country of risk"][1]]}),
    )
    factors = DEPENDENCE.factor_model(reread(book, stays, [deals]))
    assert factors.group.tolist() == [*DEPENDENCE.factor_model(book).group, *factors.group[:2]]
    with pytest.raises(tailcap.InputError, match="is needed for an obligor"):
        tailcap.what_if(book, DEPENDENCE, add=tailcap.read_book(columns))
