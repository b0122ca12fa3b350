"""The examples of the README and the manual. `docs/development.md` says which blocks run, and with which files."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import tailcap
from manual import pages, settings
from tailcap.analysis.demo import demo_files
from tailcap.inputs.project import Project

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
ENTRY = re.compile(r"^#+ `(.+)`$|^\| `([\w-]+)", re.MULTILINE)


def examples(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [block for block in blocks if block[0] in ("python", "sh", "output") or block[1]]


def run_lines(text, command):
    """What the commands print. Each must succeed, unless its comment names another exit status."""
    printed = ""
    for line in text.replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            status = re.search(r"# ends with status (\d)", line)
            finished = command(*words[1:])
            assert (words[0], finished.status) == ("tailcap", int(status[1]) if status else 0), finished.err
            printed += finished.out + finished.err
    return " ".join(printed.split())


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_examples_run(page, command):
    for name, content in demo_files().items():
        Path(name).write_text(content, "utf-8")
    if page.with_suffix("").is_dir():
        shutil.copytree(page.with_suffix(""), ".", dirs_exist_ok=True)
    namespace, printed = {}, ""
    for language, title, text in examples(page):
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            printed = run_lines(text, command)
        else:
            pieces = [" ".join(piece.split()) for piece in re.split("[…\n]", text)]
            assert [piece for piece in pieces if piece not in printed] == [], printed


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    ]
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_public_names_are_the_documented_ones():
    listed = set(
        re.findall(
            r"`(\w+)`",
            "".join(
                row.split("|")[2]
                for row in (ROOT / "docs/python.md").read_text("utf-8").splitlines()
                if row.startswith("| [")
            ),
        )
    )
    assert listed == set(tailcap.__all__)
    assert all(getattr(tailcap, name).__doc__ for name in tailcap.__all__)


@pytest.mark.parametrize("name", pages.PAGES)
def test_the_references_list_all_that_the_code_has(name):
    """Only the entries are compared, as the wording of the rest depends on the libraries' versions."""
    written, current = (ENTRY.findall(text) for text in ((pages.DOCS / name).read_text("utf-8"), pages.PAGES[name]()))
    assert current
    assert written == current, "run python -m manual"


def test_every_setting_is_explained():
    tables = dict(settings.tables(Project.installed().model_json_schema()))
    keys = [(header, key, schema) for header, table in tables.items() for key, schema in table["properties"].items()]
    assert [f"{header} {key}" for header, key, schema in keys if not schema.get("description")] == []
