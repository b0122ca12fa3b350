import polars as pl

from tailcap.core.keys import first_spellings, near_matches


def test_spellings_of_one_name():
    names = pl.Series(["Müller GmbH", None, "BBB-", "MULLER  G.m.b.H.", "BBB", "1-11", "11-1"])
    assert first_spellings(names).tolist() == [0, 1, 2, 0, 4, 5, 6]


def test_near_matches():
    near = {"Alder Bank MTN": "Alder Bank", "ELM CORP (FXD-FRN)": "ELM CORP MTN"}
    apart = ["Bank", "Bank Elm", "Oak Mills AG", "Oak Mills Ltd", "Pool North", "Pool North 2", None]
    assert near_matches(pl.Series([*near, *near.values(), *apart])) == near
