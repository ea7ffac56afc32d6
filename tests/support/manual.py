"""Run the examples of a page of the manual.

A page is one shell session in an empty folder. A block with title="NAME" is saved under that name, and any other
`sh` or `python` block is run. Blocks that need a checkout, Docker or other machines are marked `console`.
An `output` block shows what the commands print. A line of three dots stands for what it leaves out.
"""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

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


def run_examples(page, tmp_path):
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
    printed = " ".join(log.read_text().split())
    for shown in (text for language, _, text in BLOCK.findall(page.read_text("utf-8")) if language == "output"):
        for part in shown.split("\n...\n"):
            assert " ".join(part.split()) in printed
