"""The bank of `bank_files` in tail-sampled NumPy, with all its features and none of Tailcap's code.

It gives ES at 99.9% of the loans, and of their total with the trading book and operational risk. It reads no project
file, checks nothing, and gives no contributions. As a process: `python bank_rival.py FOLDER LOANS TOTAL`, with the
number of scenarios for each figure.
"""

import sys
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import betaincinv, ndtr, ndtri

LEVEL = 0.999
ASSET_CORRELATION, SECTOR_CORRELATION, COUNTRY_CORRELATION, COUNTRY_WEIGHT = 0.2, 0.6, 0.7, 0.3
MARKET_STD, MARKET_CORRELATION = 100e6, 0.4
FREQUENCY, LOG_MEAN, LOG_STD, OPERATIONAL_CORRELATION = 100, 11, 1.8, 0.2

_QUANTILES = 256  # of each LGD distribution, so that one random byte draws an LGD
_BLOCK = 2**18  # obligors × scenarios, so that the buffers fit the cache
_SHIFT = 3.3
_OPERATIONAL_SHIFT, _OPERATIONAL_SHARE = 4.0, 0.3


def _codes(column: pl.Series) -> np.ndarray:
    return column.rank("dense").to_numpy().astype(np.intp) - 1


def _root(size: int, correlation: float) -> np.ndarray:
    return np.linalg.cholesky(np.where(np.eye(size), 1, correlation))


