import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad
from scipy.special import comb, ndtr

from tailcap.core.errors import InputError
from tailcap.risks.bonds.calibration import calibrate_defaults
from tests.calibration import synthetic
from tests.shared import shared

YEARS = [str(year) for year in range(1801, 2001)]
FACTORS = np.random.default_rng(1).standard_normal((2, len(YEARS)))
RATE = {"date": YEARS, "rate_factor": FACTORS[1]}
TRUE = {
    "probit": {"BB": (-2.5, -0.27, -0.12), "B": (-1.9, -0.36, -0.1)},
    "logit": {"BB": (-5.2, -0.75, -0.35), "B": (-3.6, -0.85, -0.25)},
    "poisson": {"BB": (-5.2, -0.75, -0.35), "B": (-3.7, -0.84, -0.25)},
}
SMALL = pl.DataFrame(
    synthetic.counts("probit", {"A": (-3.0, -0.3), "B": (-1.7, -0.3)}, FACTORS[:, :20], YEARS[:20], 400)
)


@pytest.mark.parametrize("link", TRUE)
def test_known_coefficients_and_the_cycle_are_recovered(link):
    fit = calibrate_defaults(synthetic.counts(link, TRUE[link], FACTORS, YEARS), rate=RATE, link=link)
    assert fit.converged
    for rating, row in TRUE[link].items():
        for name, true in zip(("intercept", "cycle", "rate"), row, strict=True):
            estimate = fit[f"{rating}.{name}"]
            assert estimate.value == pytest.approx(true, abs=3.5 * estimate.se) and estimate.se < 0.08
    cycle, deviation = fit.series.values.T
    assert np.corrcoef(cycle, FACTORS[0])[0, 1] > 0.97
    assert 0.8 < np.std((cycle - FACTORS[0]) / deviation) < 1.3


def test_the_likelihood_is_the_integral_even_with_years_without_defaults():
    assert (SMALL["defaults"] == 0).sum() > 5
    fit = calibrate_defaults(SMALL)

    def integrand(z, year):
        pd = ndtr([fit.links[name].intercept + fit.links[name].cycle * z for name in "AB"])
        k = year["defaults"].to_numpy()
        return np.prod(comb(400, k) * pd**k * (1 - pd) ** (400 - k)) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    exact = sum(np.log(quad(integrand, -7, 7, (year,), epsabs=0)[0]) for year in SMALL.partition_by("date"))
    assert fit.converged and fit.log_likelihood == pytest.approx(exact, abs=1e-6)


def test_millions_of_obligors_make_narrow_peaks_that_are_still_found():
    fit = calibrate_defaults(synthetic.counts("probit", {"B": (-2, -0.3)}, FACTORS[:, :30], YEARS[:30], 5_000_000))
    assert fit.converged
    assert fit["B.cycle"].value == pytest.approx(-0.3 * FACTORS[0, :30].std(), rel=0.01)


def test_overlapping_years_get_newey_west_errors():
    shocks = np.random.default_rng(2).standard_normal(403)
    cycle = np.convolve(shocks, np.full(4, 0.5), "valid")[None]
    counts = synthetic.counts("probit", {"B": (-1.9, -0.3)}, cycle, synthetic.quarters(400), 20_000)
    fit, naive = calibrate_defaults(counts), calibrate_defaults(counts, lags=0)
    assert any("Newey and West's, with 4 lags" in note for note in fit.notes)
    # Bartlett's weights on the autocorrelations 3/4, 1/2 and 1/4 give a variance ratio of 3.
    assert fit["B.intercept"].se / naive["B.intercept"].se == pytest.approx(3**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("link", "slopes", "likelihood", "expected"),
    [
        ("probit", "common", -196.123, [-3.431, -2.918, -2.403, -1.688, -0.837, -0.242]),
        ("probit", "each", -195.859, []),
        ("logit", "common", -196.684, [-0.527]),
    ],
)
def test_standard_and_poors_counts_give_the_recomputed_fits(link, slopes, likelihood, expected):
    fit = calibrate_defaults(shared("data/sp_defaults_1981_2000.csv"), link=link, slopes=slopes)
    assert fit.converged and fit.log_likelihood == pytest.approx(likelihood, abs=1e-3)
    values = [estimate.value for estimate in fit.estimates]
    assert values[len(values) - len(expected) :] == pytest.approx(expected, abs=1e-3)


