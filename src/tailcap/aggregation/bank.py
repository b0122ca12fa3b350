"""All risk types of a bank and how they depend on each other: everything that is known before simulating."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from tailcap.aggregation import links
from tailcap.aggregation.correlation import InterRiskCorrelation, book_correlation, estimated_correlation
from tailcap.aggregation.links import Anchors, Entry, Space, entries_of, factor_names, tie_loose_parts
from tailcap.aggregation.marginals import StudentT
from tailcap.aggregation.matrices import SETTING, Correlations, GivenCorrelations, Table, score_directions
from tailcap.aggregation.pairing import copula_parameter, credit_market, from_entries
from tailcap.aggregation.scored import KnownLoss
from tailcap.aggregation.sensitivity import CreditSensitivity
from tailcap.aggregation.settings import CREDIT, ECONOMY, MARKET, AggregationTerms
from tailcap.core.errors import InputError, quoted, suggestion
from tailcap.core.horizon import span
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.names import find_labels, label_key
from tailcap.core.notes import Note, info, warning
from tailcap.core.risk_type import RiskType
from tailcap.risks.further.risk import Risk
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.market.terms import Market

_TINY = 0.003  # a risk in thousands beside one in units
_NO_MOMENTS = (
    "No moment-matched distribution has the shape of a loss of which tranches are sold. Remove aggregation."
    "credit_distribution."
)
_BEFORE_SALE = info(
    "correlation-before-sale",
    "The square-root formula and the copula take the book's correlations with other risks from before the sale of "
    "tranches. Joint simulation needs none.",
)


class Bank:
    """`types` are credit, market, the further risks and the `others`, as far as there are any and the total has them.

    `total` is the sum of their parts. `sensitivity` is set where the credit loss is that of a book and has to be
    simulated, `link` where it has a factor model, and `linked` where a market loss shares that.
    """

    def __init__(
        self,
        terms: AggregationTerms,
        credit: CreditRisk | None = None,
        market: Market | None = None,
        risks: Sequence[Risk] = (),
        others: Mapping[str, RiskType] | None = None,
        correlation: Correlations | None = None,
        factor_correlation: Table | None = None,
        horizon: float = 1.0,
    ) -> None:
        self.terms, self.notes, self.horizon = terms, list[Note](), horizon
        self.sensitivity: CreditSensitivity | None = None
        self.link: InterRiskCorrelation | None = None
        self.risks = sorted(risks, key=lambda risk: not risk.exposure)
        self.market = market
        self.of_other_horizons: tuple[str, ...] = ()
        """The parts that the total leaves out for that reason."""
        self.types = self._included(credit, others or {})
        self.names = tuple(self.types)
        self._link_credit()
        self.linked = self.link is not None and self.market is not None
        self._compare_sizes()

        names = factor_names(self.types, self.link is not None)
        entries = entries_of(factor_correlation, names, self._left_out, self.notes)
        if self.link is not None and self.market is not None:
            self.market, self.link, entries = from_entries(self.market, self.link, self.names[0], entries)
        given = GivenCorrelations.of(self.names, correlation, self._left_out)
        self.notes += given.notes
        stated, entries = self._stated(given, isinstance(correlation, int | float), entries, names)
        self.space = Space.of(self.types, names, self._anchors(stated), entries)
        self.total = self.space.total
        self.notes += self.space.notes
        self.matrix, self.score_matrix = self._matrices(stated, entries)
        self.stated = stated.labels
        """The risk types between which `aggregation.correlation` decides."""
        self.copula_parameter = copula_parameter(terms, self.link, self.linked, self.correlation, self.notes)

    @property
    def correlation(self) -> float | None:
        """Between credit and market, as the square-root formula takes it."""
        keys = [label_key(name) for name in self.names]
        if CREDIT not in keys or MARKET not in keys:
            return None
        return float(self.matrix.values[keys.index(CREDIT), keys.index(MARKET)])

    def total_until(self, date: float | None, changed: Mapping[str, RiskType] | None = None) -> Sum:
        """The total up to a date, by default the horizon, with some risk types `changed`. The links stay."""
        total = self.total
        for name, risk in self.types.items():
            own = (changed or {}).get(name, risk)
            if (own := own if date is None else own.until(date)) is not risk:
                total = total.replacing(name, {name: own.part})
        return total

    def _included(self, credit: CreditRisk | None, others: Mapping[str, RiskType]) -> dict[str, RiskType]:
        outside = [risk.name for risk in self.risks if risk.exposure]
        further = [risk.name for risk in self.risks if not risk.exposure]
        names = _distinct([*[CREDIT] * bool(credit), *outside, *[MARKET] * bool(self.market), *further, *others])
        kept = list(names)
        if (include := self.terms.include) is not None:
            places = find_labels(include, names)
            if None in places:
                unknown = include[places.index(None)]
                raise InputError(f'aggregation.include: the project has no "{unknown}". {suggestion(unknown, names)}')
            kept = [name for place, name in enumerate(names) if place in places]
            if left_out := quoted(name for name in names if name not in kept):
                self.notes.append(info("part-left-out", f"The total leaves out {left_out} (aggregation.include)."))
        kept = self._of_one_horizon(kept, {**others, **({CREDIT: credit} if credit else {})})
        self._left_out = [name for name in names if name not in kept]
        credit, self.risks = credit if CREDIT in kept else None, [risk for risk in self.risks if risk.name in kept]
        types = {**others, **{risk.name: KnownLoss(risk.marginal) for risk in self.risks}} | (
            {CREDIT: credit} if credit else {}
        )
        if MARKET not in kept:
            self.market = None
        if self.market is not None:
            uncertain = credit is not None and not credit.events.is_certain
            marginal = self.market.marginal(credit.model.degrees_of_freedom if credit and uncertain else math.inf)
            types[MARKET] = KnownLoss(marginal, shocked=uncertain)
            if isinstance(marginal, StudentT):
                shock = "the book's shock" if self.market.shock == "common" else "a shock of its own"
                message = (
                    f"The market loss is Student t with {marginal.freedom:g} degrees of freedom and {shock}. "
                    f"market.std is its standard deviation; its scale is "
                    f"{marginal.scale / marginal.std:.4g} times that."
                )
                self.notes.append(info("market-student-t", message))
        self.notes += (note for name in kept for note in types[name].notes)
        return {name: types[name] for name in kept}

    def _of_one_horizon(self, names: list[str], types: Mapping[str, RiskType]) -> list[str]:
        """The run's, or else that of the first part. Others are added only where `aggregation.include` names them."""
        horizons = {name: types[name].horizon if name in types else KnownLoss.horizon for name in names}
        first = next((name for name in names if horizons[name] == self.horizon != 1), names[0])
        own, asked = horizons[first], self.terms.include is not None
        if self.horizon not in (1, own):
            message = (
                f"The total is for {span(own)}, since none of its parts can follow run.horizon = {self.horizon:g}."
            )
            self.notes.append(warning("horizon-not-followed", message))
        self.horizon = own
        if not (other := [name for name in names if horizons[name] != own]):
            return names
        spans = ", ".join(f'"{name}" for {span(horizons[name])}' for name in other)
        verdict = (
            "They are added up all the same, as aggregation.include asks"
            if asked
            else f"The total leaves out {quoted(other)}"
        )
        self.notes.append(warning("horizons-differ", f'"{first}" is for {span(own)}, but {spans}. {verdict}.'))
        self.of_other_horizons = () if asked else tuple(other)
        return [name for name in names if name not in self.of_other_horizons]

    def _link_credit(self) -> None:
        first, market = self.types[self.names[0]], self.market or Market(1.0)
        if isinstance(first, CreditRisk) and not first.events.is_certain:
            self.sensitivity = CreditSensitivity(first.events)
            self.link = book_correlation(self.sensitivity, market)
            self.notes += self.sensitivity.notes
            if not first.is_whole and len(self.types) > 1:
                if self.terms.credit_distribution == "moment-matched":
                    raise InputError(_NO_MOMENTS)
                self.notes.append(_BEFORE_SALE)
        elif isinstance(first, CreditRisk) and len(self.types) > 1:
            message = "The loss of the book is certain, so its correlation with every other risk counts as 0."
            self.notes.append(info("certain-loss", message))
        elif self.risks and (exposure := self.risks[0].exposure):
            self.link = estimated_correlation(self.risks[0].marginal, exposure, market)
        self.notes += (note for note in (self.link.notes if self.link else ()) if note.code != "worst-case-market")

    def _compare_sizes(self) -> None:
        sizes = (
            {name: std for name, risk in self.types.items() if (std := risk.part.std())} if len(self.types) > 1 else {}
        )
        sizes |= {CREDIT: self.sensitivity.std} if self.sensitivity else {}
        largest = max(sizes, key=lambda name: sizes[name], default="")
        if tiny := quoted(name for name, std in sizes.items() if std < _TINY * sizes[largest]):
            message = (
                f'The standard deviation of {tiny} is below {_TINY:.1%} of that of "{largest}". Check that all '
                "amounts are in the same unit and for one year."
            )
            self.notes.append(warning("units-differ", message))

    def _stated(
        self, given: GivenCorrelations, flat: bool, entries: list[Entry], names: Mapping[str, links.Owned]
    ) -> tuple[CorrelationMatrix, list[Entry]]:
        """The matrix of the risk types that only `aggregation.correlation` links, and entries that link the others.

        One number for all pairs yields to the factors, where these link both of a pair.
        """
        anchored = self.names[: (self.link is not None) + self.linked]
        risky = [name for name, risk in self.types.items() if not (isinstance(risk, CreditRisk) and self.link is None)]
        by_factors = {factor.owner for entry in entries for factor in entry[:2]} - {None, *anchored}
        pairs = [pair for pair in combinations(risky, 2) if not math.isnan(given[pair])]
        if flat and by_factors:
            pairs = [pair for pair in pairs if not (set(pair) <= {*by_factors, *anchored} and set(pair) & by_factors)]
            self.notes.append(
                info("unused-correlation", f"{SETTING} is not used between the parts that {links.SETTING} links.")
            )
        members = [
            name
            for name in risky
            if name in anchored or (name not in by_factors and any(name in pair for pair in pairs))
        ]
        entries = [*entries, *(Entry(names[a], names[b], given[a, b]) for a, b in pairs if {a, b} & by_factors)]
        between = None
        if self.link is not None and self.market is not None:
            self.link, between = credit_market(self.link, self.market, given[anchored[0], MARKET], flat, self.notes)
        matrix = given.matrix(members, between, self.terms.repair)
        self.notes += matrix.notes
        owners = [*combinations(members, 2), *((entry.first.owner, entry.second.owner) for entry in entries)]
        if self.link is None and self.market is not None and (own := self.market.factor_correlation) is not None:
            if (
                isinstance(own, Mapping)
                or len(members) == len(risky)
                or any(set(pair) == {None, MARKET} for pair in owners)
            ):
                self.notes.append(
                    warning(
                        "unused-setting", "market.factor_correlation has no effect, as there are no credit factors."
                    )
                )
            else:
                entries, owners = [*entries, Entry(names[ECONOMY], names[MARKET], own)], [*owners, (None, MARKET)]
        return matrix, [*entries, *tie_loose_parts(risky, owners, names, self.notes)]

    def _anchors(self, stated: CorrelationMatrix) -> Anchors:
        """The factors of credit come first, then the market's own noise, the stated risks', and the market's shock."""
        link, first = self.link, self.types[self.names[0]]
        size = first.part.dimension if link else 1
        rows = np.zeros(((link is not None) + self.linked, size + self.linked))
        if link is not None:
            rows[0, : len(link.loadings)] = -link.worst_loadings
            if self.linked:
                rows[1, : len(link.loadings)], rows[1, -1] = -link.loadings, math.sqrt(1 - link.explained_variance)
        rows, notes = score_directions(rows, stated, "joint simulation", stated.labels)
        self.notes += notes
        market = self.types.get(MARKET) if self.market else None
        own_shock = (
            market is not None
            and market.part.dimension > 1
            and self.market is not None
            and self.market.shock != "common"
        )
        rows = np.pad(rows, ((0, 0), (0, int(own_shock))))
        scores, unit = dict(zip(stated.labels, rows, strict=True)), np.eye(rows.shape[1])
        embeddings = {name: row[None] for name, row in scores.items() if isinstance(self.types[name], KnownLoss)}
        if market is not None and market.part.dimension > 1:
            embeddings[MARKET] = np.array([scores[MARKET], unit[-1 if own_shock else size - 1]])
        if self.sensitivity:
            embeddings[CREDIT] = unit[:size]
        return Anchors(-rows[0] if link else unit[0], scores, embeddings)

    def _matrices(
        self, stated: CorrelationMatrix, entries: Sequence[Entry]
    ) -> tuple[CorrelationMatrix, CorrelationMatrix]:
        """The correlations of the losses and of their scores. What is stated serves as both.

        Else a loss is taken to move with its score, but for the book, whose correlation with it is known.
        """
        scores = (self.space.scores @ self.space.scores.T).clip(-1, 1).round(12)
        tie = np.array([self.link.bound if self.link and not place else 1.0 for place in range(len(scores))])
        linear = scores * np.outer(tie, tie)
        for first, second, correlation in entries:
            if first.name in self.names and second.name in self.names:
                i, j = self.names.index(first.name), self.names.index(second.name)
                linear[i, j] = linear[j, i] = correlation
        places = np.ix_(*[np.array([self.names.index(name) for name in stated.labels], np.int64)] * 2)
        for values in (linear, scores):
            values[places] = stated.values
            np.fill_diagonal(values, 1)
        return replace(stated, labels=self.names, values=linear), replace(stated, labels=self.names, values=scores)


def named_parts(wanted: tuple[str, ...] | None, names: tuple[str, ...]) -> tuple[str, ...]:
    """The `names` that a setting's `parts` ask for, in their own order and spelling. Default: all."""
    places = find_labels(wanted or names, names)
    for name, place in zip(wanted or names, places, strict=True):
        if place is None:
            raise InputError(f'the total has no part "{name}". {suggestion(name, names)}')
    return tuple(name for place, name in enumerate(names) if place in places)


def _distinct(names: list[str]) -> tuple[str, ...]:
    if not names:
        raise InputError("There is nothing to aggregate. Give a [book], [market] or [[risks]].")
    keys = [label_key(name) for name in names]
    if repeated := [name for place, name in enumerate(names) if keys[place] in (*keys[:place], ECONOMY)]:
        raise InputError(
            f"More than one risk is named {quoted(repeated)}. Rename it; "
            f'"{CREDIT}" is the [book], "{MARKET}" is [market] and "{ECONOMY}" is a factor.'
        )
    return tuple(names)
