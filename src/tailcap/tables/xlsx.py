"""What an xlsx sheet says beside its values, which fastexcel does not pass on: formats, merges and formulas.

The sheet's XML is searched with regular expressions, since visiting each cell in Python takes many times as long.
"""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from tailcap.numerics.arrays import Bools, Ints
from tailcap.tables.cells import PERCENT, PERCENT_SIGN, Formats
from tailcap.tables.currencies import currency_in
from tailcap.tables.headers import MULTIPLES
from tailcap.tables.layout import Region, column_letters, column_number

_BUILT_IN: dict[str | None, str] = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
"""The parts of a number format that are only printed: text, an escaped character, padding, a colour."""
_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>]*)>\s*<f\b[^>]*?(?:/>|>[^<]*</f>)\s*(?:<v>([^<]*)</v>)?')


def _local(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _shown_by(code: str) -> Iterator[str]:
    """What a number format says of a positive number. Each comma after its last digit divides by a thousand."""
    code = code.partition(";")[0]
    digits = _LITERAL.sub("", code)
    if "%" in code:
        yield PERCENT if "%" in digits else PERCENT_SIGN
    if commas := re.search(r"[0#](,{1,3})[^0#]*$", digits):
        yield MULTIPLES[len(commas[1]) - 1]
    if currency := currency_in(re.sub(r"\[\$([^]-]*)[^]]*]|[_*].|\[[^]]*]", r" \1 ", code)):
        yield currency


class Worksheet:
    """One sheet of an xlsx or xlsm file."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive = archive
        self._book = self._parse("xl/workbook.xml")
        targets = {link.get("Id"): link.get("Target", "") for link in self._parse("xl/_rels/workbook.xml.rels")}
        sheet = next(item for item in self._book.iter() if _local(item) == "sheet" and item.get("name") == name)
        target = next(targets[value] for key, value in sheet.items() if key.endswith("}id"))
        self._xml = _regular(archive.read(posixpath.normpath(posixpath.join("xl", target)).lstrip("/")))
        self.has_decimals_as_text = self._has_decimals_as_text()
        self.first_error = self._first_error()

    def formats(self) -> Formats:
        return Formats(self._styles, self._rows_shown, True, self._merged(), self._uncalculated())

    def _first_error(self) -> str | None:
        """The first cell with a value such as #N/A."""
        if (place := self._xml.find(b' t="e"')) < 0:
            return None
        return "".join(re.findall(r' r="(\w+)"', self._xml[self._xml.rfind(b"<", 0, place) : place].decode()))

    def _has_decimals_as_text(self) -> bool:
        """Whether a text such as "1.234" may occur, which must not be taken for the number."""
        inline = {b"inlineStr": rb"<t(?: [^<>]*)?>", b'"str"': rb't="str"[^>]*>\s*(?:<f[^>]*(?:/>|>[^<]*</f>))?\s*<v>'}
        if any(kind in self._xml and re.search(start + rb"[-+]?\d*\.\d", self._xml) for kind, start in inline.items()):
            return True
        names = [name for name in self._archive.namelist() if name.lower().endswith("sharedstrings.xml")]
        return any(re.search(rb">[-+]?\d*\.\d", self._archive.read(name)) for name in names)

    def _parse(self, member: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(member))

    @cached_property
    def _styles(self) -> dict[str, list[int]]:
        """The styles that show each thing."""
        styles = defaultdict(list)
        if "xl/styles.xml" in self._archive.namelist():
            parts = {_local(part): part for part in self._parse("xl/styles.xml")}
            codes = {item.get("numFmtId"): item.get("formatCode", "") for item in parts.get("numFmts", ())}
            for number, style in enumerate(parts.get("cellXfs", ())):
                for shown in _shown_by((_BUILT_IN | codes).get(style.get("numFmtId"), "")):
                    styles[shown].append(number)
        return dict(styles)

    def _rows_shown(self, shown: str, column: int, rows: Ints) -> Bools:
        """It looks for the cells that are not, which are few in a column that is."""
        styled = '[^>]*? s="(?:{})"'.format("|".join(map(str, self._styles[shown])))
        styled += '|(?![^>]* s=")' if 0 in self._styles[shown] else ""
        others = re.findall(rf'<c r="{column_letters(column)}(\d++)"(?!{styled})'.encode(), self._xml)
        return ~np.isin(rows, list(map(int, others)))

    def _merged(self) -> list[Region]:
        tail = self._xml[self._xml.rfind(b"</sheetData>") :]
        return [Region.parse(cells.decode()) for cells in re.findall(rb'<mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', tail)]

    def _uncalculated(self) -> dict[int, list[int]]:
        """A program that cannot calculate writes no result, or 0 with a request that Excel calculate on opening.

        Such a program may also have been given the results, so its zeros count only if a column has nothing else.
        """
        if not re.search(rb"<f[ >/]", self._xml):
            return {}
        on_opening = any(item.get("fullCalcOnLoad") in ("1", "true") for item in self._book.iter())
        missing, zeros, calculated = defaultdict(list), defaultdict(list), set()
        for letters, row, attributes, value in _FORMULA.findall(self._xml):
            if not value and b't="str"' not in attributes:
                missing[letters].append(int(row))
            elif value == b"0" and on_opening:
                zeros[letters].append(int(row))
            else:
                calculated.add(letters)
        for letters in zeros.keys() - calculated:
            missing[letters] += zeros[letters]
        return {column_number(letters.decode()): sorted(rows) for letters, rows in missing.items()}


def _regular(xml: bytes) -> bytes:
    """The sheet as Excel writes it: no prefixes, and each cell's address first. Few programs write otherwise."""
    start = xml[xml.find(b"<sheetData") :][:100_000]
    if b"<sheetData" in xml[:1_000_000] and not re.search(rb'<c(?! r=")[ >/]', start):
        return xml
    parts, merges, row = [], [], 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element) == "mergeCell":
            merges.append(f'<mergeCell ref="{element.get("ref")}"/>')
        elif _local(element) == "row":
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
                inner = {_local(child): "".join(child.itertext()) for child in cell}
                value = escape(inner.get("v", inner.get("is", "")))
                attributes = f'r="{column_letters(column)}{row}" s="{cell.get("s", 0)}" t="{cell.get("t", "n")}"'
                tag = "t" if "is" in inner else "v"
                parts.append(f"<c {attributes}>{'<f/>' if 'f' in inner else ''}<{tag}>{value}</{tag}></c>")
            element.clear()
    return "".join([*parts, "</sheetData>", *merges]).encode()
