"""The manual's links, its generated tables, and the flags in its commands."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

from nlosloc.commands.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CODE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def each(paths):
    return pytest.mark.parametrize("page", paths, ids=lambda path: path.relative_to(ROOT).as_posix())


def prose(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        return "\n".join("".join(one["source"]) for one in json.loads(text)["cells"] if one["cell_type"] == "markdown")
    return CODE.sub("", text)


def links(page):
    """Each relative one's path and anchor."""
    for target in re.findall(r'(?:\]\(|src=")([^)"]+)', re.sub("`.*?`", "", prose(page))):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each([*PAGES, *sorted(ROOT.glob("notebooks/*.ipynb"))])
def test_links_and_anchors_resolve(page):
    assert not [(to, anchor) for to, anchor in links(page) if not to.exists() or (anchor and anchor not in anchors(to))]


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    assert {page.resolve() for page in PAGES[1:]} <= {to for to, _ in links(PAGES[0])}
    assert {each.resolve() for each in ROOT.glob("docs/images/*")} <= {to for page in PAGES for to, _ in links(page)}


def test_the_generated_tables_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]():
        assert path.read_text(encoding="utf-8") == text, "Run python docs/generate.py."


@each(PAGES)
def test_commands_use_flags_that_exist(page):
    commands = typer.main.get_command(app).commands
    blocks = [code for kind, code in CODE.findall(page.read_text(encoding="utf-8")) if kind in ("sh", "console")]
    for line in re.findall(r"\bnlosloc (.+)", "".join(blocks)):
        name, *words = shlex.split(line, comments=True)
        known = {flag for one in commands[name].params for flag in one.opts + one.secondary_opts}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line
