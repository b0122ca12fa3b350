"""How defaults depend on each other: the user's choices, and the factor model that they make of a book."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tailcap.core.basel import RETAIL, basel_consistent_correlation, basel_correlation, in_classes
from tailcap.core.book import Book
from tailcap.core.calibrated import StoredWarning, recalled
from tailcap.core.countries import country_matrix, obligor_countries, unused_countries
from tailcap.core.errors import InputError, counted, quoted
from tailcap.core.factor_model import FactorModel, with_countries, with_guarantors
from tailcap.core.matrix import CorrelationMatrix, rows_for
from tailcap.core.notes import Note, info, warning
from tailcap.core.reuse import reused
from tailcap.core.sectors import AVERAGE_CORRELATION, SECTOR_CORRELATION, built_in_index
from tailcap.core.settings import Correlation, Fraction, Label, Number, Settings, settings_of
from tailcap.numerics.arrays import Floats, label_rows, share, sum_by
from tailcap.numerics.correlation import unit_root

MOST_SECTORS = 1000

MATRICES = ("sector_correlation", "country_correlation")
"""The settings that may be correlation matrices."""

_NEARLY_ALL = 0.95
_SETTING = "dependence.sector_correlation"


class CorrelationCurve(Settings):
    """An asset correlation of Basel's form, as a calibration of the Basel-consistent correlation gives it."""

    highest: Fraction
    """At a PD of 0."""
    lowest: Fraction
    """At a PD of 1."""


