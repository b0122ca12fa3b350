"""The app with a million positions, asked over HTTP as its page asks. This one takes a minute or two."""

import http.client
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import polars as pl

import tailcap
from benchmarks.harness import ASSET_CORRELATION, SECTOR_CORRELATION, Measurement, write_synthetic_book

SIZE = 1_000_000
_PAGE = 100  # rows
_REDRAWN = [
    *((name, "children") for name in ("bar", "said", "controls", "outcome")),
    *(("drawn", "data"), ("poll", "disabled"), ("job", "hidden")),
]


def measurements() -> Iterator[Measurement]:
    from tailcap.app.server import Server

    dependence = {"asset_correlation": ASSET_CORRELATION, "sector_correlation": SECTOR_CORRELATION}
    with tempfile.TemporaryDirectory() as folder, Server() as server:
        tailcap.run(_tape(SIZE // 10, Path(folder)), dependence=dependence)  # compiles the kernels
        page, tape = _Page(server), _tape(SIZE, Path(folder))
        yield Measurement("A million positions: from the upload to the sheet", _timed(lambda: page.open(tape)), "s")
        server.session.change({f"dependence.{key}": value for key, value in dependence.items()})
        page.step("go", "assumptions")  # which checks the inputs, so that the time of the run leaves that out
        run = _timed(page.run)
        yield Measurement("The run, with every model", run, "s")
        drills = {
            "the sectors": lambda: page.drill("go", "drill"),
            "a sector's obligors": lambda: page.open_first_row(1),
            "an obligor's positions": lambda: page.open_first_row(2),
            "all obligors of the book": lambda: (page.step("drill_up", 0), page.drill("drill_by", by="obligor")),
            "all positions of the book": lambda: page.drill("drill_by", by=""),
            "those sorted by id": lambda: page.rows(0, by_id=True),
            "their last page": lambda: page.rows(SIZE - _PAGE, by_id=True),
            "a search among them": lambda: page.drill("drill_search", search="L999999"),
        }
        for name, drill in drills.items():
            yield Measurement(f"Drill-down to {name}, over the run", _timed(drill) / run, at_most=0.1)
        yield Measurement("The largest answer to one of these", page.largest / 1e3, "kB")
        yield Measurement("report.html", len(page.ask("GET", "download/report.html")) / 1e6, "MB", at_most=10)


def _tape(size: int, folder: Path) -> Path:
    """Synthetic. An obligor has two positions."""
    path, pair = write_synthetic_book(size, folder), pl.row_index() // 2
    book = pl.read_csv(path).with_columns(obligor=pl.format("C{}", pair))
    book.with_columns(pl.col("pd", "sector").gather(pair * 2)).write_csv(path)
    return path


def _timed(work: Callable[[], Any]) -> float:
    """Once, since the app remembers what it has shown."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


class _Page:
    def __init__(self, server: Any) -> None:
        self._server, self.largest = server, 0
        self._drawn: dict[str, Any] = {"id": "drawn", "property": "data"}
        self._first_row = ""

    def ask(self, method: str, path: str, body: bytes | None = None) -> bytes:
        with closing(http.client.HTTPConnection("127.0.0.1", self._server.port)) as connection:
            connection.request(method, self._server.session.address(path), body, {"Content-Type": "application/json"})
            answer = connection.getresponse()
            assert answer.status == 200, answer.status
            return answer.read()

    def _call(self, outputs: list[tuple[str, str]], sent: tuple[str, str, Any], state: list[Any]) -> Any:
        """Dash's own request for a callback."""
        names, places = [".".join(each) for each in outputs], [{"id": a, "property": b} for a, b in outputs]
        request = {
            "output": f"..{'...'.join(names)}.." if names[1:] else names[0],
            "outputs": places if names[1:] else places[0],
            "inputs": [dict(zip(("id", "property", "value"), sent, strict=True))],
            "state": state,
        }
        answer = self.ask("POST", "_dash-update-component", json.dumps(request).encode())
        self.largest = max(self.largest, len(answer))
        return json.loads(answer)["response"]

    def step(self, action: str, value: Any = None, files: tuple[str, ...] = (), **fields: str) -> None:
        steps = [{"action": action, "value": json.dumps(value), "fields": fields, "files": files}]
        answer = self._call(_REDRAWN, ("steps", "data", {"number": 1, "steps": steps}), [self._drawn])
        self._drawn["value"] = answer["drawn"]["data"]
        assert not self._server.session.problems, self._server.session.problems

    def open(self, tape: Path) -> None:
        name = json.loads(self.ask("PUT", f"upload?name={tape.name}", tape.read_bytes()))["name"]
        self.step("open_files", files=(name,))

    def run(self) -> None:
        session = self._server.session
        self.step("run")
        session.job.wait()
        session.collect()
        self.largest = 0

    def rows(self, start: int, by_id: bool = False) -> None:
        request = {"startRow": start, "endRow": start + _PAGE, "sortModel": [{"colId": "0", "sort": "asc"}] * by_id}
        answer = self._call([("drill", "getRowsResponse")], ("drill", "getRowsRequest", request), [self._drawn])
        assert 0 < len(answer["drill"]["getRowsResponse"]["rowData"]) <= _PAGE
        self._first_row = answer["drill"]["getRowsResponse"]["rowData"][0]["row"]

    def open_first_row(self, level: int) -> None:
        self.drill("drill_into", [level, self._first_row])

    def drill(self, action: str, value: Any = None, **fields: str) -> None:
        self.step(action, value, **fields)
        self.rows(0)
