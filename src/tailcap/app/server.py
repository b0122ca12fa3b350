"""The server: one session behind the guard, on this machine's loopback address."""

import html
import socket
import tempfile
import threading
import webbrowser
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import flask
from werkzeug.serving import WSGIRequestHandler, make_server

from tailcap.app.guard import LOOPBACK, Guard
from tailcap.app.page import dash_app
from tailcap.app.screens import deal, download
from tailcap.app.session import Session
from tailcap.app.workspace import LARGEST_UPLOAD, Workspace, too_large
from tailcap.core.errors import InputError

_REPORT_POLICY = (
    "sandbox allow-scripts allow-modals; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'self'"
)
_FOR_PRINTING = """<script>
const [sheet, main] = ["style", "main"].map((tag) => document.querySelector(tag));
parent.postMessage({ style: sheet.textContent, main: main.outerHTML }, location.origin);
</script>"""
"""A browser prints only what a frame shows. So the app's page keeps a copy of the report, without its scripts."""
_LAST_WAIT = 5  # seconds for a cancelled job to stop


class _Quiet(WSGIRequestHandler):
    def log(self, *_: Any) -> None:
        """Each line would hold the token."""


class Server:
    """It serves from when it is entered, and leaves nothing behind."""

    def __init__(self, source: Path | None = None, port: int = 0) -> None:
        self._source, self.port = source, port

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            try:
                listening = stack.enter_context(socket.create_server((LOOPBACK, self.port)))
            except OSError as error:
                raise InputError(f"Port {self.port} cannot be used: {error.strerror}. Leave --port out.") from None
            workspace = Workspace()
            stack.callback(workspace.close)
            self.session, self.port = Session.start(workspace, self._source), listening.getsockname()[1]
            stack.callback(self._stop_job)
            app = dash_app(self.session)
            _add_routes(app.server, self.session)
            guard = Guard(app.server, self.session.token, self.port, app.csp_hashes())
            server = make_server(
                LOOPBACK, self.port, guard, threaded=True, request_handler=_Quiet, fd=listening.fileno()
            )
            self._thread = threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True)
            self._thread.start()
            stack.callback(server.shutdown)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def address(self) -> str:
        return f"http://{LOOPBACK}:{self.port}/?token={self.session.token}"

    def open_browser(self) -> None:
        """By way of a private file: every user of the machine can read a command line, and so a token in it."""
        page = self.session.workspace.root / "open.html"
        page.write_text(f'<!doctype html><meta http-equiv="refresh" content="0;url={html.escape(self.address)}">')
        threading.Thread(target=webbrowser.open, args=(page.as_uri(),), daemon=True).start()

    def wait(self) -> None:
        while self._thread.is_alive():
            self._thread.join(0.5)  # on Windows, Ctrl-C does not end a wait without a limit

    def _stop_job(self) -> None:
        if (job := self.session.job) is not None:
            job.cancelled = True
            job.wait(_LAST_WAIT)


def _add_routes(server: flask.Flask, session: Session) -> None:
    server.config["MAX_CONTENT_LENGTH"] = LARGEST_UPLOAD

    @server.put("/upload")
    def upload() -> Any:
        """The body is the file, which goes to the disk piece by piece."""
        request = flask.request
        if request.content_length is None:
            return {"problem": "The upload does not state its length."}, 411
        name = request.args.get("name", "")
        try:
            if request.content_length > LARGEST_UPLOAD:
                raise too_large(name)
            name = session.workspace.upload(name, request.stream, request.content_length)
        except InputError as error:
            return {"problem": str(error)}, 413
        refusal = session.workspace.why_unreadable(name) if "field" in request.args else None
        return {"problem": str(refusal)} if refusal else {"name": name}

    @server.get("/names")
    def names() -> Any:
        """Those in a column of the book that hold what is being typed."""
        with session.lock:
            return deal.completions(session.draft, flask.request.args["column"], flask.request.args["typed"])

    @server.get("/download/<name>")
    def send(name: str) -> Any:
        with session.lock:
            content = download.file(session, name)
        if content is None:
            flask.abort(404)
        file = tempfile.TemporaryFile(dir=session.workspace.root)  # noqa: SIM115 (the response closes it)
        file.write(content.encode()) if isinstance(content, str) else content(file)
        file.seek(0)
        return flask.send_file(file, "application/octet-stream", as_attachment=True, download_name=name)

    @server.get("/show/<name>.html")
    def show(name: str) -> Any:
        with session.lock:
            shown = session.run if name == "report" else session.trials.get(name)
            page = shown.page if shown else flask.abort(404)
        return f"{page}{_FOR_PRINTING}", {"Content-Security-Policy": _REPORT_POLICY}
