"""The manual's links lead somewhere, and its commands and flags exist."""

import re

import pytest
import typer.main

from risctl.cli.app import app
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"


@each_page
def test_commands_and_flags_exist(page):
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(
        r"(?:`|^(?:\$ )?)risctl ([a-z]+)\b([^`|\n]*)", page.read_text(encoding="utf-8"), re.MULTILINE
    ):
        if name in commands or "--" in rest:
            flags = {flag for parameter in commands[name].params for flag in parameter.opts}
            assert set(re.findall(r"(?<!\S)--[a-z-]+", rest)) <= flags | {"--help"}, f"risctl {name}{rest}"
