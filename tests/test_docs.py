"""The manual holds together: its links lead somewhere, and the README leads to every page."""

import re

import pytest

from tests.support.processes import ROOT

README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))


def prose(page):
    """The page without its code blocks, whose comments look like headings."""
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """The anchors that GitHub gives the page's headings."""
    return [
        re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.+)", prose(page))
    ]


def links(page):
    """The file and the anchor of each relative link and image."""
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def broken_links(page):
    return [
        f"{file.name}#{anchor}" if anchor else file.name
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# How `milp` works\n```sh\n# comment\n```\n"
        "[a](#how-milp-works) [b](https://example.org/x) [c](gone.md) [d](page.md#comment)\n"
    )
    assert broken_links(page) == ["gone.md", "page.md#comment"]


def test_the_readmes_table_lists_every_page_once():
    table = README.read_text().partition("\n## Manual\n")[2]
    assert sorted(re.findall(r"\]\(docs/([\w-]+\.md)\)", table)) == sorted(page.name for page in PAGES)


def test_every_page_that_the_code_names_exists():
    folders = ("secvne_ctl", "tests", "benchmarks", "scripts", "policies", "topologies")
    files = (file for folder in folders for file in (ROOT / folder).rglob("*") if file.is_file())
    named = {
        (str(file.relative_to(ROOT)), name.decode())
        for file in files
        if file.suffix != ".pyc"
        for name in re.findall(rb"\bdocs/[\w-]+\.md", file.read_bytes())
    }
    assert named
    assert [(file, name) for file, name in sorted(named) if not (ROOT / name).exists()] == []
