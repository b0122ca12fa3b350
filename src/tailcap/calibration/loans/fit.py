"""The rating scale, the asset correlations and the transitions of a loan book, each with its interval."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import PurePath
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from tailcap.calibration.fit import AT_BOUND, THIN_DATA, Estimate, Fit
from tailcap.calibration.loans import transitions
from tailcap.calibration.loans.one_factor import OneFactor, Peak, slope_of
from tailcap.calibration.loans.posterior import draw_parameters
from tailcap.calibration.loans.prudent import prudent_pds
from tailcap.calibration.loans.ratings import Experience
from tailcap.calibration.mixed_binomial import FEW_DEFAULTS, FEW_PERIODS, FEWEST_PERIODS
from tailcap.core.calibrated import csv_files, toml_lines, toml_value
from tailcap.core.checks import Check, mismatches
from tailcap.core.errors import InputError, counted, quoted
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Bools, Floats, share
from tailcap.numerics.streams import stream

By = Literal["grade", "sector"]

_ASSUMED = 0.12
"""The asset correlation of the bounds and intervals where the history cannot give one: Basel's lowest for firms."""


class Correlation(NamedTuple):
    """An asset correlation and its 95% interval. One that was given has no interval."""

    estimate: float | None
    low: float | None = None
    high: float | None = None


class Grade(NamedTuple):
    grade: str
    obligors: int
    """Summed over the years."""
    defaults: int
    pd: float
    low: float
    high: float
    prudent: float
    scale: float
    """The PD in the rating scale: the prudent one where defaults are few."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoansFit(Fit):
    """`draws` holds equally likely sets of the parameters, for the project's `[uncertainty]`."""

    grades: tuple[Grade, ...]
    asset_correlation: Correlation
    by: By | None
    correlations: Mapping[str, Correlation]
    """Of each grade or sector."""
    transitions: Floats | None
    """The matrix, and the low and the high ends of its intervals; shape (3, grades, grades and default)."""
    draws: pl.DataFrame
    folder: str = ""
    """Where the lines for the project expect the files."""

    has_intervals = True

    def tables(self) -> dict[str, pl.DataFrame]:
        tables = {"grades": pl.DataFrame(self.grades, Grade._fields, orient="row")}
        if self.asset_correlation.estimate is not None:
            rows = [(name, *each) for name, each in {"all": self.asset_correlation, **self.correlations}.items()]
            schema = {self.by or "of": pl.String} | dict.fromkeys(Correlation._fields, pl.Float64)
            tables["asset_correlations"] = pl.DataFrame(rows, schema, orient="row")
        if self.transitions is not None:
            names = [each.grade for each in self.grades]
            tables["transitions"] = pl.DataFrame(
                {"from": names} | dict(zip([*names, "D"], self.transitions[0].T, strict=True))
            )
        return tables

    def to_dict(self) -> dict[str, Any]:
        names = [*(each.grade for each in self.grades), "D"]
        matrices = {
            key: None
            if self.transitions is None
            else {
                name: dict(zip(names, row, strict=True))
                for name, row in zip(names, self.transitions[place].tolist(), strict=False)
            }
            for place, key in enumerate(("transitions", "transitions_low", "transitions_high"))
        }
        return super().to_dict() | {"asset_correlation": self.asset_correlation._asdict()} | matrices

    def files(self) -> dict[str, str]:
        scale = pl.DataFrame(
            [*((each.grade, each.scale) for each in self.grades), ("D", 1.0)], ["rating", "pd"], orient="row"
        )
        files = csv_files("ratings.csv", scale.write_csv(), self.warnings) | {"draws.csv": self.draws.write_csv()}
        if self.correlations:
            key = "rating" if self.by == "grade" else "sector"
            rows = [(name, each.estimate) for name, each in self.correlations.items()]
            rows += [("D", self.asset_correlation.estimate)] if self.by == "grade" else []
            files["correlations.csv"] = pl.DataFrame(rows, [key, "asset_correlation"], orient="row").write_csv()
        if self.transitions is not None:
            files["transitions.csv"] = self.tables()["transitions"].write_csv()
        return files | {"loans.toml": self.project_lines()}

    def project_lines(self) -> str:
        """A project file that lacks only the path of its book."""

        def path(name: str) -> str:
            return (PurePath(self.folder) / name).as_posix()

        book: dict[str, Any] = {"rating_scale": path("ratings.csv")}
        if self.correlations:
            on = "rating" if self.by == "grade" else "sector"
            book["lookup"] = {"path": path("correlations.csv"), "on": on, "take": "asset_correlation"}
        text = f"# {self.title}\n# For a project in the folder where the calibration ran. Add the path of the book.\n"
        text += f"\n[book]\n{toml_lines(book)}"
        if (correlation := self.asset_correlation.estimate) is not None:
            text += f"\n[dependence]\n{toml_lines({'asset_correlation': correlation})}"
            text += "sector_correlation = 1  # the history already shows what the sectors diversify\n"
        text += f"\n[uncertainty]\n{toml_lines({'draws': path('draws.csv')})}"
        if self.transitions is not None:
            text += "\n# To value the loans by their grade, add each grade's spread to these lines:\n# [migration]\n"
            text += f'# transitions = {toml_value(path("transitions.csv"))}\n# pds = "book"\n'
        return text


