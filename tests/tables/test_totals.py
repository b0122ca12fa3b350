"""No total may count as a loan, and no loan be left out as a total."""

import numpy as np
import pytest

import tailcap


def read(rows, keys=("id", "obligor", "sector"), **settings):
    names = ("id", "obligor", "sector", "exposure", "pd", "cover")
    columns = dict(zip(names, zip(*((*row, None)[:6] for row in rows), strict=True), strict=True))
    return tailcap.read_book({name: list(columns[name]) for name in (*keys, *names[3:])}, **settings)


def loans(seed=0, sectors="abcd", size=4):
    amounts = iter(np.random.default_rng(seed).uniform(20, 300, size * len(sectors)).round(2))
    return [[(f"L{s}{i}", f"Firm {s}{i}", s, next(amounts), 0.01) for i in range(size)] for s in sectors]


def amount(*groups):
    return sum(row[3] for group in groups for row in group)


@pytest.mark.parametrize("keys", [("id", "obligor", "sector"), ("obligor", "sector"), ("sector",)])
@pytest.mark.parametrize("label", ["{} Total", "Total {}", "Summe", "Subtotal"])
@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize(("digits", "pd"), [(2, None), (1, 0.01), (0, 0.01)])
def test_nested_subtotals(keys, label, above, digits, pd):
    def summed(name, groups, rows):
        total = [(None, None, label.format(name), round(amount(*groups), digits), pd)]
        return total + rows if above else rows + total

    groups = loans()
    inner = [summed(group[0][2], [group], group) for group in groups]
    rows = summed("North", groups[:2], inner[0] + inner[1]) + summed("South", groups[2:], inner[2] + inner[3])
    assert read(summed("Bank", groups, rows), keys).total_exposure == pytest.approx(amount(*groups))


@pytest.mark.parametrize("label", ["Gesamtportfolio", "Portfolio", "Overall Result", "Totale", "All"])
def test_other_names_for_a_total_and_an_average_below_it(label):
    (group,) = loans(sectors="a", size=30)
    closing = [(label, None, None, amount(group), 0.01), ("Average", None, None, round(amount(group) / 30, 2), 0.01)]
    assert len(read(group + closing, ("id",))) == 30


@pytest.mark.parametrize(
    "row",
    [("Total visible", None, None, 77, 0.01), ("Median", None, None, 77, 0.01), (None, None, "a Total", 77, 0.01)],
)
def test_a_labelled_row_that_does_not_add_up_is_refused(row):
    first, second = loans(sectors="ab")
    with pytest.raises(tailcap.InputError, match=r"(?s)may be a total.*row 5"):
        read([*first, row, *second])


def test_subtotals_without_a_label_are_refused():
    rows = [row for group in loans() for row in (*group, (None, None, group[0][2], amount(group), 0.01))]
    with pytest.raises(tailcap.InputError, match=r"(?s)row 5 may.*row 10 may.*row 15 may.*row 20 may"):
        read(rows)


@pytest.mark.parametrize("row", [("L9", "Total", None, 77, 0.01), ("L9", "Firm", None, 77, 0.01, "Total")])
@pytest.mark.parametrize("place", [0, 4, 8])
def test_a_loan_with_the_word_in_it_is_kept(row, place):
    first, second = loans(sectors="ab")
    rows = first + second
    assert len(read([*rows[:place], row, *rows[place:]], defaults={"sector": "a"})) == 9


def test_a_company_whose_loan_happens_to_add_up_is_not_left_out():
    first, second = loans(sectors="ab")
    rows = [*first, ("L9", "Total SE", "a", amount(first), 0.01), *second]
    for keys in (("id", "obligor"), ("obligor",)):
        with pytest.raises(tailcap.InputError, match=r"keep_rows = \[5\]"):
            read(rows, keys)
        assert len(read(rows, keys, totals=False)) == 9


def test_round_books_without_totals_lose_no_row():
    generator = np.random.default_rng(1)
    for _ in range(50):
        sizes = generator.integers(1, 4, generator.integers(2, 12)) * 100
        rows = [(f"L{i}", f"Firm {i}", generator.choice(["a", None]), size, 0.01) for i, size in enumerate(sizes)]
        assert len(read(rows, defaults={"sector": "a"})) == len(rows)
