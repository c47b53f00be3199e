import shutil
from contextlib import ExitStack

import pytest

from service_tests.page.browser import Screen, launched


@pytest.fixture(scope="package")
def browser():
    """Not for the session: while Playwright runs, no other test could start an event loop on this thread."""
    pytest.importorskip("playwright", reason="Playwright is not installed")
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on PATH")
    with launched() as browser:
        yield browser


@pytest.fixture
def visit(browser, server):
    """Opens the page. A script error, a breach of the security policy or a request to elsewhere fails the test."""
    screens = []
    with ExitStack() as contexts:

        def visit(url=server, example="", **options):
            options = {"viewport": {"width": 1400, "height": 900}} | options
            screens.append(Screen(contexts.enter_context(browser.new_context(**options)), url, example))
            return screens[-1]

        yield visit
    assert [mishap for screen in screens for mishap in screen.mishaps] == []


@pytest.fixture
def screen(visit):
    """On the smallest example, with every control in reach."""
    return visit(example="allocation/three_desks").settled().advanced()
