from contextlib import ExitStack

import pytest

from tests.live.stage import Stage
from tests.support.command import fisher_market


@pytest.fixture
def stage(processes):
    """Starts `serve` in a process of its own, with the options given."""
    with ExitStack() as stack:
        yield lambda *options, **choices: stack.enter_context(Stage(processes, *options, **choices))


@pytest.fixture(scope="session")
def certs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    buyers = [word for name in ("ann", "bob", "cat") for word in ("--buyer", name)]
    assert fisher_market("certs", folder, *buyers, "--good", "tape").returncode == 0
    return folder
