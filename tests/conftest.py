import signal

import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.processes import Processes  # noqa: E402


def pytest_configure():
    # A suite started in the background ignores SIGINT, and would pass that on to every process that it starts.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()
