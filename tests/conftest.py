import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.processes import Processes  # noqa: E402


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()