def fit_loans(seen: Experience, confidence: float, given: float | None, by: By | None, seed: int) -> LoansFit:
    """With a `given` asset correlation, only the PDs are estimated."""
    notes = list(seen.notes)
    seen = _with_obligors(seen, notes)
    obligors, defaults, years = seen.obligors, seen.defaults, len(seen.obligors)
    best, correlation = _estimated(obligors, defaults) if given is None else (None, Correlation(given))
    used = _ASSUMED if correlation.estimate is None else correlation.estimate

    total = defaults.sum(axis=0)
    pd, informative = total / obligors.sum(axis=0), _informative(obligors, defaults)
    if correlation.estimate is not None and years >= FEWEST_PERIODS and informative.any():
        peak = best or OneFactor(obligors[:, informative], defaults[:, informative]).at(slope_of(used))
        pd[informative] = peak.pd
    posterior = draw_parameters(obligors, defaults, used, best is None, stream(seed, 0))
    prudent = prudent_pds(obligors, defaults, used, confidence)
    scale = np.where(total < FEW_DEFAULTS, np.maximum(prudent, pd), pd)
    for place in range(len(pd) - 2, -1, -1):  # where a grade's own defaults say little, the next grade bounds it
        if total[place] < FEW_DEFAULTS:
            scale[place] = max(min(scale[place], scale[place + 1]), pd[place])
        if not total[place]:
            np.minimum(posterior.pd[:, place], posterior.pd[:, place + 1], out=posterior.pd[:, place])
    low, high = np.quantile(posterior.pd, [0.025, 0.975], axis=0)
    counts = np.array([obligors.sum(axis=0), total]).round().astype(np.int64).T.tolist()
    rates = np.array([pd, np.minimum(low, pd), np.maximum(high, pd), prudent, scale]).T.tolist()
    grades = tuple(Grade(name, *count, *rate) for name, count, rate in zip(seen.grades, counts, rates, strict=True))

    draws = {"asset_correlation": posterior.correlation} if best else {}
    correlations = {}
    if by and not best:
        raise InputError(f"Asset correlations by {by} need a history that gives one for all, and none that is given.")
    for branch, (name, counts) in enumerate(_classes(seen, by).items(), 1):
        own, correlations[name] = _estimated(*counts)
        if own is None:
            correlations[name] = correlation
            notes.append(info("common-correlation", f'"{name}" has too few defaults for its own asset correlation.'))
            continue
        # The classes went through the same years, so each draw is about as high in all of them.
        counts = counts[:, counts[0].any(axis=1)][..., _informative(*counts)]
        likely = np.sort(
            draw_parameters(counts[0], counts[1], own.correlation, False, stream(seed, branch)).correlation
        )
        draws[f"asset_correlation_{name}"] = likely[posterior.correlation.argsort().argsort()]
    draws |= {f"pd_{name}": column for name, column in zip(seen.grades, posterior.pd.T, strict=True)}

    yearly = share(defaults, obligors).sum(axis=0) / np.count_nonzero(obligors, axis=0)
    checks = tuple(
        Check("mean default rate", each.grade, each.pd, rate)
        for each, rate in zip(grades, yearly.tolist(), strict=True)
        if each.defaults >= FEW_DEFAULTS and years >= FEWEST_PERIODS
    )
    estimates = [Estimate("asset_correlation", used, float(posterior.correlation.std()))] if best else []
    estimates += map(Estimate, (f"pd_{name}" for name in seen.grades), pd.tolist(), posterior.pd.std(axis=0).tolist())
    matrix = seen.matrix
    return LoansFit(
        title=f"Loan parameters with their 95% intervals: {seen.title}",
        estimates=tuple(estimates),
        observations=int(np.count_nonzero(obligors)),
        log_likelihood=best.log_likelihood if best else None,
        notes=(
            *_doubts(grades, correlation, years, confidence),
            *mismatches(checks, "One cycle may be too simple."),
            *notes,
        ),
        checks=checks,
        grades=grades,
        asset_correlation=correlation,
        by=by,
        correlations=correlations,
        transitions=None if matrix is None else np.array([matrix, *transitions.intervals(matrix, obligors, used)]),
        draws=pl.DataFrame(draws),
    )


