import sys
from pathlib import Path

from fisher_market.shadowing import ROOT

# `python -m` searches the working folder first, where a user's coordinator.py would hide ours. The script does not.
if not sys.flags.safe_path and Path(sys.path[0]).resolve() != ROOT.resolve():
    del sys.path[0]

from fisher_market.cli import main

main()