class Loans:
    """One conditional PD for each sector, country and grade, and one random word for each obligor.

    Obligors are sorted by that class and loans by obligor, so only the loans that default are touched.
    """

    def __init__(self, folder: Path) -> None:
        loans = pl.read_csv(folder / "loans.csv").join(pl.read_csv(folder / "ratings.csv"), on="rating")
        loans = loans.sort(pl.col("count") > 1, "sector", "country", "pd", "obligor")
        loans = loans.with_columns(kind=pl.struct("sector", "country", "pd").rank("dense") - 1)
        kinds = loans.unique("kind").sort("kind")
        sector, country = _codes(kinds["sector"]), _codes(kinds["country"])
        self.directions = np.hstack(
            [
                np.sqrt(1 - COUNTRY_WEIGHT) * _root(sector.max() + 1, SECTOR_CORRELATION)[sector],
                np.sqrt(COUNTRY_WEIGHT) * _root(country.max() + 1, COUNTRY_CORRELATION)[country],
            ]
        )
        self.slopes = self.directions.T * np.sqrt(ASSET_CORRELATION / (1 - ASSET_CORRELATION))
        self.threshold = ndtri(kinds["pd"].to_numpy()) / np.sqrt(1 - ASSET_CORRELATION)
        unsecured = loans["exposure"] * loans["lgd"] * (loans["guarantor"].fill_null("") == "")
        self.amount = np.bincount(loans["kind"], unsecured)

        pools, loans = loans.filter(pl.col("count") > 1), loans.filter(pl.col("count") == 1)
        self.pool_kind, self.pool_count = pools["kind"].to_numpy(), pools["count"].to_numpy()
        self.pool_loss = (pools["exposure"] * pools["lgd"] / pools["count"]).to_numpy()

        names = loans.with_row_index("first").unique("obligor", keep="first", maintain_order=True).with_row_index()
        self.obligors, self.sizes = len(names), np.bincount(names["kind"], minlength=len(kinds))
        self.first = names["first"].to_numpy().astype(np.intp)
        self.count = np.diff(self.first, append=len(loans))
        grouped = names.filter(pl.col("group").fill_null("") != "").with_columns(head=pl.first("index").over("group"))
        self.member, self.head = grouped["index"].to_numpy(), grouped["head"].to_numpy()
        self.guarantor = (
            loans["guarantor"].replace_strict(names["obligor"], names["index"].cast(int), default=-1).to_numpy()
        )
        self.guaranteed = self.guarantor >= 0

        laws = loans.select(law=pl.struct("lgd", "lgd_sd").rank("dense") - 1, mean="lgd", sd="lgd_sd")
        _, mean, sd = laws.unique("law").sort("law").to_numpy().T[:, :, None]
        spread = mean * (1 - mean) / sd**2 - 1
        table = betaincinv(mean * spread, (1 - mean) * spread, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        table = mean + (table - table.mean(axis=1, keepdims=True)) * sd / table.std(axis=1, keepdims=True)
        self.lgd, self.lgd_row = table.ravel(), laws["law"].to_numpy().astype(np.intp) * _QUANTILES
        self.exposure = loans["exposure"].to_numpy()

    def slope(self, factors: np.ndarray) -> np.ndarray:
        """The gradient of the conditional mean loss."""
        density = np.exp(-((self.threshold - factors @ self.slopes) ** 2) / 2) / np.sqrt(2 * np.pi)
        return -self.slopes @ (self.amount * density)

    def losses(self, factors: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        pd = ndtr(self.threshold - factors @ self.slopes)
        out = generator.binomial(self.pool_count, pd[:, self.pool_kind]) @ self.pool_loss
        limits, rows = (pd * (2**32 - 1)).astype(np.uint32), max(_BLOCK // self.obligors, 1)
        for start in range(0, len(pd), rows):
            out[start : start + rows] += self._single_names(limits[start : start + rows], generator.bit_generator)
        return out

    def _single_names(self, limits: np.ndarray, source: np.random.BitGenerator) -> np.ndarray:
        size = len(limits) * self.obligors
        noise = source.random_raw(size // 2 + 1).view(np.uint32)[:size].reshape(len(limits), -1)
        noise[:, self.member] = noise[:, self.head]
        defaulted = (noise < np.repeat(limits, self.sizes, axis=1)).ravel()
        cell = np.flatnonzero(defaulted)
        starts = np.arange(len(limits) + 1) * self.obligors
        edges = np.searchsorted(cell, starts)
        obligor = cell - np.repeat(starts[:-1], np.diff(edges))
        count = self.count.take(obligor)
        before = np.r_[0, np.cumsum(count)]
        loan = np.repeat(self.first.take(obligor) - before[:-1], count) + np.arange(before[-1])
        draw = source.random_raw(len(loan) // 8 + 1).view(np.uint8)[: len(loan)]
        loss = self.lgd.take(self.lgd_row.take(loan) + draw) * self.exposure.take(loan)
        edges, covered = before[edges], np.flatnonzero(self.guaranteed.take(loan))
        scenario = np.searchsorted(edges, covered, side="right") - 1
        loss[covered] *= defaulted.take(starts[scenario] + self.guarantor.take(loan[covered]))
        return np.add.reduceat(np.r_[loss, 0], edges[:-1]) * (np.diff(edges) > 0)


class Bank:
    """The factors are the loans', then the trading book's own, then that of operational risk."""

    def __init__(self, folder: Path) -> None:
        self.loans = loans = Loans(folder)
        profit = np.linalg.lstsq(loans.directions, np.full(len(loans.directions), MARKET_CORRELATION))[0]
        self.market = -MARKET_STD * np.r_[profit, np.sqrt(1 - profit @ profit), 0]
        unconditional = loans.threshold * np.sqrt(1 - ASSET_CORRELATION)
        economy = loans.directions.T @ (loans.amount * np.exp(-(unconditional**2) / 2))
        economy *= OPERATIONAL_CORRELATION / np.linalg.norm(economy)
        self.score = np.r_[-economy, 0, np.sqrt(1 - OPERATIONAL_CORRELATION**2)]

    @cached_property
    def operational(self) -> tuple[np.ndarray, np.ndarray]:
        """Normal scores and the logarithms of their losses: by Fourier transform, and far out from one large loss."""
        points, step = 2**18, 1e4
        edges, tilt = (np.arange(points) + 0.5) * step, np.exp(-20 * np.arange(points) / points)
        single = np.diff(ndtr((np.log(edges) - LOG_MEAN) / LOG_STD), prepend=0)
        total = np.fft.irfft(np.exp(FREQUENCY * (np.fft.rfft(single * tilt) - 1))) / tilt
        above = 1 - np.cumsum(total[: points // 2])
        kept = np.flatnonzero(above < 1 - 1e-9)
        far = np.arange(-ndtri(above[-1]) + 0.05, 10, 0.05)
        largest = np.exp(LOG_MEAN - LOG_STD * ndtri(ndtr(-far) / FREQUENCY))
        others = FREQUENCY * np.exp(LOG_MEAN + LOG_STD**2 / 2)
        return np.r_[-ndtri(above[kept]), far], np.log(np.r_[edges[kept], others + largest])

    def _operational_at(self, score: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(score, *self.operational))

    def loans_es(self, scenarios: int, seed: int = 0) -> tuple[float, float]:
        shift = _steepest(self.loans.slope, len(self.loans.slopes))
        return _es(self.loans.losses, [(shift, scenarios)], seed)

    def total_es(self, scenarios: int, seed: int = 0) -> tuple[float, float]:
        """A bad year for all and one huge operational loss are different causes, and each gets a shift."""

        def slope(factors: np.ndarray) -> np.ndarray:
            rise = np.diff(self._operational_at(factors @ self.score + np.array([-0.5, 0.5])))
            return np.r_[self.loans.slope(factors[:-2]), 0, 0] + self.market + rise * self.score

        def losses(factors: np.ndarray, generator: np.random.Generator) -> np.ndarray:
            others = factors @ self.market + self._operational_at(factors @ self.score)
            return self.loans.losses(factors[:, :-2], generator) + others

        common, apart = _steepest(slope, len(self.score)), int(_OPERATIONAL_SHARE * scenarios)
        direction = self.score + 0.3 * common / _SHIFT
        operational = _OPERATIONAL_SHIFT * direction / np.linalg.norm(direction)
        return _es(losses, [(common, scenarios - apart), (operational, apart)], seed)


def _steepest(slope, size: int) -> np.ndarray:
    """The shift of a given length at which the conditional mean loss is largest."""
    shift = np.zeros(size)
    for _ in range(10):
        shift = slope(shift)
        shift *= _SHIFT / np.linalg.norm(shift)
    return shift


def _es(losses_at, shifts: list[tuple[np.ndarray, int]], seed: int) -> tuple[float, float]:
    """ES and its standard error, from a mixture of shifts with so many scenarios, each stratified along itself."""
    generator, drawn = np.random.Generator(np.random.SFC64(seed)), []
    for shift, count in shifts:
        unit, factors = shift / np.linalg.norm(shift), generator.standard_normal((count, len(shift)))
        along = ndtri((np.arange(count) + generator.random(count)) / count)
        drawn.append(factors + np.outer(along - factors @ unit, unit) + shift)
    factors = np.vstack(drawn)
    weights = 1 / sum(count * np.exp(factors @ shift - shift @ shift / 2) for shift, count in shifts) / (1 - LEVEL)
    losses = losses_at(factors, generator)
    order = np.argsort(-losses)
    var = losses[order[np.searchsorted(np.cumsum(weights[order]), 1)]]
    excess = weights * np.maximum(losses - var, 0)
    return float(var + excess.sum()), float(np.sqrt((np.diff(excess) ** 2).sum() / 2))


if __name__ == "__main__":
    bank = Bank(Path(sys.argv[1]))
    print(bank.loans_es(int(sys.argv[2])), bank.total_es(int(sys.argv[3])))
