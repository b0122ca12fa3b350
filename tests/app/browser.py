"""The app as a user meets it, in Chromium."""

import re
from pathlib import Path

from playwright.sync_api import expect

PATIENCE = 300_000  # milliseconds: a first run compiles the kernels


class User:
    """Each step returns when the page has its answer. Every request and every complaint of the browser is kept."""

    def __init__(self, page, address):
        self.page, self.requests, self.complaints = page, [], []
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("console", lambda line: line.type in ("error", "warning") and self.complaints.append(line.text))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda complaint: self.complaints.append(str(complaint)))
        page.goto(address)
        page.locator("#controls > div").wait_for(state="attached", timeout=PATIENCE)

    def doing(self, step):
        before = self.page.locator("[data-answered]").get_attribute("data-answered")
        step()
        answered = self.page.locator(f'#app[aria-busy="false"] [data-answered]:not([data-answered="{before}"])')
        answered.wait_for(state="attached", timeout=PATIENCE)

    def button(self, name, within=None):
        return (within or self.page).get_by_role("button", name=name, exact=True).first

    def click(self, name, within=None):
        self.doing(self.button(name, within).click)

    def press(self, key):
        self.doing(lambda: self.page.keyboard.press(key))

    def upload(self, name, *paths):
        """With the button of this name, or into the field of this key."""
        with self.page.expect_file_chooser() as chooser:
            self.button(name).or_(self.page.locator(f'[data-field="{name}"]:visible')).first.click()
        self.doing(lambda: chooser.value.set_files([Path(path) for path in paths]))

    def field(self, label):
        """By its label, or by the dotted key of its setting."""
        if re.fullmatch(r"\w+\.[\w.]+", label):
            return self.page.locator(f'[name="{label}"]:visible').first
        return (
            self.page.locator("label:visible")
            .filter(has=self.page.get_by_text(label, exact=True))
            .locator("input, select, textarea")
        )

    def fill(self, texts):
        for label, text in texts.items():
            self.field(label).fill(text)

    def unfold(self, title):
        self.page.get_by_text(title, exact=True).click()

    def sees(self, words, where="main"):
        expect(self.page.locator(where)).to_contain_text(words, timeout=30_000)

    def message(self, words):
        return self.page.locator(".message").filter(has_text=words).first

    def finish(self, name):
        """Click, and wait for the job that this starts."""
        self.click(name)
        expect(self.page.locator("#job")).to_be_hidden(timeout=PATIENCE)
        expect(self.page.locator("#said")).to_contain_text("is done.")

    def cells(self, row=0):
        """Of the drill-down's grid."""
        cells = self.page.locator(f'#outcome .ag-row[row-index="{row}"][row-id] .ag-cell')
        expect(cells.first).not_to_be_empty(timeout=30_000)
        headings = self.page.locator("#outcome .ag-header-cell-text").all_inner_texts()
        return dict(zip(headings, map(str.strip, cells.all_inner_texts()), strict=True))

    def open_row(self, name):
        self.doing(self.page.get_by_role("gridcell", name=name, exact=True).click)

    def download(self, name, folder):
        with self.page.expect_download(timeout=PATIENCE) as download:
            self.page.get_by_role("link", name=name, exact=True).click()
        download.value.save_as(folder / name)
        return folder / name
