import pytest

from tests.observer.browser import complaints, resize, start_browser


@pytest.fixture(scope="package")
def chromium():
    with start_browser() as driver:
        yield driver


@pytest.fixture
def browser(chromium):
    """A blank, wide window with an empty log."""
    chromium.get("about:blank")
    resize(chromium, 1280)
    complaints(chromium)
    return chromium
