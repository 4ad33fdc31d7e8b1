"""The examples, and the code and links in the README and the manual."""

import re
import runpy
from pathlib import Path

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
NEEDS = {"load_sp500": "skfolio", "from skfolio": "skfolio", "from distributed": "distributed"}


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S))


@pytest.mark.parametrize("source", EXAMPLES + list(filter(code_of, PAGES)), ids=lambda path: path.name)
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_code_runs_without_a_warning(source, tmp_path, monkeypatch):
    code = source.read_text(encoding="utf-8") if source.suffix == ".py" else code_of(source)
    for sign, module in NEEDS.items():
        if sign in code:
            pytest.importorskip(module)
    monkeypatch.chdir(tmp_path)
    Path("script.py").write_text(code, encoding="utf-8")
    runpy.run_path(str(tmp_path / "script.py"), run_name="__main__")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
