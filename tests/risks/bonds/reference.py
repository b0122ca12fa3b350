"""The bond model written out plainly, payment by payment, with nothing shared with the engine."""

import math

import numpy as np
from scipy.special import ndtr

VASICEK = {"mean": 0.03, "kappa": 0.2, "sigma": 0.012, "market_price_of_risk": 0.4, "initial_rate": 0.02}
COHORTS = [
    {"name": "BB", "coefficients": [-2.1, -0.3, -0.1], "risk_neutral_coefficients": [-1.6, -0.1, -0.12], "lgd": 0.55},
    {"name": "B", "coefficients": [-1.3, -0.35, 0.1], "risk_neutral_coefficients": [-1.1, -0.2, -0.05], "lgd": 0.7},
]
HOLDINGS = {
    "issuer": ["Ash", "Ash", "Ash", "Birch", "Cedar", "Cedar", "Elm"],
    "rating": ["BB", "B", "BB", "B", "BB", "BB", "B"],
    "notional": [100.0, 40.0, 60.0, 80.0, 150.0, 30.0, 50.0],
    "coupon": [0.05, 0.08, 0.0, 0.09, 0.04, 0.06, 0.07],
    "maturity": [7.3, 2.5, 0.4, 12.1, 29.9, 1.0, 0.8],
    "frequency": [2, 4, 1, 2, 2, 1, 12],
}


def zero(tenor, rate):
    """The textbook form of the Vasicek price, by the mean and variance of the integrated rate."""
    kappa, sigma = VASICEK["kappa"], VASICEK["sigma"]
    level = VASICEK["mean"] + VASICEK["market_price_of_risk"] * sigma / kappa
    decay = (1 - math.exp(-kappa * tenor)) / kappa
    variance = sigma**2 / kappa**2 * (tenor - 2 * decay + (1 - math.exp(-2 * kappa * tenor)) / (2 * kappa))
    return np.exp(-level * tenor - (rate - level) * decay + variance / 2)


def losses(factors, uniforms=None, risk="integrated", horizon=1.0):
    """Each bond's loss, shape (bonds, scenarios). Without the issuers' `uniforms`, its mean given the factors."""
    today, kappa = VASICEK["initial_rate"], VASICEK["kappa"]
    rate = VASICEK["mean"] + (today - VASICEK["mean"]) * math.exp(-kappa * horizon)
    rate = rate + VASICEK["sigma"] * math.sqrt((1 - math.exp(-2 * kappa * horizon)) / (2 * kappa)) * factors[1]
    out = []
    for issuer, rating, notional, coupon, maturity, frequency in zip(*HOLDINGS.values(), strict=True):
        cohort = next(cohort for cohort in COHORTS if cohort["name"] == rating)
        theta, eta, lgd = cohort["coefficients"], cohort["risk_neutral_coefficients"], cohort["lgd"]
        pd, priced, initial = ndtr(theta[0] + theta[1:] @ factors), ndtr(eta[0] + eta[1:] @ factors), ndtr(eta[0])
        if risk == "credit":
            rate, priced = today, initial
        loss, time, amount = np.zeros(factors.shape[1]), maturity, notional * (1 + coupon / frequency)
        while time > 1e-9:
            alive = (1 - pd) ** min(time, horizon) if risk != "market" else 1.0
            if uniforms is not None and risk != "market":
                alive = uniforms[issuer] < alive
            loss += amount * zero(time, today) * (1 - lgd + lgd * (1 - initial) ** time)
            if time <= horizon:
                loss -= amount * zero(time, today) / zero(horizon, today) * (1 - lgd + lgd * alive)
            else:
                loss -= amount * zero(time - horizon, rate) * (1 - lgd + lgd * alive * (1 - priced) ** (time - horizon))
            time, amount = time - 1 / frequency, notional * coupon / frequency
        out.append(loss)
    return np.array(out)
