"""A tuned process still has all of NumPy, and still collects garbage."""

import subprocess
import sys

SCRIPT = """
import gc, sys
from fisher_market.cli.tuning import quick_imports
from market_wire.platforms import reuse_freed_memory

reuse_freed_memory()
with quick_imports():
    import market_core.solver
assert gc.isenabled()
assert not {"numpy.f2py.f2py2e", "numpy.testing._private"} & set(sys.modules)

import numpy.f2py
from numpy.testing import assert_equal

assert_equal(numpy.ones(2**20).sum(), 2**20)
assert numpy.f2py.get_include()
"""


def test_the_unused_parts_of_numpy_load_only_when_they_are_used():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
