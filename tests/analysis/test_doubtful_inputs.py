"""Inputs that are valid and probably not meant. Each gives a warning, or the figure that was meant."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcap

QUICK = {"scenarios": 4096, "contributions": False}
TRANSITIONS = pl.DataFrame({"from": ["A", "BB"], "A": [0.95, 0.06], "BB": [0.049, 0.92], "D": [0.001, 0.02]})
SPREADS = {"spreads": {"A": 0.007, "BB": 0.035}, "rate": 0.025}


def warnings(result):
    return {note.code: note for note in result.notes if note.severity == "warning"}


def sectors(*rows):
    """Fifty loans in each sector, with its exposure and PD."""
    return tailcap.read_book(dict(zip(("sector", "exposure", "pd"), zip(*rows * 50, strict=True), strict=True)))


@pytest.mark.parametrize("own", [[("Energy", 100, 0.01)], [("Energy", 100, 0.01), ("Materials", 80, 0.02)]])
@pytest.mark.parametrize("riskless", [("Utilities", 0, 0.01), ("Unheard of", 0, 0.01), ("Utilities", 50, 0)])
def test_a_sector_with_nothing_at_risk_changes_no_figure(own, riskless):
    alone, beside = (tailcap.pykhtin(book).at(0.999).var for book in (sectors(*own), sectors(*own, riskless)))
    assert beside == pytest.approx(alone, rel=1e-9)


def test_a_tiny_second_sector_gets_a_warning():
    book = sectors(("Energy", 100, 0.01), ("Utilities", 1, 0.01))
    assert "nearly-one-sector" in warnings(tailcap.pykhtin(book))
    assert "nearly-one-sector" not in warnings(tailcap.pykhtin(book, tailcap.Dependence(asset_correlation="basel")))


def test_value_columns_that_lose_to_the_spreads():
    book = tailcap.read_book({"rating": ["A"], "exposure": [100], "pd": [0.001], "value_A": [100], "value_BB": [60]})
    assert "value-columns-ignored" in warnings(tailcap.migration(book, transitions=TRANSITIONS, **SPREADS, **QUICK))
    on_columns = tailcap.migration(book, transitions=TRANSITIONS, rate=0.02, **QUICK)
    assert on_columns.expected_loss == pytest.approx(0.049 * 40 + 0.001 * 45)
    assert warnings(on_columns).keys() & {"value-columns-ignored", "rate-ignored"} == {"rate-ignored"}


@pytest.mark.parametrize(("coupon", "warned"), [(0.005, True), (0.06, False)])
def test_a_recovery_above_the_value(coupon, warned):
    book = tailcap.read_book({"rating": ["BB"], "exposure": [100], "pd": [0.02], "coupon": [coupon], "maturity": [30]})
    result = tailcap.migration(book, transitions=TRANSITIONS, **SPREADS, **QUICK)
    assert ("default-is-a-gain" in warnings(result)) == warned


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("MÜLLER BAU AG", "deal-with-known-obligor"),
        ("Muller Bau A.G.", "deal-with-known-obligor"),
        ("Müller Bau", "near-match"),
        ("Z", None),
    ],
)
def test_a_deal_whose_obligor_is_spelled_differently(name, code):
    book = tailcap.read_book({"obligor": ["Müller Bau AG", "Y"], "exposure": [5, 7], "pd": [0.02, 0.02]})
    deal = tailcap.read_book({"obligor": [name], "exposure": [4], "pd": [0.02]})
    found = {note.code for note in tailcap.what_if(book, add=deal, scenarios=4096).notes}
    assert found & {"deal-with-known-obligor", "near-match"} == {code} - {None}


@pytest.mark.parametrize(
    ("name", "top", "converted"),
    [
        ("m.csv", "kendall_tau", "0.5878"),
        ("spearman.csv", "sector", "0.4158"),
        ("m.csv", "Rank correlations of 2025\nsector", "0.4158"),
        ("plateau.csv", "sector", None),
    ],
)
def test_rank_correlations(tmp_path, name, top, converted):
    (tmp_path / name).write_text(f"{top},Tau,b\nTau,1,0.4\nb,0.4,1\n")
    note = warnings(tailcap.read_matrix(tmp_path / name)).get("rank-correlations")
    assert note.endswith(f"0.4 becomes {converted}.") if converted else note is None


def test_a_tail_probability_given_as_the_level():
    book = sectors(("Energy", 100, 0.01))
    assert "write 0.999." in warnings(tailcap.asrf(book, levels=[0.001]))["low-level"]
    assert not warnings(tailcap.asrf(book, levels=[0.5, 0.999]))


@pytest.mark.parametrize(
    ("tables", "hint"),
    [
        ({"creditrisk_plus": {"sector_volatility": 0.5}}, '"sector_variance"? It takes a variance: square'),
        ({"creditrisk_plus": {"common_sd": 0.5}}, '"common_variance"? It takes a variance: square'),
        ({"market": {"variance": 4}}, '"std"? It takes a standard deviation'),
    ],
)
def test_a_volatility_given_for_a_variance(tables, hint):
    with pytest.raises(tailcap.InputError) as raised:
        tailcap.run(tables)
    assert hint in str(raised.value)


@pytest.mark.parametrize("name", ["run", "check"])
def test_strict_fails_on_a_warning_alone_and_after_the_output(command, name):
    rows = "".join(f"{exposure},0.01,0.45\n" for exposure in np.arange(100, 400))
    Path("book.csv").write_text(f"exposure,pd,lgd\n{rows}")
    arguments = [name, "book.csv", "--json", "--set", "run.models=asrf"]
    assert command(*arguments, "--strict").status == 0
    arguments += ["--set", "run.levels=0.001"]
    lenient, strict = command(*arguments), command(*arguments, "--strict")
    assert (lenient.status, strict.status) == (0, 4)
    assert "low-level" in strict.err and "low-level" in strict.out
    assert [entry["message"] for entry in lenient.json["diagnostics"]] == lenient.json["notes"]
