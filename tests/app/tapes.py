"""A synthetic tape as a bank might export it, and the clean book that it holds."""

import numpy as np
import openpyxl
import polars as pl

MARKUP = '<img src=x onerror="alert(1)"><b>Acme</b> & Sons'
PDS = {"K1": 0.002, "K2": 0.01, "K3": 0.04}
SCALE = "Klasse;Ausfallwahrscheinlichkeit\n" + "".join(f"{name};{pd}\n".replace(".", ",") for name, pd in PDS.items())
SMALL = "id,obligor,sector,exposure,pd,lgd\n1,A,Trade,100,0.01,0.4\n2,B,Trade,250,0.02,0.5\n3,C,Farms,50,0.03,0.4\n"
QUICK = {
    "simulation.scenarios": 20_000,
    "simulation.threads": 1,
    "run.models": ["simulation"],
    "dependence.sector_correlation": 0.5,
}


def clean_book():
    generator = np.random.default_rng(7)
    obligor = np.repeat(np.arange(20), 2)
    exposure = np.round(generator.lognormal(13, 0.8, 40), 2)
    exposure[:2], exposure[9] = (6e6, 3e6), 0
    return pl.DataFrame(
        {
            "id": [f"L{number:03d}" for number in range(40)],
            "obligor": [f"Firm {number}" if number else MARKUP for number in obligor],
            "sector": np.where(obligor < 10, "Industry", "Trade"),
            "grade": np.array(list(PDS))[(obligor + 2) % 3],
            "exposure": exposure,
        }
    ).with_columns(pd=pl.col("grade").replace_strict(PDS), lgd=0.4)


def write_messy_workbook(path):
    """Two sheets that could be the book, a title, subtotals, a credit balance, and neither PD nor LGD."""
    book, workbook = clean_book(), openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, scale in (("September", 0.9), ("December", 1)):
        sheet = workbook.create_sheet(name)
        for row in (["Loan book of a synthetic bank"], [], ["Loan ID", "Customer", "Industry", "Klasse", "Exposure"]):
            sheet.append(row)
        total = 0
        for (sector,), loans in book.group_by("sector", maintain_order=True):
            amounts = [round(scale * amount, 2) or -1200 for amount in loans["exposure"]]
            for row, amount in zip(loans.iter_rows(), amounts, strict=True):
                sheet.append([*row[:4], amount])
            sheet.append([f"Total {sector}", None, None, None, round(sum(amounts), 2)])
            total += sum(amounts)
        sheet.append(["Grand total", None, None, None, round(total, 2)])
    workbook.save(path)
    return path
