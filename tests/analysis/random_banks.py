"""Small synthetic banks as files, each with a seeded mix of features, and a trade on each."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from tests.risks import synthetic

SEEDS = range(*map(int, given.split(":"))) if (given := os.environ.get("TAILCAP_SEEDS")) else (2, 5, 6)
"""These three have most features among them. To explore further, set TAILCAP_SEEDS to a range such as 100:200."""
FEATURES = (
    *("guarantees", "netting", "shorts", "collateral", "undrawn", "pools", "groups", "countries", "currencies"),
    *("defaults", "defaulted", "lookup", "retail", "random-lgd", "margins", "t-copula", "migration", "tranches"),
    *("years", "bonds", "fx-loans", "market", "operational"),
)
LATER_FEATURES = ("paths", "plan", "uncertainty", "trading", "interest", "events", "derivatives")
"""They are drawn from a stream of their own, so that a seed keeps its loans."""
ENTITIES = ("Parent", "Leasing", "Abroad")
SECTORS, COUNTRIES, PDS = ("Energy", "Materials", "Utilities"), ("AT", "DE"), {"A": 0.004, "BBB": 0.015, "BB": 0.05}
_TRANSITIONS = "from,A,BBB,BB,D\nA,.9,.07,.025,.005\nBBB,.05,.85,.08,.02\nBB,.01,.09,.84,.06\n"
_DRAWS = "pd_scale,lgd_scale\n0.8,1\n1,0.9\n1.5,1.1\n"
_RECORDS = {
    "pnl": lambda: synthetic.daily_profit(300),
    "yields": synthetic.yields,
    "events": synthetic.events,
    "cube": lambda: synthetic.cube(5 * synthetic.values(4)),  # its counterparties never leave the book
}
_OBLIGORS, _NEW_OBLIGORS = 18, 2
_GUARANTORS = ("C0", "C1", "Fund", "State")  # two of them are in the book


@dataclass(frozen=True)
class RandomBank:
    """`rows` and `deals` hold the positions of each part that has any, and `exits` some of the former's ids."""

    features: frozenset
    tables: dict
    files: dict
    rows: dict
    deals: dict
    exits: dict

    def written(self, folder):
        """The tables of its project, whose files are now in the folder."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in self.files.items():
            (folder / name).write_text(text)
        tables = {key: _in_folder(table, folder) for key, table in self.tables.items()}
        for part, rows in self.rows.items():
            tables["book" if part == "credit" else part]["path"] = write_rows(rows, folder / f"{part}.csv")
        return tables

    def after(self, part, deals=True, exits=True):
        """The bank whose file of this part has been edited."""
        rows = [row for row in self.rows[part] if not exits or row["id"] not in self.exits[part]]
        return replace(self, rows=self.rows | {part: rows + (self.deals[part] if deals else [])})

    def of_entity(self, name):
        """Only this entity can lose. The others' loans keep a trifle, as their obligors may be its guarantors."""
        rows = {part: [row for row in own if row["entity"] == name] for part, own in self.rows.items()}
        amounts = ("exposure", "undrawn")
        rows["credit"] = [
            row if row["entity"] == name else row | {key: 1e-6 * row[key] for key in amounts if row.get(key)}
            for row in self.rows["credit"]
        ]
        gone = {part for part, own in rows.items() if not own}
        gone |= {"market", "trading", "derivatives"} if name != "Parent" else set()
        gone |= {"risks", "operational"} if name != "Abroad" else set()
        tables = {key: table for key, table in self.tables.items() if key not in {*gone, "aggregation"}}
        links = self.tables.get("aggregation", {}).get("factor_correlation", {}).get("economy", {})
        if links := {key: value for key, value in links.items() if key.split(".")[0] not in gone}:
            tables["aggregation"] = {"factor_correlation": {"economy": links}}
        return replace(self, tables=tables, rows={part: own for part, own in rows.items() if own})


def write_rows(rows, path):
    pl.DataFrame(rows, infer_schema_length=None).write_csv(path)
    return str(path)


def _in_folder(value, folder):
    if isinstance(value, dict):
        return {key: _in_folder(each, folder) for key, each in value.items()}
    if isinstance(value, list):
        return [_in_folder(each, folder) for each in value]
    return str(folder / value) if isinstance(value, str) and value.endswith(".csv") else value


