"""A known synthetic book, laid out as a report would show it: with sums, headings and other tables."""

import csv
import io
import random
from dataclasses import dataclass, field

HEADERS = {"id": "ISIN", "name": "Name", "exposure": "Exposure", "pd": "PD", "remark": "Remark"}
COLUMNS = (
    ("id", "name", "exposure", "pd"),
    ("name", "exposure", "pd", "remark"),
    ("id", "name", "remark", "exposure"),
    ("name", "exposure", "pd"),
    ("name", "exposure"),
)
SUMS = ("none", "heading", "heading with sum", "total", "named total", "total above", "bare sum", "heading and total")
WORDS = ("Summa", "Ukupno", "Jumlah", "Σύνολο", "Kopā")
"""For a total, in languages that the reader does not know."""
TRAPS = ("words", "memo", "snapshots", "amounts")
GROUPS = ("Bonds", "Listed paper", "North", "Energy", "Retail trade", "Short term", "Other loans", "Shipping")
TREES = ("Alder", "Birch", "Cedar", "Dogwood", "Elm", "Fir", "Gum", "Hazel", "Ivy", "Juniper", "Larch", "Maple")
TRADES = ("Mills", "Freight", "Foods", "Glass", "Power", "Bank", "Leasing", "Print", "Hotels", "Steel")


@dataclass
class Report:
    text: str = ""
    loans: dict[int, float] = field(default_factory=dict)
    """The exposure in each row that is a loan."""


def report(seed, trap=None):
    """With one of the `TRAPS`, if it is named."""
    draw = random.Random(seed)
    total_, subtotal, grand = (draw.choice(WORDS),) * 3 if trap == "words" else ("Total", "Subtotal", "Grand total")
    columns, grain = draw.choice(COLUMNS), draw.choice((0.01, 0.01, 1, 100))
    styles = [draw.choice(SUMS) for _ in range(draw.randint(1, 3))]
    gaps, cash = draw.random() < 0.3, draw.random() < 0.3
    names = iter(draw.sample([f"{a} {b} {c}" for a in TREES for b in TRADES for c in ("Ltd", "AG", "SA")], 360))
    header = {name: HEADERS[name] for name in columns}

    def loan():
        amount = round(max(round(draw.lognormvariate(7, 1) / grain), 1) * grain, 2)
        row = {"name": next(names), "exposure": amount, "loan": True}
        if not (cash and draw.random() < 0.1):
            row |= {"id": f"XS{draw.randrange(10**9):09}", "pd": draw.choice((0.01, 0.02)), "remark": "secured"}
        return row

    def total(rows):
        return round(sum(row["exposure"] for row in rows if "loan" in row), 2)

    def group(depth):
        if depth == len(styles):
            return [loan() for _ in range(draw.randint(1, 6))]
        rows = []
        for title in draw.sample(GROUPS, draw.randint(2, 3)):
            inner = group(depth + 1)
            amount = {"exposure": total(inner)}
            before, after = {
                "none": ([], []),
                "heading": ([{columns[0]: title}], []),
                "heading with sum": ([{"name": title} | amount], []),
                "total": ([], [{"name": total_} | amount]),
                "named total": ([], [{"name": f"{total_} {title}"} | amount]),
                "total above": ([{"name": f"{title} {total_.lower()}"} | amount], []),
                "bare sum": ([], [amount]),
                "heading and total": ([{columns[0]: title}], [{"name": subtotal} | amount]),
            }[styles[depth]]
            rows += [*before, *inner, *after, *[{}] * (gaps and not depth)]
        return rows

    rows = group(0)
    if draw.random() < 0.25:  # continued under the same header
        rows += [{}, header, *(loan() for _ in range(draw.randint(1, 4)))]
    loans = [row for row in rows if "loan" in row]
    if trap == "memo":
        closing = {"name": draw.choice(("Total", "Total assets", "Grand total", *WORDS)), "exposure": total(rows)}
        rows += [closing, *[{}] * gaps, *({**loan(), "loan": None} for _ in range(draw.randint(1, 4)))]
    elif trap == "snapshots":
        columns, header = (*columns, "date"), header | {"date": draw.choice(("Reporting date", "Fecha", "Päivä"))}
        earlier = [row | {"exposure": round(1.05 * row["exposure"], 2), "loan": None} for row in loans]
        dates = draw.choice((("2025-03-31", "2025-06-30"), ("31.01.2025", "28.02.2025"), ("202412", "202501")))
        rows = [row | {"date": date} for date, part in zip(dates, (earlier, loans), strict=True) for row in part]
    elif trap == "amounts":  # what was lent, beside what is owed
        owed = draw.choice(("Remaining balance", "Capital restant", "Jäljellä"))
        columns, header = (*columns, "owed"), header | {"exposure": "Amount", "owed": owed}
        rows = [row | {"owed": round(row["exposure"] * draw.random(), 2)} for row in loans]
    elif draw.random() < 0.5:
        rows.append({"name": grand, "exposure": total(rows)})
    cells = [[row.get(name, "") for name in columns] for row in (header, *rows)]

    below = draw.choice(("", "", "copy", "scale", "summary", "footer"))
    if below == "copy":
        copied = draw.sample(loans, draw.randint(2, len(loans)))
        cells += [[], ["Largest positions"], *([row.get(name, "") for name in columns] for row in (header, *copied))]
    elif below == "scale":
        cells += [[], ["Rating", "PD"], ["A", 0.001], ["BB", 0.02]]
    elif below == "summary":
        cells += [[], ["Region", "Amount"], ["North", total(loans[:1])], ["South", total(loans[1:])]]
    elif below == "footer":
        cells += [[], ["Source: the ledger"]]

    titles = [["Loans and advances"], []] * (draw.random() < 0.4)
    cells = [[*row, *[""] * (len(columns) - len(row))] for row in (*titles, *cells)]
    if beside := draw.choice(("", "", "", "right", "left")):
        side = [["", ""]] * len(titles) + [["Loss level", "Chance"]]
        side += [[500 * i, 0.01] for i in range(draw.randint(2, len(cells) + 3))]
        height = max(len(side), len(cells))
        side, cells = (part + [[""] * len(part[0])] * (height - len(part)) for part in (side, cells))
        cells = [[*a, "", *b] if beside == "right" else [*b, "", *a] for a, b in zip(cells, side, strict=True)]

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(cells)
    return Report(
        text.getvalue(),
        {i: row.get("owed", row["exposure"]) for i, row in enumerate(rows, len(titles) + 2) if row.get("loan")},
    )
