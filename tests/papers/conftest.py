from pathlib import Path

import pytest

from psqrnn.papers.claims import claims_frame
from psqrnn.report.tables import to_markdown


@pytest.fixture
def documented(paper):
    """The rows of the claims in the paper's page of the docs, and those of this run, as lists of cells."""
    page = Path(__file__).parents[2] / "docs" / "papers" / f"{paper.name.replace('_', '-')}.md"
    text = page.read_text(encoding="utf-8")
    table = text[text.index("| the paper claims") :].split("\n\n")[0]
    return [
        [line.split(" | ") for line in markdown.splitlines()]
        for markdown in (table, to_markdown(claims_frame(paper.claims)))
    ]