def _with_obligors(seen: Experience, notes: list[Note]) -> Experience:
    """Without the years and the grades in which nobody was."""
    years, kept = seen.obligors.any(axis=1), seen.obligors.any(axis=0)
    if not kept.any():
        raise InputError(f"No obligor had a grade at the start of a year, in {seen.title}.")
    matrix = seen.matrix
    if not kept.all():
        message = f"Nobody began a year in {quoted(np.array(seen.grades)[~kept])}, so that grade is left out."
        notes.append(warning("grade-left-out", message))
        if matrix is not None:
            matrix = matrix[np.ix_(kept, np.r_[kept, True])]
            matrix = transitions.cohort_matrix(matrix, np.ones(len(matrix)))
    return replace(
        seen,
        grades=tuple(np.array(seen.grades)[kept].tolist()),
        obligors=seen.obligors[np.ix_(years, kept)],
        defaults=seen.defaults[np.ix_(years, kept)],
        sectors={name: counts[:, years][..., kept] for name, counts in seen.sectors.items()},
        matrix=matrix,
    )


def _informative(obligors: Floats, defaults: Floats) -> Bools:
    """The grades whose rates could move with the cycle."""
    return (defaults.sum(axis=0) > 0) & ((obligors - defaults).sum(axis=0) > 0)


def _estimated(obligors: Floats, defaults: Floats) -> tuple[Peak | None, Correlation]:
    informative = _informative(obligors, defaults)
    obligors, defaults = obligors[:, informative], defaults[:, informative]
    if obligors.any(axis=1).sum() < FEWEST_PERIODS or defaults.sum() < FEW_DEFAULTS:
        return None, Correlation(None)
    model = OneFactor(obligors, defaults)
    best = model.best()
    return best, Correlation(best.correlation, *model.interval(best))


def _classes(seen: Experience, by: By | None) -> Mapping[str, Floats]:
    """The obligors and the defaults of each class that is to have a correlation of its own."""
    if by == "grade":
        return {name: np.array([seen.obligors, seen.defaults])[..., [place]] for place, name in enumerate(seen.grades)}
    if by and not seen.sectors:
        raise InputError("Asset correlations by sector need a sector column. Name it in columns.sector.")
    return {name: counts for name, counts in seen.sectors.items() if name and by}


def _doubts(grades: tuple[Grade, ...], correlation: Correlation, years: int, confidence: float) -> Iterator[Note]:
    if correlation.estimate is None:
        yield warning(
            THIN_DATA,
            f"An asset correlation needs {FEWEST_PERIODS} years and {FEW_DEFAULTS} defaults, so there is none. The "
            f"intervals and prudent PDs assume {_ASSUMED:.0%}; --asset-correlation sets another.",
        )
    elif correlation.low == 0:
        yield warning(
            AT_BOUND,
            f"Chance alone may explain the defaults: the asset correlation lies from 0 to {correlation.high:.1%}. "
            f"Capital at the estimate of {correlation.estimate:.1%} may be far too low.",
        )
    if years < FEW_PERIODS:
        message = f"{counted(years, 'year')} cannot show a whole cycle. Good times give estimates that are too low."
        yield warning(THIN_DATA, message)
    if thin := [each.grade for each in grades if each.defaults < FEW_DEFAULTS]:
        yield info(
            "prudent-pds",
            f"For grades with fewer than {FEW_DEFAULTS} defaults ({quoted(thin)}), the rating scale holds the prudent "
            f"PD at {100 * confidence:g}% confidence, or the PD of the next worse grade if that is lower.",
        )
    if inverted := [better.grade for better, worse in pairwise(grades) if better.scale > worse.scale]:
        message = f"{quoted(inverted)} has a higher PD than the next worse grade. Check their order, or join them."
        yield warning("pds-out-of-order", message)