@dataclass(frozen=True, eq=False)
class Dependence:
    """How defaults depend on each other. What is left out gets the default that suits the book, with a note.

    The arguments are the keys of the project file's `[dependence]` table. A correlation between factors may also be
    `tailcap.read_matrix(...)`.
    """

    sector_correlation: Annotated[
        Correlation | Mapping[Any, Mapping[Any, float]] | CorrelationMatrix | None,
        "Between sector factors: one number for all pairs, a table of tables, or a labelled matrix.",
    ] = None
    asset_correlation: Annotated[
        Fraction | Literal["basel", "basel-consistent"] | CorrelationCurve | None,
        "An obligor's squared loading on its sector factor, a rule for it, or the `highest` and `lowest` ends of the "
        "Basel-consistent curve. The book's own column wins.",
    ] = None
    _: KW_ONLY
    copula: Annotated[Literal["gaussian", "t"], "Under t, one global shock scales all latent variables."] = "gaussian"
    degrees_of_freedom: Annotated[Annotated[Number, Field(ge=1, le=1e6)] | None, "Of the t copula."] = None
    lgd_correlation: Annotated[
        Number,
        Field(ge=0, le=0.95),
        Label("Downturn LGD"),
        "Downturn LGD: the share of the LGD's latent variable that the obligor's factor drives.",
    ] = 0.0
    country_weight: Annotated[
        Fraction | None,
        Label("Weight of the countries"),
        "Two obligors' factors correlate by w × their countries' correlation + (1 − w) × their sectors'. This is w.",
    ] = None
    country_correlation: Annotated[
        Correlation | Mapping[Any, Mapping[Any, float]] | CorrelationMatrix | None,
        "Between country factors, in any form of sector_correlation.",
    ] = None
    repair: Annotated[bool, "Replace a matrix that is not positive semidefinite with the nearest one that is."] = False
    warnings: Annotated[tuple[StoredWarning, ...], "Written by `tailcap calibrate`. Every result repeats them."] = ()

    def __post_init__(self) -> None:
        values = dict(vars(self))
        for name in MATRICES:
            if isinstance(values[name], Mapping | CorrelationMatrix):
                del values[name]
            elif isinstance(values[name], str) or np.ndim(values[name]):
                raise InputError(f"{name}: read a file or a data frame with tailcap.read_matrix first.")
        parsed = _Arguments.parse(values)
        for name in values:
            object.__setattr__(self, name, getattr(parsed, name))
        if (self.copula == "t") != (self.degrees_of_freedom is not None):
            raise InputError('dependence: copula = "t" and degrees_of_freedom must be given together.')
        if self.country_correlation is not None and self.country_weight is None:
            raise InputError("dependence: country_correlation needs a country_weight, from 0 to 1.")

    def changed(self) -> list[str]:
        """The keys that differ from their defaults."""
        return [each.name for each in fields(self) if getattr(self, each.name) != each.default]

    def without_countries(self) -> "Dependence":
        return replace(self, country_weight=0.0, country_correlation=None)

    @reused
    def factor_model(self, book: Book) -> FactorModel:
        """Apply these choices to a book."""
        model = self._general_loadings(book) if book.loadings else self._sector_factors(book)
        if self.country_weight:
            model = self._with_countries(book, model, self.country_weight)
        elif self.country_weight is None:
            model = replace(model, notes=(*model.notes, *unused_countries(book)))
        if self.lgd_correlation:
            note = info("downturn-lgd", "LGDs worsen with the factors (dependence.lgd_correlation).")
            model = replace(model, lgd_correlation=self.lgd_correlation, notes=(*model.notes, note))
        notes = (*model.notes, *recalled(self.warnings, "the asset correlation"))
        return replace(model, degrees_of_freedom=self.degrees_of_freedom or math.inf, notes=notes)

    def _with_countries(self, book: Book, model: FactorModel, weight: float) -> FactorModel:
        if book.loadings:
            raise InputError(
                f"{book.source} has loading columns, which define the dependence on independent factors. "
                "Remove dependence.country_weight, or those columns."
            )
        country, notes = obligor_countries(book)
        matrix = country_matrix(book, self.country_correlation).checked(self.repair, "dependence.repair")
        return replace(
            with_countries(model, book, country, weight, matrix), notes=(*model.notes, *notes, *matrix.notes)
        )

    def _general_loadings(self, book: Book) -> FactorModel:
        if self.sector_correlation is not None or self.asset_correlation is not None:
            raise InputError(
                f"{book.source} has loading columns, which define the dependence on independent factors. "
                "Remove dependence.sector_correlation and dependence.asset_correlation, or those columns."
            )
        vectors = np.column_stack(list(book.loadings.values()))
        loading = np.linalg.norm(vectors, axis=1)
        unit = share(vectors, loading[:, None])
        unit[loading == 0, 0] = 1
        unused = ", and not its sector column" if len(book.sectors) > 1 else ""
        group, first = label_rows(unit.round(12).T)
        note = info(
            "general-loadings",
            f"Dependence follows the book's loadings on independent factors: {quoted(book.loadings)}{unused}.",
        )
        return with_guarantors(FactorModel(np.minimum(loading, 1), group, unit[first], notes=(note,)), book, None)

    def _sector_factors(self, book: Book) -> FactorModel:
        matrix = self._sector_matrix(book).checked(self.repair, "dependence.repair")
        correlation, notes = self._asset_correlation(book)
        notes += self._beside_basel(book)
        directions = unit_root(matrix.values)
        rule = default_rule(book) if self.asset_correlation is None else self.asset_correlation
        if (book.guarantor >= book.obligors).any() and not np.isnan(book.asset_correlation).any():
            message = f"Guarantors outside the book take their asset correlation from the rule {rule}, as corporates."
            notes.append(info("guarantor-correlation", message))
        model = FactorModel(
            np.sqrt(correlation), book.sector, directions, sector_correlation=matrix, notes=(*matrix.notes, *notes)
        )
        return with_guarantors(model, book, lambda pd: _by_rule(rule, Book.of(pd, pd)))

    def correlations_beside(self, book: Book, others: Book) -> Floats:
        """The asset correlations of positions outside the `book`, by the rule that holds for it."""
        return _by_rule(default_rule(book) if self.asset_correlation is None else self.asset_correlation, others)

    def _beside_basel(self, book: Book) -> list[Note]:
        """The turnover lowers the correlation of small firms in Basel's own formula alone."""
        rule = default_rule(book) if self.asset_correlation is None else self.asset_correlation
        if np.isnan(book.turnover).all() or (rule == "basel" and np.isnan(book.asset_correlation).any()):
            return []
        return [info("turnover-unused", "The column turnover changes the asset correlations of the Basel models only.")]

    def _sector_matrix(self, book: Book) -> CorrelationMatrix:
        given, sectors = self.sector_correlation, book.sectors
        if len(sectors) > MOST_SECTORS:
            raise InputError(
                f"{book.source} has {len(sectors):,} sectors; the limit is {MOST_SECTORS:,}. "
                "Name a coarser column in book.columns.sector."
            )
        if isinstance(given, Mapping):
            given = CorrelationMatrix.from_mapping(given, _SETTING)
        if isinstance(given, CorrelationMatrix):
            if not sectors:
                raise InputError(
                    f"{_SETTING} is a matrix, but {book.source} has no sector column. Name it in book.columns."
                )
            return rows_for(book, given, "sector", sectors)
        if len(sectors) <= 1:
            unused = "" if given in (None, 1) else f"; {_SETTING} has no effect"
            text = f"The book has {'one sector' if sectors else 'no sectors'}, so one factor drives it{unused}."
            note = warning("one-factor", text) if unused else info("one-factor", text)
            return CorrelationMatrix(sectors or ("all",), np.ones((1, 1)), _SETTING, (note,))
        if given is not None:
            return CorrelationMatrix.flat(sectors, given, _SETTING)
        index, risky = built_in_index(sectors), _risk_by_sector(book) > 0
        risky[book.guarantor_sector[book.guarantor_sector >= 0]] = True
        unknown = [name for name, place, counts in zip(sectors, index, risky, strict=True) if place is None and counts]
        if not unknown:
            values, known = np.eye(len(sectors)), [own for own, place in enumerate(index) if place is not None]
            places = [place for place in index if place is not None]
            values[np.ix_(known, known)] = SECTOR_CORRELATION[np.ix_(places, places)]
            text = "Sector correlations are the built-in ones (MSCI EMU indices; Düllmann and Masschelein 2007)."
            return CorrelationMatrix(sectors, values, _SETTING, (info("built-in-sectors", text),))
        others = quoted(unknown, 3)
        note = info(
            "average-sector-correlation",
            f"Every two sectors have a correlation of {AVERAGE_CORRELATION}, the average of the built-in matrix, "
            f"which does not know {others}. Set {_SETTING} to use your own.",
        )
        return replace(CorrelationMatrix.flat(sectors, AVERAGE_CORRELATION, _SETTING), notes=(note,))

    def _asset_correlation(self, book: Book) -> tuple[Floats, list[Note]]:
        missing = np.isnan(book.asset_correlation)
        if not missing.any():
            unused = ", not from dependence.asset_correlation" if self.asset_correlation is not None else ""
            text = f"Asset correlations come from the book's own column{unused}."
            return book.asset_correlation, [info("own-asset-correlations", text)]
        rule = default_rule(book) if self.asset_correlation is None else self.asset_correlation
        notes = []
        if not missing.all():
            notes.append(
                info(
                    "some-asset-correlations",
                    f"The book gives no asset correlation for {counted(missing.sum(), 'position')}; they use {rule}.",
                )
            )
        elif self.asset_correlation is None:
            notes.append(info("default-asset-correlations", _in_words(rule, book)))
        if self.asset_correlation is None and rule == "basel-consistent":
            notes += _nearly_one_sector(book)
        correlation = np.where(missing, _by_rule(rule, book), book.asset_correlation)
        if isinstance(rule, float | int):
            return correlation, notes
        shared, mixed = _one_for_each_obligor(book, correlation)
        if mixed:
            notes.append(
                info(
                    "averaged-asset-correlations",
                    f"For {counted(mixed, 'obligor')} the positions' PDs or classes imply different asset "
                    "correlations. An obligor has one latent variable, so their average by exposure is used.",
                )
            )
        return shared, notes


