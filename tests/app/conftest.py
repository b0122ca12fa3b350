import io
import json
from dataclasses import replace

import pytest
from dash import html

from tailcap.app.actions import perform
from tailcap.app.page import SCREENS
from tailcap.app.server import Server
from tailcap.app.session import Tab
from tailcap.app.wording import in_words
from tests.app.browser import User


@pytest.fixture
def server():
    with Server() as started:
        yield started


@pytest.fixture
def user(browser, server):
    """The page must ask nothing of anyone but its server, and leave nothing on the console."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as window:
        visitor = User(window.new_page(), server.address)
        yield visitor
    assert [url for url in visitor.requests if not url.startswith(f"http://127.0.0.1:{server.port}/")] == []
    assert visitor.complaints == []


class Steps:
    """Sends what one tab would, without a browser."""

    def __init__(self, session):
        self.session, self.tab = session, Tab()

    def __call__(self, action, value=None, fields=None, files=None):
        """Returns the problems as the page words them. `files` holds the content of each upload by its name."""
        step = {"action": action, "value": json.dumps(value), "fields": fields or {}, "files": self.upload(files or {})}
        perform(self.session, self.tab, [step])
        if self.session.job:
            self.session.job.wait()
            self.session.collect()
        return "\n".join(in_words(str(each)) for each in self.session.problems)

    def upload(self, files):
        contents = {name: text if isinstance(text, bytes) else text.encode() for name, text in files.items()}
        return [self.session.workspace.upload(name, io.BytesIO(each), len(each)) for name, each in contents.items()]

    def set(self, fields):
        return self("assume", "project", fields)

    def nodes(self, screen, page=""):
        tab, drawn = replace(self.tab, page=page), SCREENS[screen]
        return list(html.Div([*drawn.controls(self.session, tab), *drawn.outcome(self.session, tab)])._traverse())

    def text(self, screen, page=""):
        texts = (getattr(each, "children", each) for each in self.nodes(screen, page))
        return " ".join(each for each in texts if isinstance(each, str))

    def fields(self, screen, page=""):
        """The names of those on the screen."""
        return [each.name for each in self.nodes(screen, page) if getattr(each, "name", None)]

    def click(self, screen, label, fields=None, files=None):
        """The first button whose label begins so."""
        buttons = (each for each in self.nodes(screen) if isinstance(each, html.Button))
        button = next(each for each in buttons if each.children.startswith(label))
        return self(getattr(button, "data-action"), json.loads(getattr(button, "data-value")), fields, files)


@pytest.fixture
def do(server):
    """Every screen can be drawn afterwards."""
    yield (steps := Steps(server.session))
    for screen in SCREENS if not server.session.draft.example else ():
        steps.nodes(screen)
