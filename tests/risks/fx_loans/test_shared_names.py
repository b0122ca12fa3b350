"""A borrower with a loan in the book and one in francs has one own shock: against plain draws in NumPy."""

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtri

import tailcap
from tests.fx_books import BREUER, analyse, factor_values, profits

LEVEL, SIZE = 0.99, 400_000
NAMES = [f"Corp {number}" for number in range(8)]
LOANS = pl.DataFrame({"obligor": NAMES, "exposure": 3000.0, "pd": 0.02, "lgd": 0.5}).with_columns(
    group=pl.Series(["G", "G", *[None] * 6]), group_correlation=pl.Series([0.6, 0.6, *[None] * 6])
)
AMOUNTS = np.r_[19_100, 21_300, 57_700, np.full(9, 20_500.0)]  # the third would be aimed at, were it not shared
BORROWERS = [name.upper() for name in NAMES[1:5]] + [f"Other {number}" for number in range(8)]
FRANCS = pl.DataFrame(
    {"obligor": BORROWERS, "amount": AMOUNTS, "currency": "CHF", "payment_ability": 1.4 * AMOUNTS, "pd": 0.02}
)


@pytest.fixture(scope="module")
def plain():
    """The total, and each currency loan's loss in the scenarios of its tail."""
    generator, terms = np.random.default_rng(0), analyse(tailcap.read_loans(FRANCS), scenarios=1000).terms
    own, sigma = generator.standard_normal((16, SIZE)), terms["sigma"].to_numpy()[:, None]
    own[:2] = np.sqrt(0.6) * generator.standard_normal(SIZE) + np.sqrt(0.4) * own[:2]
    latent = np.sqrt(0.2) * generator.standard_normal(SIZE) + np.sqrt(0.8) * own[:8]
    shocks = np.exp(sigma * own[[1, 2, 3, 4, *range(8, 16)]] - sigma**2 / 2)
    macro = factor_values(BREUER, generator.standard_normal((4, SIZE)))
    francs = (AMOUNTS * terms["spread"].to_numpy())[:, None] - profits(terms, macro, shocks)
    total = francs.sum(axis=0) + 1500 * (latent < ndtri(0.02)).sum(axis=0)
    return total, francs[:, total > np.quantile(total, LEVEL)]


@pytest.mark.parametrize("dense_loans", [2000, 0])
def test_the_total_and_the_contributions(tmp_path, monkeypatch, plain, dense_loans):
    monkeypatch.setattr("tailcap.risks.fx_loans.contributions._DENSE_LOANS", dense_loans)
    LOANS.write_csv(tmp_path / "loans.csv")
    FRANCS.write_csv(tmp_path / "francs.csv")
    francs = {"path": str(tmp_path / "francs.csv"), "home_currency": "EUR", "target_profit": 0.016, "factors": BREUER}
    analysis = tailcap.run(
        {
            "book": {"path": str(tmp_path / "loans.csv")},
            "dependence": {"asset_correlation": 0.2},
            "fx_loans": francs,
            "aggregation": {"methods": ["simulation"], "factor_correlation": {"economy": {"fx_loans.gdp": 0.0}}},
            "run": {"models": ["simulation"], "levels": [LEVEL], "measure": "es"},
            "simulation": {"scenarios": 100_000, "threads": 1},
        }
    )
    codes = {note.code for note in analysis.notes}
    assert "shared-names" in codes
    assert "names-not-shared" not in codes

    total, tail = plain
    var, answer = np.quantile(total, LEVEL), analysis.answer
    excess = np.maximum(total - var, 0) / (1 - LEVEL)
    error = np.hypot(answer.capital_se, excess.std() / np.sqrt(SIZE))
    assert answer.capital == pytest.approx(var + excess.mean() - total.mean(), abs=3 * error)
    found = analysis.contributions().filter(part="fx_loans")
    errors = np.hypot(found["capital_se"].to_numpy(), tail.std(axis=1) / np.sqrt(tail.shape[1]))
    assert np.all(np.abs(found["es"].to_numpy() - tail.mean(axis=1)) < 4 * errors)
