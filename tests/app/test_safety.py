"""Against the app's own server, on loopback."""

import http.client
import os
import signal
import socket
import sqlite3
import stat
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest

from tailcap.app import workspace
from tailcap.app.server import Server
from tailcap.core.errors import InputError
from tests.app.conftest import Steps
from tests.app.tapes import SMALL

ROUTES = [
    ("GET", ""),
    ("GET", "_dash-layout"),
    ("GET", "_dash-dependencies"),
    ("GET", "assets/app.js"),
    ("GET", "download/project.zip"),
    ("GET", "show/report.html"),
    ("POST", "_dash-update-component"),
    ("PUT", "upload?name=x.csv"),
]


def ask(port, method, path, body=None, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, body, {name.replace("_", "-"): text for name, text in headers.items()})
        answer = connection.getresponse()
        return answer.status, answer.read(), answer.headers


def test_nothing_is_answered_without_the_token(server):
    token = server.session.token
    wrong = token[:-1] + ("0" if token[-1] != "0" else "1")
    for method, route in ROUTES:
        for path in (
            f"/{route}",
            f"/{wrong}/{route}",
            f"/{token[:-1]}/{route}",
            f"/%C3%A9/{route}",
            f"/?token={wrong}",
        ):
            status, text, _ = ask(server.port, method, path)
            assert status == 403, path
            assert token.encode() not in text
    status, _, headers = ask(server.port, "GET", f"/?token={token}")
    assert (status, headers["Set-Cookie"], headers["Cache-Control"]) == (200, None, "no-store")
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    with Server() as other:
        assert ask(other.port, "GET", f"/?token={token}")[0] == 403


def test_another_host_or_origin_is_refused_even_with_the_token(server):
    """Only the headers name others. Every request goes to the app."""
    port, own = server.port, f"127.0.0.1:{server.port}"
    refused = [{"Host": host} for host in ("bank.example", f"bank.example:{port}", f"{own}.example", "127.0.0.1", "")]
    refused += [{"Origin": each} for each in ("http://bank.example", "null", f"https://{own}", f"http://{own}0", "")]
    for method, route in ROUTES:
        for headers in refused:
            assert ask(port, method, server.session.address(route), **headers)[0] == 403, (route, headers)
    for host in (own, f"localhost:{port}"):
        assert ask(port, "GET", server.session.address("_dash-layout"), Host=host, Origin=f"http://{host}")[0] == 200


def test_it_listens_on_loopback_alone(monkeypatch):
    bound, bind = [], socket.socket.bind
    monkeypatch.setattr(socket.socket, "bind", lambda self, address: (bound.append(address[0]), bind(self, address)))
    with Server() as server:
        assert bound == ["127.0.0.1"]
        with pytest.raises(InputError, match=f"Port {server.port} cannot be used"), Server(port=server.port):
            pass


def test_uploads_have_limits_and_stay_in_the_private_folder(server, monkeypatch):
    def put(name, body=b"x", **headers):
        return ask(server.port, "PUT", server.session.address(f"upload?name={quote(name)}"), body, **headers)[:2]

    status, text = put("large.csv", None, Content_Length=str(workspace.LARGEST_UPLOAD + 1))
    assert (status, b"limit of 500 MB" in text) == (413, True)
    space = server.session.workspace
    before = set(space.root.rglob("*"))
    names = ["../out.csv", "..", "a\\b.csv", "~", "", "x" * 999 + ".csv", "<b>\n.csv"]
    assert [put(name, name.encode() + b"x")[0] for name in names] == [200] * len(names)
    assert [path.parent for path in set(space.root.rglob("*")) - before] == [space.folder] * len(names)
    assert os.name == "nt" or stat.S_IMODE(space.root.stat().st_mode) == 0o700
    monkeypatch.setattr(workspace, "ALL_UPLOADS", 2000)
    assert put("more.csv", b"x" * 1500)[0] == 413


