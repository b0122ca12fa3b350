import numpy as np
import pytest

from tailcap.core.errors import InputError
from tailcap.risks.bonds.calibration import calibrate_defaults, calibrate_spreads
from tests.calibration import synthetic
from tests.shared import shared

DATES = synthetic.quarters(120)
FACTORS = np.random.default_rng(4).standard_normal((2, 120))
GIVEN = {"cycle": {"date": DATES, "cycle": FACTORS[0]}, "rate": {"date": DATES, "rate_factor": FACTORS[1]}}
TRUE = {
    "probit": {"BB": (-1.5, -0.08, -0.12), "CCC": (-0.6, -0.41, -0.28)},
    "logit": {"BB": (-2.65, -0.16, -0.25), "CCC": (-0.9, -0.69, -0.47)},
    "poisson": {"BB": (-2.68, -0.16, -0.24), "CCC": (-1.1, -0.61, -0.41)},
}
TABLE = synthetic.spreads("probit", TRUE["probit"], FACTORS, DATES)


@pytest.mark.parametrize("link", TRUE)
def test_known_coefficients_are_recovered(link):
    fit = calibrate_spreads(synthetic.spreads(link, TRUE[link], FACTORS, DATES), link=link, **GIVEN)
    true = [value for row in TRUE[link].values() for value in row]
    assert fit.converged
    for estimate, value in zip(fit.estimates, true, strict=True):
        assert estimate.value == pytest.approx(value, abs=4 * estimate.se) and estimate.se < 0.01
    assert fit.quality["rmse"].to_list() == pytest.approx([0.0005] * 2, rel=0.2)


def test_errors_are_newey_and_wests_written_out():
    fit = calibrate_spreads(TABLE, ratings="BB", lags=3, **GIVEN)
    values = np.array([estimate.value for estimate in fit.estimates])

    def model(row):
        return synthetic.spreads("probit", {"BB": row}, FACTORS, DATES, noise=0)["BB"]

    slopes = np.column_stack([(model(values + step) - model(values - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    scores = slopes * (TABLE["BB"] - model(values))[:, None]
    weights = np.maximum(1 - np.abs(np.subtract.outer(range(120), range(120))) / 4, 0)
    bread = np.linalg.inv(slopes.T @ slopes)
    expected = np.sqrt(np.diag(bread @ scores.T @ weights @ scores @ bread))
    assert [estimate.se for estimate in fit.estimates] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("scale", "header"), [(100, "BB"), (10_000, "BB"), (100, "BB (%)"), (10_000, "BB (bp)")])
def test_the_unit_changes_nothing(scale, header):
    fit = calibrate_spreads({"date": DATES, header: scale * TABLE["BB"]}, **GIVEN)
    assert fit.links["BB"].coefficients == pytest.approx(calibrate_spreads(TABLE, **GIVEN).links["BB"].coefficients)


def test_without_a_cycle_the_spreads_supply_it():
    fit = calibrate_spreads(TABLE, rate=GIVEN["rate"])
    assert fit["BB.cycle"].value == pytest.approx(-0.08 * FACTORS[0].std(), rel=0.1)
    assert any("No default cycle is given" in note for note in fit.notes)


def test_the_real_spreads_with_the_real_cycle():
    cycle = calibrate_defaults(shared("data/sp_defaults_1981_2000.csv"))
    fit = calibrate_spreads(shared("data/ice_bofa_oas_daily.csv"), cycle=cycle, groups={"B": "HY"})
    assert fit.converged and list(fit.links) == ["AAA", "BBB", "B"]
    assert fit.implied()["pd"].is_sorted() and all(link.cycle < 0 for link in fit.links.values())
    assert all(fit.links[name].pd > cycle.links[name].pd for name in ("BBB", "B"))
    assert any("Left out" in note and '"A", "BB"' in note for note in fit.notes)


def test_spreads_beyond_the_models_reach_are_no_fit():
    fit = calibrate_spreads(TABLE, lgd=0.05, **GIVEN)
    assert not fit.converged and any("the most that this LGD and maturity allow" in note for note in fit.notes)


def test_dates_that_do_not_line_up():
    with pytest.raises(InputError, match=r"do not line up.*1950-01 to 1979-12.*1979-01 to 2008-12.*4 periods"):
        calibrate_spreads(TABLE, cycle={"date": synthetic.quarters(120, 1979), "cycle": FACTORS[0]})
