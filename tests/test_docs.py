"""The manual's examples run as written, and its links lead somewhere.

A page is one shell session in an empty folder. A block with title="NAME" is saved under that name, and any other
`sh` or `python` block is run. Blocks that need a checkout, Docker or other machines are marked `console`.
"""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def script_of(page):
    steps = []
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            steps.append(f"printf %s {shlex.quote(text)} > {shlex.quote(title)}")
        elif language == "python":
            steps.append(f"python -c {shlex.quote(text)}")
        elif language == "sh":
            steps.append(text)
    return "\n".join(steps)


@pytest.mark.xdist_group("default ports")
@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_a_page_s_examples_run(page, tmp_path):
    (folder := tmp_path / "empty").mkdir()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with (log := tmp_path / "log").open("w") as output:
        command = ["bash", "-e", "-x", "-c", script_of(page)]
        shell = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=output, stderr=output, start_new_session=True
        )
        try:
            status = shell.wait()
        finally:
            with contextlib.suppress(ProcessLookupError):  # whatever the page left running in the background
                os.killpg(shell.pid, signal.SIGKILL)
    assert status == 0, log.read_text()
    assert "Traceback" not in log.read_text()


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
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
