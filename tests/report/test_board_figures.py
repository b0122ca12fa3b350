"""Every figure in a sentence of the board's page is the one in the result, on random mixes of features."""

import re

import pytest

import tailcap
from tailcap.report.document import Document
from tests.analysis.random_banks import SEEDS, random_bank

STEERING = {
    "capital": {"available": 700, "tier1": 2500, "entities": {"Parent": 300, "Leasing": 200, "Abroad": 200}},
    "stress": [{"name": "PD", "pd_scale": 1.5}, {"name": "Slump", "factor_quantiles": {"economy": 0.1}}],
    "limits": [{"by": "sector", "measure": "capital", "max_share": 0.4}, {"measure": "exposure", "max": 1e6}],
}


def figures_of(sentence, result):
    """Those that it must state, in their order, taken from the JSON. A rate is in percent."""
    head, cover, names = result["headline"], result["adequacy"], re.findall(r'"([^"]+)"', sentence)
    capital, years = head["capital"], [result["horizon"]] if result["horizon"] > 1 else []
    model = result.get("retained") or result["models"].get("migration") or result["models"]["simulation"]
    total = result["aggregation"]["methods"]["simulation"] if "aggregation" in result else model

    def starts(pattern):
        return re.match(pattern, sentence)

    if starts("The bank has"):
        assert ("too little" in sentence) == (capital > 700)
        return [700, capital, 100 * head["level"], *years, abs(700 - capital)]
    if starts("(That gap .*)?The chance that losses"):
        return [*years, 1, 1 / cover["shortfall_probability"]]
    if starts("On its own"):
        short = {name: -each["surplus"] for name, each in result["entities"].items() if each["surplus"] < 0}
        assert set(names) == set(short)
        return [short[name] for name in names]
    if starts("A stress scenario leaves"):
        enough = {name: each["stress"].values() for name, each in result["entities"].items() if each["surplus"] >= 0}
        assert set(names) == {name for name, own in enough.items() if min(each["surplus"] for each in own) < 0}
    if starts("Each on its own"):
        alone = sum(each["levels"][-1]["capital"] for each in result["aggregation"]["risks"].values())
        return [alone, 100 * (1 - capital / alone)]
    if starts("Basel's one-factor model"):
        return [tailcap.asrf(result["book_as_read"], levels=[0.99], measure="es").levels[-1].capital]
    if starts("The hardest scenario"):
        required = [each["required"] for each in cover["stress"].values()]
        own, short = cover["stress"][names[0]], sum(each > 700 for each in required)
        assert own["required"] == max(required)
        lacking = [own["required"] - 700, short, 2] if short else []
        return [own["required"], own["scenario_loss"], own["capital_after"], *lacking]
    if found := starts(r"By (\w+), "):
        shares = {row["name"]: 100 * row["capital"] / capital for row in result["breakdown"][found[1]]}
        unnamed, own = shares.pop(None, 0), shares[names[0]]
        assert own == max(shares.values())
        return [own, unnamed] if unnamed > own else [own]
    if starts("The 5 largest names"):
        return [5, 100 * sum(sorted(row["capital"] for row in result["largest_names"])[-5:]) / capital]
    if starts(r"\d of \d limits|All \d limits"):
        groups = [row["rule"] for row in result["limits"] if row["breached"]]
        broken = len(set(groups))
        return [*([broken] if broken else []), 2, *([len(groups)] if len(groups) > broken else [])]
    if starts(r"(\d+|One) large exposures?|The largest exposure"):
        shares = [100 * row["share_of_tier1"] for row in result["large_exposures"]]
        return [sum(each > 25 for each in shares) or max(shares), 25]
    if starts("Capital is .* for the first year"):
        return [total["years"][0]["levels"][-1]["capital"], capital, *years]
    if starts("The available capital (no longer|first)"):
        covers = [cover] if "no longer" in sentence else [cover["stress"][names[0]]]
        return [min(year["year"] for each in covers for year in each["years"] if year["surplus"] < 0)]
    if starts("The loan book earns"):
        own = result["returns"]["total"]
        return [100 * own["raroc"], 10, abs(own["economic_profit"])]
    if starts("The loans' parameters are uncertain"):
        return [result["uncertainty"]["low"], result["uncertainty"]["high"]]
    if starts("Capital that allows for this"):
        return [result["uncertainty"]["capital"], abs(result["uncertainty"]["add_on"])]
    if starts("Each entity has enough"):
        return [100 * min(each["available"] / each["standalone"] for each in result["entities"].values())]
    if starts("Operational risk is rough"):
        return [result["operational"][key][-1]["capital"] for key in ("levels", "by_shape")]
    if starts("The CET1 ratio"):
        plan, years = result["plan"], result["plan"]["scenarios"][names[0]]["years"]
        lowest, chance = min(years, key=lambda year: year["cet1_ratio"]), max(plan["breach_probability"], 1e-6)
        ratios = [100 * year["cet1_ratio"] for year in (plan["start"], lowest)]
        return [1, *ratios, lowest["year"], 7, len(years), *([1, 1 / chance] if chance < 0.1 else [100 * chance])]
    if starts("The sale of tranches"):
        sale = result["retained"]
        return [sale["capital_freed"], sale["cost"], 100 * sale["cost"] / sale["capital_freed"]]
    return []


@pytest.mark.parametrize("seed", SEEDS)
def test_each_figure_is_that_of_the_result(seed, tmp_path):
    analysis = tailcap.run(random_bank(seed).written(tmp_path), **STEERING)
    board, result = Document.of(analysis).board, analysis.to_dict() | {"book_as_read": analysis.book}
    sentences = [*board.verdict, *(text for panel in board.panels for text in panel.sentences)]
    assert len(sentences) > 6
    is_whole = len(result.get("aggregation", {}).get("risks", analysis.titles)) == len(analysis.titles)
    assert any("not the whole bank" in sentence for sentence in board.verdict) != is_whole
    for sentence in sentences:
        stated = re.findall(r"-?\d[\d,]*(?:\.\d+)?", re.sub(r'"[^"]+"|Tier 1', "", sentence))
        wanted = figures_of(sentence, result)
        assert len(stated) == len(wanted), sentence
        for text, value in zip(stated, wanted, strict=True):
            digits = text.replace(",", "")
            last = -len(digits.partition(".")[2]) if "." in digits else len(digits) - len(digits.rstrip("0") or "0")
            rounding = 10.0**last * (1 if "below 1 in" in sentence else 0.5)
            assert float(digits) == pytest.approx(value, abs=1.0001 * rounding), sentence
