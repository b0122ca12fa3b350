"""The list of codes, from the notes in the source."""

import ast
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src" / "tailcap"
_CODE = re.compile(r"[a-z0-9]+(-[a-z0-9]+)*")

_LONGEST = 170
_TOPICS = {
    "tables": "Reading files",
    "inputs": "Tapes, matrices and series",
    "risks/loans/reading": "The loan book",
    "core": "Dependence and simulation",
    "credit": "Credit models",
    "risks/loans/plan": "The capital plan",
    "risks/loans": "Further results on loans",
    "risks/bonds": "Bonds",
    "risks/fx_loans": "Currency loans",
    "risks": "Other risks",
    "integrated": "The bank's total",
    "aggregation": "The bank's total",
    "calibration": "Calibration",
    "": "Projects and decisions",
}
"""A note stands under the first of these with which the path of its module begins."""
_MEANINGS = {
    "calibration-mismatch": "A fitted model misses a figure of the data that it was fitted to.",
    "implausible-maturity": "The maturities seem to be in another unit than years.",
    "irb-maturity": "IRB: a maturity is missing or outside 1 to 5 years, or a PD is too low for the adjustment.",
    "loss-unit": "CreditRisk+'s loss unit and its discretisation error. Above 1% it is a warning.",
    "no-kernel-cache": "The compiled kernels cannot be stored, so every run compiles them again.",
    "structure-fit": "How far CreditRisk+'s structure misses the sector correlations.",
    "uncalculated": "A column of a workbook holds formulas that were never calculated.",
    "unclassified": "A note in a result of the first release, which saved no codes.",
    "unused-column": "A column changes no figure until a setting names it.",
}
"""For notes whose sentence is put together elsewhere."""
_INTRODUCTION = """# Codes of notes

[Notes and warnings](project.md#notes-and-warnings) explains the severities. Each code stands with the start of one of
its sentences, in which … is a name or a figure. A code that has both severities is a warning in the graver case.
"""


def _notes() -> Iterator[tuple[str, str, set[str], str]]:
    """The module's path, the code, the severities and the wording of each call that makes a note with a known code."""
    trees = {path: ast.parse(path.read_text("utf-8")) for path in sorted(SOURCE.rglob("*.py"))}
    constants = {
        ast.unparse(node.targets[0]): node.value
        for tree in trees.values()
        for node in tree.body
        if isinstance(node, ast.Assign)
    }
    for path, tree in trees.items():
        assignments = [node for node in ast.walk(tree) if isinstance(node, ast.Assign)]
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call) and len(node.args) > 1):
            severities = _severities(call)
            code = _value(call.args[0], assignments)
            code = constants.get(code.id, code) if isinstance(code, ast.Name) else code
            if severities and isinstance(code, ast.Constant) and isinstance(code.value, str):
                text = call.args[2 if ast.unparse(call.func) == "Note" else 1]
                yield path.relative_to(SOURCE).as_posix(), code.value, severities, _wording(text, assignments)


def _severities(call: ast.Call) -> set[str] | None:
    name = ast.unparse(call.func).rpartition(".")[2]
    if name == "Note":
        return {word for word in ("info", "warning") if word in ast.unparse(call.args[1])} or {"info", "warning"}
    return {"info": {"info"}, "note": {"info"}, "warning": {"warning"}, "warn": {"warning"}}.get(name)


def _value(node: ast.expr, assignments: list[ast.Assign]) -> ast.expr:
    """What a name was last given, if the node is one."""
    if not isinstance(node, ast.Name):
        return node
    earlier = [each for each in assignments if ast.unparse(each.targets[0]) == node.id and each.lineno < node.lineno]
    return max(earlier, key=lambda each: each.lineno).value if earlier else node


def _wording(node: ast.expr, assignments: list[ast.Assign]) -> str:
    node = _value(node, assignments)
    if isinstance(node, ast.Constant):
        return str(node.value)
    if isinstance(node, ast.JoinedStr):
        return "".join(_wording(part, assignments) for part in node.values)
    if isinstance(node, ast.FormattedValue) and ast.unparse(node.value) in ("message", "text"):
        return _wording(node.value, assignments)
    if isinstance(node, ast.BinOp):
        return _wording(node.left, assignments) + _wording(node.right, assignments)
    return "…"


def _shortened(wording: str) -> str:
    text = re.sub(r"…+", "…", wording.removeprefix("…: ")).replace("|", "\\|").replace("<", "&lt;")
    sentence = re.split(r"(?<=\w\w\.) (?=[A-Z])", text)[0]
    return sentence if len(sentence) <= _LONGEST else sentence[:_LONGEST].rpartition(" ")[0] + " …"


def page() -> str:
    topic, severities, wordings = {}, defaultdict(set), defaultdict(list)
    for module, code, found, wording in _notes():
        if not _CODE.fullmatch(code):
            raise ValueError(f'The code "{code}" should be lower-case words joined by hyphens.')
        topic.setdefault(code, next(title for start, title in _TOPICS.items() if module.startswith(start)))
        severities[code] |= found
        wordings[code].append(_shortened(wording))
    lines = [_INTRODUCTION]
    for title in dict.fromkeys(_TOPICS.values()):
        rows = [
            f"| `{code}` | {', '.join(sorted(severities[code]))} | "
            f"{_MEANINGS.get(code) or max(wordings[code], key=len)} |"
            for code in sorted(topic)
            if topic[code] == title
        ]
        lines += [f"## {title}\n", "| Code | Severity | Says |", "|---|---|---|", *rows, ""] if rows else []
    return "\n".join(lines)