def test_gaps_are_passed_over():
    fit = calibrate_defaults(
        SMALL.filter((pl.col("date") != "1805") & ((pl.col("date") > "1803") | (pl.col("rating") == "B")))
    )
    assert fit.converged and (fit.observations, len(fit.series)) == (35, 19)


def test_a_rating_without_any_default_needs_a_group():
    counts = SMALL.with_columns(defaults=pl.col("defaults") * (pl.col("rating") == "B"))
    with pytest.raises(InputError, match=r'"A" has no default .* --group'):
        calibrate_defaults(counts)
    fit = calibrate_defaults(counts, groups={"both": ["A", "B"]})
    assert fit.implied()["pd"].to_list() == pytest.approx([counts["defaults"].sum() / 16_000], rel=0.05)


def test_coefficients_that_run_away_are_no_fit():
    worst = int(FACTORS[1, :20].argmin())
    counts = SMALL.with_columns(defaults=pl.when(pl.col("rating") == "B").then("defaults").otherwise(0))
    counts[worst, "defaults"] = 3  # the rate separates A's only bad year from all others
    fit = calibrate_defaults(counts, rate=RATE)
    assert not fit.converged and "did not converge" in fit.notes[0]


def test_a_finer_rate_is_taken_at_the_end_of_each_year():
    quarterly = np.random.default_rng(3).standard_normal(800)
    quarterly[3::4] = FACTORS[1]
    finer = {"date": synthetic.quarters(800, 1801), "rate_factor": quarterly}
    assert calibrate_defaults(SMALL, rate=finer).estimates == calibrate_defaults(SMALL, rate=RATE).estimates


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (SMALL, {"rate": {"date": YEARS[50:], "x": FACTORS[1, 50:]}}, "do not line up.*1801-01 to 1820-12.*1851-01"),
        (SMALL, {"link": "probbit"}, "'probit', 'logit' or 'poisson'"),
        (SMALL, {"groups": {"IG": ["AA"]}}, 'has no series "AA"'),
        (SMALL.head(3), {}, "at least 4"),
        (pl.concat([SMALL, SMALL.head(1)]), {}, "more than once"),
        (SMALL.with_columns(pl.col("defaults") / 400), {}, "a count, not a rate"),
        (SMALL.with_columns(obligors=10), {}, "exceeds the number of obligors"),
        (SMALL.with_columns(pl.col("defaults").replace(0, None)), {}, "Write 0 for no defaults"),
        (SMALL.drop("obligors"), {}, "has no obligors column"),
    ],
)
def test_bad_input_names_its_cause(counts, options, message):
    with pytest.raises(InputError, match=message):
        calibrate_defaults(counts, **options)


def test_default_rates_without_counts_give_vasiceks_closed_form_and_a_warning():
    rates = ndtr(np.array([-2.8, -1.7]) - 0.25 * FACTORS[0, :30, None])
    columns = {name: [f"{rate:.3%}" for rate in column] for name, column in zip(("BBB", "B"), rates.T, strict=True)}
    fit = calibrate_defaults({"Year": YEARS[:30]} | columns)
    assert fit.converged and fit["B.intercept"].value == pytest.approx(-1.7 - 0.25 * FACTORS[0, :30].mean(), abs=1e-3)
    assert fit["B.cycle"].value == pytest.approx(-0.25 * FACTORS[0, :30].std(), rel=0.02)
    assert "obligors-implied" in {note.code for note in fit.warnings}