def random_bank(seed, features=None):
    random = np.random.default_rng(seed)
    drawn = {name for name in FEATURES if random.random() < 0.4}
    later = np.random.default_rng([seed, 2186])
    drawn |= {name for name in LATER_FEATURES if later.random() < 0.4}
    features = drawn if features is None else set(features)
    rivals = {"netting": "shorts", "operational": "events"}
    features = frozenset(features - {second for first, second in rivals.items() if first in features})
    obligors = [_obligor(number, features, random) for number in range(_OBLIGORS + _NEW_OBLIGORS)]
    owners = [*range(_OBLIGORS), *random.integers(_OBLIGORS, size=10)]
    loans = [_loan(f"L{k}", obligors[owner], features, random, k >= _OBLIGORS) for k, owner in enumerate(owners)]
    owners = [*random.integers(_OBLIGORS, size=2), 0, *range(_OBLIGORS, len(obligors))]
    deals = [_loan(f"N{k}", obligors[owner], features, random, owner < _OBLIGORS) for k, owner in enumerate(owners)]
    rows, new = {"credit": loans}, {"credit": deals}
    if "pools" in features:
        for number, own in enumerate((loans, loans, deals)):
            pool = _obligor(100 + number, features - {"groups"}, random)
            obligors.append(pool)
            own.append(_loan(f"P{number}", pool, features, random, False) | {"count": 50 + 200 * number})
    for part, feature, row in (
        ("bonds", "bonds", _bond),
        ("fx_loans", "fx-loans", _currency_loan),
        ("interest", "interest", _flow),
    ):
        if feature in features:
            rows[part], new[part] = [row(k, random) for k in range(9)], [row(k, random) for k in (9, 10)]
    spared = len(_GUARANTORS)  # the first rows stay, and with them each sector, country and guarantor
    exits = {
        part: [str(x) for x in random.choice([x["id"] for x in own[spared:]], 3, False)] for part, own in rows.items()
    }
    pds = "name,pd\n" + "".join(f"{each['obligor']},{each['pd']}\n" for each in obligors)
    files = {"transitions.csv": _TRANSITIONS, "pds.csv": pds, "draws.csv": _DRAWS}
    files |= {f"{name}.csv": table().write_csv() for name, table in _RECORDS.items()}
    return RandomBank(features, _tables(features, random), files, rows, new, exits)


def _obligor(number, features, random):
    rating = str(random.choice(list(PDS)))
    found = {"obligor": f"C{number}", "sector": SECTORS[number % 3], "rating": rating}
    found["pd"] = 1.0 if "defaulted" in features and number == 5 else round(PDS[rating] * random.uniform(0.7, 1.4), 5)
    if "countries" in features:
        found["country"] = COUNTRIES[number % 2]
    if "groups" in features:
        group = {6: "G", 9: "G", 18: "G", 0: "H", 7: "H", 11: "H", 19: "H"}.get(number)
        found |= {"group": group, "group_correlation": {"H": 0.5}.get(group)}
        found |= {"sector": SECTORS[0]} if group else {}
    if "retail" in features:
        found["asset_class"] = "mortgage" if number % 4 == 3 else "corporate"
    return found


def _loan(name, obligor, features, random, may_be_negative):
    amount = round(random.lognormal(5, 0.6), 1)
    row = {"id": name, **obligor, "exposure": amount, "lgd": round(random.uniform(0.2, 0.7), 2)}
    row |= {"entity": str(random.choice(ENTITIES)), "desk": str(random.choice(["Banking", "Trading"]))}
    row |= {"line": [None, "Large", "Small"][random.integers(3)], "maturity": round(random.uniform(0.6, 6), 1)}
    is_negative = may_be_negative and bool(features & {"netting", "shorts"}) and random.random() < 0.4
    if is_negative:
        row["exposure"] = -round(amount / 2, 1)

    def sometimes(value):
        return value if random.random() < 0.4 and not is_negative else None

    if "lookup" in features:
        del row["pd"]
    if "defaults" in features and random.random() < 0.3:
        row["lgd"] = None
    if "random-lgd" in features:
        row["lgd_sd"] = sometimes(0.15) or 0.0
    if "margins" in features:
        row["margin"] = round(random.uniform(0, 0.04), 4)
    if "currencies" in features:
        row["currency"] = str(random.choice(["EUR", "USD", "CHF"]))
    if "undrawn" in features:
        row |= {"undrawn": sometimes(round(amount / 2)), "ccf": sometimes(0.75)}
    if "collateral" in features:
        kind = str(random.choice(["real-estate", "receivables", "financial"]))
        row |= {"collateral": sometimes(round(amount * random.uniform(0.2, 2))), "collateral_type": kind}
    if "guarantees" in features:
        guarantor = sometimes(str(random.choice([each for each in _GUARANTORS if each != row["obligor"]])))
        row |= {"guarantor": guarantor, "guaranteed": guarantor and sometimes(round(amount / 2))}
        row["guarantor_pd"] = {"Fund": 0.01, "State": 0.003}.get(guarantor)
    return row


def _bond(number, random):
    row = {"id": f"B{number}", "issuer": f"I{number % 7}", "notional": round(random.lognormal(5, 0.5)), "coupon": 0.04}
    return row | {"maturity": round(random.uniform(3.5, 8), 1), "entity": str(random.choice(ENTITIES[:2]))}


def _currency_loan(number, random):
    amount = round(random.lognormal(5, 0.5))
    row = {"id": f"F{number}", "currency": "CHF", "amount": amount, "payment_ability": round(1.3 * amount)}
    return row | {"pd": 0.03, "spread": 0.02, "entity": str(random.choice(ENTITIES[1:]))}


