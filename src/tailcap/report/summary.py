"""The board's summary of a run: the verdict, the key figures, and a short answer to each question."""

from collections.abc import Iterator, Sequence
from typing import Any

from tailcap.analysis.outcome import MODELS_KEY, Analysis, Headline, Models, result_name
from tailcap.analysis.steering.adequacy import Adequacy
from tailcap.analysis.totals import own_results
from tailcap.core.errors import listed
from tailcap.core.horizon import span
from tailcap.core.result import Result
from tailcap.report.answer import named, over
from tailcap.report.chapter import Chapter, Panel, Question, Summary
from tailcap.report.formats import estimate, percent
from tailcap.report.panels import composition, concentrations, stresses
from tailcap.report.sections.steering import verdict
from tailcap.report.table import Cell, Kind, Table


def summary_of(analysis: Analysis, chapters: Sequence[Chapter], currency: str | None) -> Summary:
    """A run that has no one answer, such as one of approximations only, opens with those of its chapters."""
    answer, sections = analysis.answer, dict[str, Any](analysis.sections)
    drawn = [concentrations(analysis), stresses(sections.get("stress"), sections.get("adequacy"))]
    adequacy, horizon = sections.get("adequacy"), _horizon(analysis)
    asked = [table for chapter in chapters for table in chapter.asked]
    said = [] if adequacy is None else list(verdict(adequacy, currency, horizon))
    if answer is None or answer.capital is None:
        if (
            answer is None
            and sum(map(bool, own_results({**sections, MODELS_KEY: Models(analysis.models)}).values())) > 1
        ):
            said.append("The risks were not all added up, so there is no one figure for the whole bank.")
        said += (text for chapter in chapters if chapter.question == Question.NEED for text in chapter.answer)
        return Summary(said, adequacy and _cover(adequacy), list(_panels(drawn, chapters)), asked=asked)
    result = analysis.results()[answer.source]
    panels = list(_panels([composition(analysis, result, chapters), *drawn], chapters))
    required = estimate(answer.capital, answer.capital_se, None, currency)
    needs = f"Required capital at {percent(answer.level)}{over(horizon)} is {required}."
    figures = _need(analysis, answer, result) if adequacy is None else _cover(adequacy)
    beside = [text for chapter in chapters for text in chapter.beside]
    return Summary(
        [*(said or [needs]), *_left_out(analysis), *beside], figures, panels, _basis(answer, span(horizon)), asked
    )


def _left_out(analysis: Analysis) -> Iterator[str]:
    added = getattr(analysis.sections.get("aggregation"), "risks", analysis.titles)
    if titles := [named(title) for name, title in analysis.titles.items() if name not in added]:
        yield f"This is not the whole bank: it leaves out {listed(titles)}."


def _panels(drawn: Sequence[Panel | None], chapters: Sequence[Chapter]) -> Iterator[Panel]:
    """Each chapter's own sentence and bars join the panel of its question."""
    found = {panel.question: panel for panel in drawn if panel}
    for question in Question:
        panel = found.get(question, Panel(question, []))
        own = [chapter for chapter in chapters if chapter.question == question]
        added, bars = [text for each in own for text in each.summary], [x for each in own for x in each.bars]
        if panel.sentences or panel.bars or added:
            yield panel._replace(sentences=[*panel.sentences, *added], bars=[*panel.bars, *bars])


def _cover(cover: Adequacy) -> Table:
    gap = "Surplus" if cover.surplus >= 0 else "Missing"
    columns: dict[str, Kind] = dict.fromkeys(("Available", "Required", "± s.e.", gap), "money")
    figures = [cover.available, cover.required, cover.required_se or None, abs(cover.surplus), cover.ratio]
    return Table("Key figures", columns | {"Available over required": "percent"}, [figures], alike={gap: "Required"})


def _need(analysis: Analysis, answer: Headline, result: Result) -> Table:
    columns: dict[str, Kind] = dict.fromkeys(("Required", "± s.e.", "Expected loss"), "money")
    figures: list[Cell] = [answer.capital, answer.capital_se or None, result.expected_loss]
    if analysis.totals is not None and answer.source in analysis.models:
        columns |= {"Exposure": "money", "Required over exposure": "percent"}
        figures += [analysis.totals.exposure, analysis.totals.share(answer.capital or 0.0)]
    return Table("Key figures", columns, [figures])


def _horizon(analysis: Analysis) -> float:
    """A section that is the answer states its own, also in a result that was saved without the analysis's."""
    source = analysis.answer.source if analysis.answer else None
    own = (
        each for key, each in analysis.sections.items() if source in [result_name(key, name) for name in each.results()]
    )
    return float(getattr(next(own, None), "horizon", analysis.horizon))


def _basis(answer: Headline, horizon: str) -> str:
    worst = f"the worst {percent(1 - answer.level)} of cases"
    loss = (
        f"the loss over {horizon} that is exceeded only in {worst} (value at risk)"
        if answer.measure == "var"
        else f"the average loss over {horizon} in {worst} (expected shortfall)"
    )
    error = " ± is the standard error of the simulation. Other assumptions can move the figures by far more."
    return f"Required capital is {loss}, less the expected loss.{error if answer.capital_se else ''}"
