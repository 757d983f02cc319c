import re
import runpy
from pathlib import Path

import pytest

import fleetsweep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SMALLER = {"scenarios.train": 40, "scenarios.test": 200, "solve.gap": 0.01, "relocation.passes": 4}


def test_the_settings_page_is_current():
    page = runpy.run_path(str(ROOT / "docs/settings.py"))["page"]()
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_the_readme_lists_the_page(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:.*in the tail")
@pytest.mark.parametrize(
    ("name", "changes"), [("instance", {}), ("frontier", SMALLER), ("daytime", SMALLER)]
)
def test_the_relocation_examples_beat_doing_nothing(tmp_path, name, changes):
    fleetsweep.run(ROOT / f"examples/{name}.toml", tmp_path / "out.zarr", set=changes, workers=0)
    rows = fleetsweep.aggregate(tmp_path / "out.zarr", where={"policy": "optimized"})
    assert (rows["gain"] > 0).all()
