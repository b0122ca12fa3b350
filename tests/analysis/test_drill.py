import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tailcap
from tailcap.analysis.drill import Branch

BOOK = {
    "obligor": list("AABCDDEF"),
    "sector": list("xxxxyyyy"),
    "desk": ["n", "s", None, "n", "s", "s", None, "n"],
    "exposure": [10, 20, 30, 40, 50, 60, 70, 80],
    "pd": [0.02] * 8,
}
MARKET = {"market": {"std": 10, "factor_correlation": 0.3}}
SOLD = {"tranches": [{"name": "first loss", "attachment": 0, "detachment": 0.05, "sold": True}]}
FIGURES = ["exposure", "expected_loss", "capital", "capital_se"]


def run(**tables):
    tables = {"run": {"models": "simulation"}, "dependence": {"sector_correlation": 0.5}} | tables
    return tailcap.run(tailcap.read_book(BOOK), simulation={"scenarios": 20_000}, **tables)


@pytest.mark.parametrize(
    "tables",
    [
        {},
        MARKET,
        SOLD,
        {"run": {"models": "simulation", "horizon": 2}},
        {"run": {"models": "creditrisk-plus", "measure": "es"}},
    ],
)
def test_each_level_adds_up_to_the_row_that_it_was_opened_from(tables):
    analysis = run(**tables)
    tree = Branch.of(analysis)
    assert tree.rows("part")["capital"].sum() == pytest.approx(analysis.answer.capital)
    assert tree.rows("part")["share"].sum() == pytest.approx(1)

    def descend(branch, columns, above):
        rows = branch.rows(columns[0])
        assert rows.select(FIGURES[:3]).sum().row(0) == pytest.approx([above[name] for name in FIGURES[:3]])
        for row in rows.iter_rows(named=True) if columns[0] else ():
            descend(branch.where(columns[0], row[columns[0]]), columns[1:], row)

    loans = tree.rows("part").filter(part="credit").row(0, named=True)
    descend(tree.where("part", "credit"), ["desk", "sector", "obligor", None], loans)


def test_a_branch_keeps_the_figures_errors_and_names_of_the_whole():
    analysis = run()
    whole, branch = analysis.models["simulation"], Branch.of(analysis).where("sector", "y")
    for by, key in (("obligor", "obligor"), (None, "id")):
        own = branch.rows(by).select(key, *FIGURES).sort(key)
        theirs = whole.contributions(by).filter(pl.col(key).is_in(own[key].implode())).select(own.columns).sort(key)
        assert_frame_equal(own, theirs)


def test_without_the_joint_simulation_each_part_has_its_share_of_the_headline():
    analysis = run(**MARKET, aggregation={"methods": ["sum"]})
    parts = dict(Branch.of(analysis).rows("part").select("part", "capital").rows())
    alone = analysis.sections["aggregation"].risks
    assert parts == pytest.approx({name: result.levels[-1].capital for name, result in alone.items()})
