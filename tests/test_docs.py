import re
import tomllib
from pathlib import Path

import pytest

from docs import tables
from ofdm_link.settings.config import Config
from receiver.estimators.registry import estimators

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_reference_tables_are_current():
    current = tables.tables()
    assert [page.name for page in PAGES if tables.refreshed(page.read_text(), current) != page.read_text()] == [], (
        "make docs"
    )
    assert all(f"`{name}`" in (ROOT / "docs/estimators.md").read_text() for name in estimators())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_example_configuration_is_valid():
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/configuration.md").read_text(), re.DOTALL)[1]
    assert len(Config.parse(tomllib.loads(example)).streams) == 2


def test_the_python_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[1], names)
    assert names["payload"] == b"hello" * 1000
