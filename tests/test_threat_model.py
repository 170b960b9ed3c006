"""Each "cannot" of docs/security.md names tests that exist."""

import re

from tests.support.processes import ROOT


def test_each_cannot_names_tests_that_exist():
    lines = (ROOT / "docs/security.md").read_text().splitlines()
    rows = [line for line in lines if line.startswith("|") and not re.search(r"\| (Cannot|---) \|", line)]
    assert rows
    for row in rows:
        for group in row.split("|")[-2].split(";"):
            file, first, *others = re.findall("`([^`]+)`", group)
            source = (ROOT / "tests" / file).read_text()
            assert [name for name in (first, *others) if f"def test_{name}" not in source] == [], file
