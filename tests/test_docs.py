import re
from pathlib import Path

import pytest

import quakefit

ROOT = Path(__file__).parents[1]
PYTHON = (ROOT / "docs/python.md").read_text()


def test_every_public_name_is_documented():
    assert [name for name in quakefit.__all__ if not re.search(rf"`{name}\b", PYTHON)] == []


@pytest.mark.slow
def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PYTHON, re.DOTALL)), names)
    assert names["dips"].size == 2000
    assert (names["results"]["status"] == "complete").all()


def test_links_lead_to_files():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert [link for link in links if not link.exists()] == []