def test_it_reads_only_uploads_and_the_files_of_its_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    Path("data/book.csv").write_text(SMALL)
    Path("private.csv").write_text("rating,pd\nPRIVATE,0.5\n")
    Path("project.toml").write_text('[book]\npath = "data/book.csv"\n')
    with Server(Path("project.toml")) as server:
        session, do = server.session, Steps(server.session)
        assert session.draft.reading.totals.exposure == 400
        climbing = os.path.relpath(tmp_path / "private.csv", session.workspace.folder)
        for path in ("private.csv", tmp_path / "private.csv", climbing, climbing.replace("/", "\\")):
            for text in (
                f"[book]\npath = '{path}'",
                f"[book]\npath = 'book.csv'\nrating_scale = '{path}'",
                f"[book]\npath = 'book.csv'\nlookup = [{{ path = '{path}', on = 'id', take = 'pd' }}]",
                f"[book]\npath = 'book.csv'\n[dependence]\nsector_correlation = '{path}'",
                f"[book]\npath = 'book.csv'\n[migration]\ntransitions = '{path}'",
            ):
                for step in (
                    {"action": "rewrite", "fields": {"text": text}},
                    {"action": "open_files", "files": {"p.toml": text}},
                ):
                    assert do(**step) == ""
                    assert "is not among the app's files" in do("run"), text
        assert not (session.workspace.folder / "private.csv").exists()
        assert ask(server.port, "GET", session.address("download/book.csv"))[0] == 404


def test_no_setting_from_the_page_names_a_scheduler(server, do):
    text = f"[book]\npath = 'demo-loans.csv'\n[simulation]\nscheduler = 'tcp://127.0.0.1:{server.port}'"
    assert "connects to no scheduler" in do("rewrite", fields={"text": text})
    assert "connects to no scheduler" in do("open_files", files={"p.toml": text})
    assert server.session.draft.example


def test_a_database_is_accepted_only_from_the_project_that_it_was_started_with(tmp_path):
    for name in ("bank.db", "private.db"):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute("create table loans as select 100 as exposure, 0.01 as pd, 0.4 as lgd")
    own = "[book]\ndatabase = 'sqlite:///bank.db'\nquery = 'select * from loans'\n"
    (tmp_path / "project.toml").write_text(own)
    with Server(tmp_path / "project.toml") as server:
        do = Steps(server.session)
        assert "1 position of 1 obligor" in do.text("data")
        assert do("rewrite", fields={"text": own + "[capital]\navailable = 5"}) == ""
        for text in (own.replace("bank.db", "private.db"), own.replace("*", "exposure, pd")):
            assert "connects to no database" in do("rewrite", fields={"text": text})
            assert "connects to no database" in do("open_files", files={"p.toml": text})
            assert "connects to no database" in do("open_earlier", files={"p.toml": text})
        with pytest.raises(InputError, match="connects to no database"):
            server.session.workspace.files().query("sqlite:///private.db", "select * from loans")


def test_the_browser_is_not_given_the_token_on_its_command_line(server, monkeypatch):
    opened = []
    monkeypatch.setattr("webbrowser.open", opened.append)
    server.open_browser()
    while not opened:
        time.sleep(0.01)
    assert opened == [(server.session.workspace.root / "open.html").as_uri()]
    assert server.address in (server.session.workspace.root / "open.html").read_text()


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_the_command_prints_its_address_and_removes_the_uploads(tmp_path, ending):
    (temporary := tmp_path / "temporary").mkdir()
    (tmp_path / "book.csv").write_text(SMALL)
    command = [sys.executable, "-m", "tailcap", "serve", tmp_path / "book.csv", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(temporary)}, **pipes) as process:
        try:
            address = urlsplit(process.stdout.readline().strip())
            token = address.query.removeprefix("token=")
            assert ask(address.port, "PUT", f"/{token}/upload?name=mine.csv", SMALL)[0] == 200
            assert sorted(path.name for path in temporary.rglob("*.csv")) == ["book.csv", "mine.csv"]
            process.send_signal(getattr(signal, ending))
            rest, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, rest, list(temporary.iterdir())) == (0, "", [])
    assert token not in errors


def test_a_start_that_fails_says_why_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"), Server(tmp_path / "absent.csv"):
        pass
    assert list(tmp_path.iterdir()) == []
