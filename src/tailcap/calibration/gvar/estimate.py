"""The fitted GVAR, and its scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field

from tailcap.calibration.fit import Fit
from tailcap.calibration.gvar.checks import REMEDY, check_countries, check_factors, years_of
from tailcap.calibration.gvar.country import CountryModel
from tailcap.calibration.gvar.model import UNIT_ROOT, Gvar, Orders, Sample
from tailcap.calibration.gvar.panel import QUARTERS, Panel, country_in
from tailcap.calibration.gvar.stacking import stack
from tailcap.calibration.gvar.year_ahead import Gdp, YearAhead, home_country, year_ahead
from tailcap.core.calibrated import csv_files
from tailcap.core.checks import MISMATCH, mismatches
from tailcap.core.errors import InputError
from tailcap.core.notes import info
from tailcap.core.settings import Settings, Whole
from tailcap.numerics.arrays import Floats
from tailcap.numerics.streams import stream

_PATHS_AT_ONCE = 20_000


class _Paths(Settings):
    scenarios: Annotated[Whole, Field(ge=2, le=5_000_000)]
    seed: Annotated[Whole, Field(ge=0)]
    gdp: Gdp


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GvarFit(Fit):
    """The estimates are the impact elasticities: how a variable moves with its foreign counterpart in the quarter.

    An explosive model counts as not converged.
    """

    model: Gvar
    countries: Mapping[str, CountryModel]
    shocks: Floats
    """The global model's residuals, scaled to its covariance; shape (quarters, series)."""
    summary: pl.DataFrame
    scenarios: pl.DataFrame | None = None
    """The factors of the currency loans, once `simulate` has drawn them."""
    factors: pl.DataFrame | None = None
    """Their means and standard deviations, beside those over all spans of four quarters in the data."""

    @property
    def observed(self) -> Floats:
        """The model's series; shape (quarters, series)."""
        return self.model.observed.values

    def simulate(
        self,
        home_currency: str,
        countries: Mapping[str, str],
        *,
        scenarios: int = 100_000,
        gdp: Gdp = "nominal",
        bootstrap: bool = False,
        seed: int = 0,
    ) -> "GvarFit":
        """This fit with one-year `scenarios`. `countries` names the country that stands for each currency.

        The shocks are normal, or with `bootstrap` whole quarters drawn from the residuals. A fit for another home
        country, or for none, is estimated anew for this one.
        """
        options = _Paths.parse({"scenarios": scenarios, "seed": seed, "gdp": gdp})
        fit = refitted(self.model, home_country(self.model, home_currency, countries)) or self
        return fit._with_scenarios(year_ahead(fit.model, home_currency, countries, gdp), options, bootstrap)

    def _with_scenarios(self, factors: YearAhead, options: _Paths, bootstrap: bool) -> "GvarFit":
        generator, parts = stream(options.seed), []
        root = np.linalg.qr(self.shocks).R / np.sqrt(len(self.shocks))
        root *= np.copysign(1, np.diag(root))[:, None]
        for done in range(0, options.scenarios, _PATHS_AT_ONCE):
            shape = (min(_PATHS_AT_ONCE, options.scenarios - done), QUARTERS)
            if bootstrap:
                shocks = self.shocks[generator.integers(len(self.shocks), size=shape)]
            else:
                shocks = generator.standard_normal((*shape, len(root))) @ root
            parts.append(pl.DataFrame(factors.values(self.model.paths(shocks))))
        drawn, past = pl.concat(parts), pl.DataFrame(factors.values(years_of(self.model)))
        moments = {"mean": drawn.mean(), "std": drawn.std(), "past_mean": past.mean(), "past_std": past.std()}
        table = pl.DataFrame({"factor": factors.names} | {name: row.row(0) for name, row in moments.items()})
        checks, how = check_factors(self.model, factors), "drawn from the residuals" if bootstrap else "normal"
        notes = (
            *mismatches(checks, REMEDY),
            *(note for note in self.notes if note.code != MISMATCH),
            *factors.notes,
            info("gvar-shocks", f"The shocks of the {options.scenarios:,} scenarios are {how}."),
        )
        return replace(self, scenarios=drawn, factors=table, checks=checks, notes=notes)

    def tables(self) -> dict[str, pl.DataFrame]:
        roots = self.model.roots
        stability = {
            "stable": [self.model.stable],
            "largest_root": [roots[0]],
            "unit_roots": [np.count_nonzero(np.abs(roots - 1) <= UNIT_ROOT)],
            "largest_root_below_1": [roots[roots < 1 - UNIT_ROOT].max(initial=0)],
        }
        tables = {"countries": self.summary, "stability": pl.DataFrame(stability)}
        return tables if self.factors is None else tables | {"factors": self.factors}

    def files(self) -> dict[str, str]:
        files = {"gvar.toml": self.model.to_toml()}
        if self.scenarios is not None:
            files |= csv_files("scenarios.csv", self.scenarios.write_csv(float_precision=8), self.warnings)
        return files


def fit_gvar(
    panel: Panel,
    *,
    home: str | None = None,
    lags: int = 2,
    foreign_lags: int = 1,
    rank: int | Mapping[str, int] | None = None,
) -> GvarFit:
    """Estimate each country's error-correction model on its own, and solve them together.

    A country's foreign variables are the trade-weighted averages of the others' (Breuer et al. 2008, section 4).
    Exchange rates are quoted against the currency of the country `home`; without one, the model is estimated anew once
    its use names one. Lags count in levels. `rank` is the number of long-run relations, for all countries or by
    country; where none is given, the trace test at 5% chooses it, and it is lowered if the model is explosive. `panel`
    comes from `read_macro_series`. `lags` are those of a country's own variables, and `foreign_lags` of the others.
    """
    orders = Orders.parse({"lags": lags, "foreign_lags": foreign_lags, "rank": rank})
    return _fitted(Sample(panel, orders), None if home is None else country_in(panel.series, home))


def refitted(model: Gvar, home: str) -> GvarFit | None:
    """The model's sample, estimated for this home country. None if it is so already, or cannot be."""
    if model.home == home or model.sample is None or model.sample.panel.quoted_against(home).home is None:
        return None
    fit = _fitted(model.sample, home)
    if not fit.converged:
        raise InputError(
            f"With exchange rates against the currency of {home}, the GVAR is explosive. Estimate it for that home "
            "country, with lower ranks."
        )
    return fit


def _fitted(sample: Sample, home: str | None) -> GvarFit:
    found, quarters = stack(sample, home), sample.panel.quarters
    checks = check_countries(found.model) if found.model.stable else ()
    return GvarFit(
        title=f"GVAR, {quarters[0]} to {quarters[-1]}",
        estimates=found.estimates,
        observations=len(found.shocks),
        converged=found.model.stable,
        notes=(*mismatches(checks, REMEDY), *found.notes),
        checks=checks,
        model=found.model,
        countries=found.countries,
        shocks=found.shocks,
        summary=found.summary,
    )