_Arguments = settings_of(Dependence, sector_correlation=Correlation | None, country_correlation=Correlation | None)


def default_rule(book: Book) -> Literal["basel", "basel-consistent"]:
    """For asset correlations that are not given. A sector in which nothing is at risk has no say."""
    return "basel-consistent" if np.count_nonzero(_risk_by_sector(book)) > 1 else "basel"


def _by_rule(rule: float | str | CorrelationCurve, book: Book) -> Floats:
    if isinstance(rule, float | int):
        return np.full(len(book), float(rule))
    formula = basel_correlation if rule == "basel" else basel_consistent_correlation
    return formula(book.basel_pd, book.asset_class, book.turnover, **({} if isinstance(rule, str) else dict(rule)))


def _in_words(rule: object, book: Book) -> str:
    if rule == "basel":
        return "Asset correlations follow the Basel formula."
    if not in_classes(book.asset_class, *RETAIL).any():
        return "Asset correlations follow the Basel-consistent formula (Hibbeln 2010, 18.5% to 34%)."
    used = _by_rule("basel-consistent", book)
    return (
        f"Asset correlations within a sector are from {used.min():.1%} to {used.max():.1%}. They follow the "
        "Basel-consistent formula (Hibbeln 2010), and for retail loans Basel's, raised in the same ratio."
    )


def _risk_by_sector(book: Book) -> Floats:
    """The loss in default of the positions whose fate is open."""
    return sum_by(book.sector, np.abs(book.default_loss) * ((book.pd > 0) & (book.pd < 1)), len(book.sectors))


def _nearly_one_sector(book: Book) -> list[Note]:
    """The default rule jumps with the second sector, however small that is."""
    risk = _risk_by_sector(book)
    if (largest := risk.max() / risk.sum()) < _NEARLY_ALL:
        return []
    message = (
        f'The sector "{book.sectors[risk.argmax()]}" holds {largest:.1%} of the risk. On its own it would get Basel\'s '
        "asset correlations, which are lower than those for a book of several sectors. Choose with "
        'dependence.asset_correlation = "basel" or "basel-consistent".'
    )
    return [warning("nearly-one-sector", message)]


def _one_for_each_obligor(book: Book, correlation: Floats) -> tuple[Floats, int]:
    """Average over each obligor's positions where they differ, and count those obligors.

    Only positions whose fate is open have a say.
    """
    if book.obligors == len(book):
        return correlation, 0
    weight = np.abs(book.exposure) * ((book.pd > 0) & (book.pd < 1))
    weight = np.where(book.by_obligor(weight)[book.obligor] > 0, weight, 1.0)
    average = (book.by_obligor(weight * correlation) / book.by_obligor(weight))[book.obligor]
    mixed = book.by_obligor(weight * (np.abs(correlation - average) > 1e-12)) > 0
    return average.round(14), int(mixed.sum())
