import re

import pytest
from conftest import ROOT


def test_the_readmes_python_example(tmp_path, monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    solution = names["solution"]
    assert solution["threshold"].cost == pytest.approx(solution["mdp"].cost, rel=2e-3)
    assert solution["qs"].cost > 1.01 * solution["mdp"].cost
    stocked, empty = names["policy"].order([[15, 10], [-2, 0]])
    assert not stocked.any()
    assert (empty > 15).all()


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor.replace("-", " ") in headings, f"{page.name} links to #{anchor}"
