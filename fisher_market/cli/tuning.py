"""Tunes the process for a command that computes once and exits. A library must not do this to its caller."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import LazyLoader, find_spec, module_from_spec

# SciPy runs `from numpy import *`, which loads even NumPy's Fortran compiler driver and its testing tools.
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")


@contextmanager
def quick_imports() -> Iterator[None]:
    gc.disable()  # imports make no garbage
    try:
        for part in _UNUSED_PARTS_OF_NUMPY:
            _load_on_first_use("numpy", part)
        yield
    finally:
        gc.freeze()  # what they made lives for ever, so no collection need walk it, not even the one at exit
        gc.enable()


def _load_on_first_use(package: str, part: str) -> None:
    name = f"{package}.{part}"
    if name in sys.modules or not (spec := find_spec(name)) or not spec.loader:
        return
    spec.loader = LazyLoader(spec.loader)
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    setattr(sys.modules[package], part, module)
