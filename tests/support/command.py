"""Run the `fisher-market` command as a user would."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "fisher_market"]


def fisher_market(*arguments, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done
