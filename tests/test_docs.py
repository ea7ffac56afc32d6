"""The manual's examples run as written, and its links lead somewhere."""

import importlib
import operator
import re
from pathlib import Path

import pytest

from tests.support.manual import BLOCK, run_examples, script_of

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").rglob("*.md")) - {ROOT / "docs/index.md"})]


@pytest.mark.xdist_group("default ports")
@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_a_page_s_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_the_architecture_page_names_code_that_exists():
    cited = re.findall(
        r"`([\w.]+)` in \[[^]]*\]\(\.\./([^)]*)\.py\)", (ROOT / "docs/architecture.md").read_text("utf-8")
    )
    assert len(cited) > 10
    for name, path in cited:
        operator.attrgetter(name)(importlib.import_module(path.replace("/", ".").removesuffix(".__init__")))