def _flow(number, random):
    row = {"id": f"R{number}", "amount": (-1) ** number * round(random.lognormal(5.5, 0.5))}
    return row | {"time": round(random.uniform(0.5, 12), 1), "entity": str(random.choice(ENTITIES[::2]))}


def _tables(features, random):
    named = {"guarantees": "guarantor", "collateral": "collateral", "undrawn": "undrawn", "pools": "count"}
    named |= {"currencies": "currency", "margins": "margin"}
    book = {"columns": {column: column for feature, column in named.items() if feature in features}}
    book["negative"] = "net" if "netting" in features else "short" if "shorts" in features else "error"
    tables = {
        "book": book,
        "dependence": {"sector_correlation": 0.5},
        "run": {"models": ["simulation"], "levels": [0.99], "measure": "es", "group_by": ["entity", "line", "sector"]},
        "simulation": {"scenarios": 8192, "threads": 1},
    }
    links = {}
    if "defaults" in features:
        book["defaults"] = {"lgd": 0.6} | ({"ccf": 0.3} if "undrawn" in features else {})
    if "currencies" in features:
        book |= {"currency": "EUR", "exchange_rates": {"USD": 0.6, "CHF": 1.3}}
    if "lookup" in features:
        book["lookup"] = [{"path": "pds.csv", "on": {"obligor": "name"}, "take": ["pd"]}]
    if "countries" in features:
        tables["dependence"] |= {"country_weight": 0.3, "country_correlation": 0.4}
    if "t-copula" in features:
        tables["dependence"] |= {"copula": "t", "degrees_of_freedom": 8}
    if "migration" in features:
        tables["migration"] = {"transitions": "transitions.csv", "spreads": {"A": 0.005, "BBB": 0.02, "BB": 0.05}}
        tables["migration"] |= {"pds": str(random.choice(["matrix", "book"]))}
        tables["migration"] |= {"where": {"desk": "Trading"}} if random.random() < 0.5 else {}
        tables["run"]["models"] = ["simulation" if "years" in features else "migration"]
    if "years" in features:
        tables["run"] |= {"horizon": 2, "rollover": bool(random.random() < 0.5)}
    if "tranches" in features:
        pool = {"sector": ["Materials", "Utilities"]}
        tables["tranches"] = [{"name": "middle", "attachment": 0.02, "detachment": 0.1, "where": pool, "sold": True}]
    if "bonds" in features:
        cohort = {"name": "all", "coefficients": [-2.3, -0.3, 0], "risk_neutral_coefficients": [-1.8, -0.2, 0]}
        tables["bonds"] = {"vasicek": {"mean": 0.03, "kappa": 0.18, "sigma": 0.01}, "cohorts": [cohort]}
        links["bonds.cycle"] = 0.7
    if "fx-loans" in features:
        factors = {"names": ["gdp", "rate_CHF", "fx_CHF"], "mean": [1.02, 0.012, 1.0], "log_std": [0.012, 0.5, 0.05]}
        tables["fx_loans"] = {"home_currency": "EUR", "factors": factors | {"correlation": np.eye(3).tolist()}}
        links["fx_loans.gdp"] = 0.6
    if "market" in features:
        tables["market"] = {"std": 40, "factor_correlation": 0.4, "labels": {"entity": "Parent", "line": "Treasury"}}
    if "operational" in features:
        risk = {"name": "operational", "distribution": "lognormal", "mean": 20, "std": 20}
        tables["risks"] = [risk | {"labels": {"entity": "Abroad"}}]
        links["operational"] = 0.2
    if "paths" in features:
        tables["economy"] = {"persistence": 0.4}
    if "plan" in features:
        slump = {"name": "Slump", "economy": [-2, -1]}
        tables["plan"] = {"years": 2, "cet1": 900, "profit": 60, "other_rwa": 500, "scenarios": [slump]}
    if "uncertainty" in features:
        tables["uncertainty"] = {"draws": "draws.csv"}
    if "trading" in features:
        tables["trading"] = {"path": "pnl.csv", "days": 60, "labels": {"entity": "Parent"}}
        links["trading"] = 0.5
    if "interest" in features:
        tables["interest"] = {"currency": "EUR", "history": "yields.csv"}
        links |= {} if "bonds" in features else {"interest.level": -0.2}
    if "events" in features:
        tables["operational"] = {"path": "events.csv", "labels": {"entity": "Abroad"}}
        links["operational"] = 0.2
    if "derivatives" in features:
        # With wrong-way risk, a trade of loans turns the economy and so moves the expected loss here a little.
        tables["derivatives"] = {"path": "cube.csv", "wrong_way": 0, "labels": {"entity": "Parent"}}
        tables["derivatives"]["defaults"] = {"lgd": 0.6}
    return tables | ({"aggregation": {"factor_correlation": {"economy": links}}} if links else {})
