import runpy
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def test_the_limits_page_is_current():
    page = runpy.run_path(str(DOCS / "limits.py"))["page"]()
    assert (DOCS / "limits.md").read_text(encoding="utf-8") == page, "run python docs/limits.py"
