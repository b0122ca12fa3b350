"""The total of loans, bonds, currency loans, the market and further risks."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.core.distribution import LossDistribution
from tests.aggregation.banks import BONDS, COHORT, FX_LOANS, LINKS, OPERATIONAL, Exact, run, whole_bank
from tests.shared import shared

STORED = Path(__file__).parents[1] / "stored" / "schema-1"


def codes(analysis, severity="warning"):
    return {note.code for note in analysis.notes if note.severity == severity}


@pytest.mark.parametrize("link", [0.0, 0.7, -0.5, None])
def test_loans_and_a_bond_cohort_against_quadrature(link):
    """At 0 that is the convolution of the two. Without a link, the bonds are at their worst with the economy."""
    links = {} if link is None else {"aggregation": {"factor_correlation": {"economy": {"bonds.cycle": link}}}}
    analysis, exact = run(bonds=BONDS, **links), Exact(1.0 if link is None else link)
    section = analysis.sections["aggregation"]
    total = section.methods["simulation"]
    assert total.expected_loss == pytest.approx(exact.mean, rel=1e-3)
    for row, credit in zip(total.levels, section.parts["credit"].levels, strict=True):
        assert abs(row.es - exact.es(row.level)) < 3 * row.es_se
        assert abs(row.var - exact.var(row.level)) < 4 * row.var_se
        assert abs(credit.es - exact.credit_es(row.level)) < 4 * credit.es_se
    assert codes(analysis) - {"level-on-jump"} == ({"worst-case-link"} if link is None else set())
    assert analysis.to_dict()["headline"]["capital"] == total.levels[-1].capital


def test_with_the_links_at_zero_every_method_is_that_of_independent_parts():
    links = {"economy": {"fx_loans.gdp": 0, "operational": 0}}
    tables = {"fx_loans": FX_LOANS, "risks": [OPERATIONAL], "aggregation": {"factor_correlation": links}}
    analysis = run(**tables, run={"models": [], "levels": [0.01, 0.99]}, simulation={"precision": 0.003})
    section, step = analysis.sections["aggregation"], 0.005
    operational = tailcap.Risk(**OPERATIONAL).marginal
    score = np.linspace(-6, 6, 24_001)
    laws = [
        (section.risks[name].distribution.losses, section.risks[name].distribution.probabilities)
        for name in ("credit", "fx_loans")
    ]
    laws.append((operational.at(score), np.exp(-(score**2) / 2)))
    total = np.ones(1)
    for losses, weights in laws:
        own = np.bincount(np.round((losses + 1) / step).astype(int), weights / weights.sum())
        size = len(total) + len(own) - 1
        total = np.fft.irfft(np.fft.rfft(total, 2 * size) * np.fft.rfft(own, 2 * size))[:size]
    exact = LossDistribution(np.arange(len(total)) * step - 3, total.clip(0))
    for name in ("copula", "simulation"):  # the convolution has the errors of its simulated parts too
        row = section.methods[name].levels[-1]
        assert abs(row.es - exact.es(0.99)) < 4 * np.hypot(row.es_se, section.risks["credit"].levels[-1].es_se)
    capitals = [part.levels[-1].capital for part in section.risks.values()]
    assert section.methods["square-root"].levels[-1].capital == pytest.approx(np.linalg.norm(capitals))


@pytest.mark.parametrize("name", ["credit", "bonds", "fx_loans"])
def test_a_total_of_one_part_is_that_part(name):
    analysis = run(
        **whole_bank(aggregation={"include": [name], "factor_correlation": LINKS}, run={"models": "simulation"})
    )
    own = analysis.models["simulation"] if name == "credit" else analysis.sections[name].integrated
    section = analysis.sections["aggregation"]
    assert [method.levels for method in section.methods.values()] == [own.levels] * 4
    assert (
        section.parts[name]
        .contributions()
        .equals(own.contributions().select(section.parts[name].contributions().columns))
    )
    assert analysis.to_dict()["headline"]["capital"] == own.levels[-1].capital
    assert "part-left-out" in codes(analysis, "info")


@pytest.mark.parametrize("measure", ["var", "es"])
def test_contributions_add_up_at_every_level(measure, tmp_path):
    book = tailcap.read_book(STORED / "loans.csv", rating_scale=STORED / "ratings.csv")
    migration = {"transitions": str(STORED / "transitions.csv"), "spreads": {"A": 0.007, "BB": 0.03}, "rate": 0.02}
    bonds = BONDS | {"cohorts": [COHORT | {"issuers": 20}, COHORT | {"name": "C", "maturity": 7, "issuers": 5}]}
    analysis = run(
        book, **whole_bank(bonds=bonds, migration=migration, run={"models": "migration", "measure": measure})
    )
    section = analysis.sections["aggregation"]
    assert list(section.risks) == ["credit", "market", "operational", "bonds", "fx_loans"]
    assert section.risks["credit"].levels == analysis.models["migration"].levels
    sums = section.allocation().group_by("method", "level", maintain_order=True).agg(pl.exclude("risk").sum())
    for column in ("expected_loss", "var", "es", "capital"):
        assert sums[column].to_list() == pytest.approx(section.to_frame()[column].to_list(), rel=1e-9)
    tailcap.write_report(analysis, tmp_path)
    for parts in (section.parts, tailcap.load(tmp_path).sections["aggregation"].parts):
        for name in ("credit", "bonds", "fx_loans"):
            top = parts[name].levels[-1]
            for frame in (parts[name].contributions(), parts[name].contributions("obligor")):
                assert frame.select("var", "es", "capital").sum().row(0) == pytest.approx(
                    (top.var, top.es, top.capital)
                )
            assert parts[name].contributions()["es_se"].min() > 0


def test_errors_of_parts_and_positions_match_their_spread():
    bonds = BONDS | {"cohorts": [COHORT | {"issuers": 20}, COHORT | {"name": "C", "maturity": 7, "issuers": 5}]}
    aggregation = {"factor_correlation": LINKS, "methods": "simulation"}
    found = []
    for seed in range(32):
        tables = whole_bank(
            bonds=bonds, aggregation=aggregation, simulation={"scenarios": 8192, "seed": seed, "threads": 1}
        )
        analysis = run(**tables)
        parts = analysis.sections["aggregation"].parts
        rows = [(part.levels[-1].es, part.levels[-1].es_se) for part in parts.values()]
        for result in (
            parts["bonds"],
            parts["fx_loans"],
            *(analysis.sections[key].integrated for key in ("bonds", "fx_loans")),
        ):
            rows.append(result.contributions().select("es", "es_se").row(0))
        found.append(rows)
    values, errors = np.array(found).transpose(2, 0, 1)
    ratio = errors.mean(axis=0) / values.std(axis=0, ddof=1)
    assert ratio.min() > 0.6 and ratio.max() < 2


def test_threads_change_no_bit():
    frames = [
        run(**whole_bank(simulation={"scenarios": 5000, "threads": count})).sections["aggregation"] for count in (1, 3)
    ]
    assert frames[0].allocation().equals(frames[1].allocation())
    assert frames[0].parts["fx_loans"].contributions().equals(frames[1].parts["fx_loans"].contributions())


def matrix(**aggregation):
    analysis = run(**whole_bank(aggregation={"methods": "sum"} | aggregation, simulation={"scenarios": 1000}))
    return analysis.to_dict()["aggregation"]["correlation_matrix"], analysis


def test_what_is_not_given_follows_from_what_is():
    found, analysis = matrix(factor_correlation=LINKS)
    assert found["bonds"]["operational"] == pytest.approx(0.8 * 0.3)
    assert found["bonds"]["market"] == pytest.approx(0.8 * 0.4)
    assert any('No loss depends on "bonds.rate"' in note for note in analysis.notes)


def test_a_file_gives_what_a_table_gives(tmp_path):
    (tmp_path / "links.csv").write_text(";Economy\nbonds.cycle;0,8\nFX_loans.GDP;0,6\noperational;0,3\n")
    assert matrix(factor_correlation=str(tmp_path / "links.csv"))[0] == matrix(factor_correlation=LINKS)[0]


def test_one_number_links_the_parts_that_no_factor_does():
    found, analysis = matrix(correlation=0.25, factor_correlation={"economy": {"bonds.cycle": 0.8}})
    assert [found["fx_loans"][name] for name in ("credit", "market", "bonds", "operational")] == pytest.approx(
        [0.25] * 4
    )
    assert found["bonds"]["market"] == pytest.approx(0.32, abs=0.03)
    assert "worst-case-link" not in codes(analysis)


def test_the_market_may_be_linked_like_any_part():
    tables = {
        "market": {"std": 2},
        "aggregation": {"factor_correlation": {"economy": {"market": 0.4}}, "methods": "sum"},
    }
    assert run(**tables).sections["aggregation"].factor_correlation == pytest.approx({"all": 0.4})


def test_without_a_book_the_economy_is_a_factor_of_its_own():
    project = whole_bank(aggregation={"factor_correlation": LINKS, "methods": "sum"}, simulation={"scenarios": 1000})
    found = tailcap.run(project).to_dict()["aggregation"]["correlation_matrix"]
    assert (found["bonds"]["operational"], found["bonds"]["market"]) == pytest.approx((0.24, 0.32))


def test_parts_that_no_link_leads_to_are_named():
    _, analysis = matrix(factor_correlation={"bonds.cycle": {"fx_loans.gdp": 0.5}, "economy": {"operational": 0.1}})
    assert "independent-parts" in codes(analysis)


def test_other_horizons_are_not_added_in_silence():
    analysis = run(bonds=BONDS | {"horizon": 2}, simulation={"scenarios": 1000})
    assert list(analysis.sections["aggregation"].risks) == ["credit"]
    assert "horizons-differ" in codes(analysis)


@pytest.mark.parametrize(
    ("aggregation", "message"),
    [
        ({"include": ["credit", "bond"]}, 'no "bond". Did you mean "bonds"'),
        (
            {"factor_correlation": {"economy": {"bonds.cyle": 0.5}}},
            'no factor "bonds.cyle". Did you mean "bonds.cycle"',
        ),
        ({"factor_correlation": {"economy": {"bonds.cycle": 80}}}, "between -1 and 1"),
        ({"factor_correlation": {"economy": {"bonds.cycle": 0.5}, "bonds.cycle": {"economy": 0.4}}}, "symmetric"),
        (
            {"factor_correlation": {"economy": {"bonds.cycle": 0.8, "bonds.rate": 0.7}}},
            'economy / bonds.cycle = 0.8", "economy / bonds.rate = 0.7',
        ),
        ({"factor_correlation": {"economy": {"market": 0.1}}}, "Give one of the two"),
    ],
)
def test_bad_links_are_named(aggregation, message):
    with pytest.raises(tailcap.InputError, match=message):
        matrix(**aggregation)


def test_the_world_bank_with_every_part(command):
    """Its amounts are in millions of dollars. The parts beside its loans are synthetic."""
    loans = FX_LOANS["cohorts"][0] | {"amount": 200, "payment_ability": 240}
    tables = {
        "market": {"std": 1500, "factor_correlation": 0.4},
        "bonds": BONDS | {"cohorts": [COHORT | {"notional": 20_000, "issuers": 100}]},
        "fx_loans": FX_LOANS | {"cohorts": [loans]},
        "risks": [OPERATIONAL | {"frequency": 100, "log_mean": 0, "log_std": 2}],
        "aggregation": {"factor_correlation": LINKS},
    }
    analysis = tailcap.run(shared("examples/ibrd.toml"), run={"models": "simulation"}, **tables)
    tailcap.write_report(analysis, "out")
    saved = json.loads(Path("out/result.json").read_text())
    headline, parts = saved["headline"], saved["aggregation"]["parts"]
    assert headline["source"] == "aggregation-simulation" and headline["capital_se"] < 0.01 * headline["capital"]
    assert sum(part["levels"][-1]["capital"] for part in parts.values()) == pytest.approx(headline["capital"])
    own = [risk["levels"][-1]["capital"] for risk in saved["aggregation"]["risks"].values()]
    assert max(own) < headline["capital"] < sum(own)
    for name, file in (("credit", "simulation"), ("bonds", "bonds"), ("fx_loans", "fx_loans")):
        frame = pl.read_csv(f"out/contributions-aggregation-{file}.csv")
        assert frame["capital"].sum() == pytest.approx(parts[name]["levels"][-1]["capital"])
        assert frame["capital_se"].null_count() == 0
