import pytest
from playwright.sync_api import sync_playwright
from programs import program
from tabs import Tab

# The browser can reach nothing else, whatever a page asks for.
LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=[LOOPBACK_ONLY, "--disable-gpu"]
        )


@pytest.fixture
def make_tab(browser):
    """A test fails if its tab wrote to the console, or asked for anything from elsewhere."""
    tabs = []

    def make(url, **options):
        tabs.append(Tab(browser, url, **options))
        return tabs[-1]

    yield make
    for tab in tabs:
        tab.close()
