"""Write `docs/validation.md` and the pages in `docs/validation/`: `python -m tests.published`."""

import inspect
import re
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.published import OUT_OF_REACH, VERDICTS, sources

_SUMMARY = """\
# Validation

Tailcap is compared with published figures, and with independent calculations of published cases. The other tests
compare each model with exact convolution, quadrature, enumeration or a direct simulation.

| Compared with | Figures | Printed digits | Within noise | Fitted | Missed |
|---|--:|--:|--:|--:|--:|
{totals}

- **Printed digits:** ours rounds to the source's figure.
- **Within noise:** the gap is no more than rounding and sampling error explain, the source's and our own.
- **Fitted:** the figures agree, but an input that the source does not print was chosen to fit its results. That is
  weaker evidence.
- **Missed:** the gap is larger than the tolerance. The source's page gives the likely cause.

A test fails if a figure leaves its tolerance, or the wider guard that its page shows. "Largest error" is over all of a
table's figures, the missed ones too; percentages are shares of the published figure.

| Source | Table | Figures | Printed digits | Within noise | Fitted | Missed | Largest error | Out of reach |
|---|---|--:|--:|--:|--:|--:|--:|---|
{rows}

`python bootstrap.py python -m tests.published` writes these pages. It needs the reference data, which may not be
redistributed: `TAILCAP_SHARED` names its folder.
"""


def number(value, digits=6):
    rounded = float(f"{value:.{digits}g}")
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{rounded:z.10g}"


def heading(documented):
    """A docstring's first paragraph as a title, and the rest."""
    title, _, text = inspect.getdoc(documented).partition("\n\n")
    return " ".join(title.split()).rstrip("."), text


def short_name(citation):
    """The authors and the year, or else what stands before a comma or a colon."""
    return re.match(r"[^:]*?\(\d{4}\)|[^,:]*", citation)[0]


def section(comparison, figures):
    title, reason = heading(comparison)
    lines = [f"## {title}", "", reason, ""]
    lines += "| Figure | Reference | Ours | Tolerance | Verdict |", "|---|--:|--:|--:|---|"
    for f in figures:
        name = f"{f.name} (recomputed)" if f.recomputed and not comparison.recomputed else f.name
        guard = (
            "" if f.guard is None else ", not tested" if f.guard == OUT_OF_REACH else f", guard {number(f.guard, 2)}"
        )
        cells = name, number(f.published, 8), number(f.ours), number(f.tolerance, 2), f.verdict(comparison) + guard
        lines.append(table_row(*cells))
    return "\n".join(lines) + "\n"


def table_row(*cells):
    return f"| {' | '.join(map(str, cells))} |"


def counts(verdicts):
    return [f"{count:,}" if count else "" for count in (verdicts.total(), *(verdicts[name] for name in VERDICTS))]


def largest_error(comparison, figures):
    if comparison.unit is None:
        error, unit = max(100 * f.error / abs(f.published) for f in figures if f.published), "%"
    else:
        error, unit = max(f.error for f in figures), f" {comparison.unit}".rstrip()
    return f"{number(error, 2)}{unit}" if error >= 1e-3 or not error else f"< 0.001{unit}"


def pages():
    """The text of each page, by its path in `docs/`."""
    rows, published, recomputed = [], Counter(), Counter()
    for module, comparisons in sources():
        path = f"validation/{module.__name__.rpartition('.')[2].replace('_', '-')}.md"
        title, text = heading(module)
        parts, source = [f"# {title}\n" + (f"\n{text}\n" if text else "")], f"[{short_name(title)}]({path})"
        for comparison in comparisons:
            figures = list(comparison())
            parts.append(section(comparison, figures))
            name = re.sub(r",? in (percent|%|millions|billions).*", "", heading(comparison)[0])
            name += " (recomputed)" if comparison.recomputed and "recomputed" not in name else ""
            verdicts = Counter(figure.verdict(comparison) for figure in figures)
            for figure in figures:
                (recomputed if figure.recomputed or comparison.recomputed else published)[
                    figure.verdict(comparison)
                ] += 1
            rows.append(
                table_row(source, name, *counts(verdicts), largest_error(comparison, figures), comparison.beyond)
            )
            source = ""
        yield path, "\n".join(parts)
    totals = table_row("Published figures", *counts(published)), table_row("Recomputed ones", *counts(recomputed))
    yield "validation.md", _SUMMARY.format(totals="\n".join(totals), rows="\n".join(rows))


if __name__ == "__main__":
    try:
        written = dict(pages())
    except pytest.skip.Exception as absent:
        sys.exit(f"The pages were left as they are: {absent}.")
    docs = Path(__file__).parents[2] / "docs"
    (docs / "validation").mkdir(exist_ok=True)
    for name, content in written.items():
        (docs / name).write_text(content, "utf-8")
