"""The page in a real browser, served with an API key."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.programs import require
from tests.servers import serving
from tests.web.user import KEY, User

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
DESKTOP = {"viewport": {"width": 1280, "height": 900}}
PHONE = {"viewport": {"width": 390, "height": 800}, "is_mobile": True, "has_touch": True}
PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


class WatchedBrowser:
    """Notes what leaves the origin, and console errors other than a refusal's status. The policy's are among them."""

    def __init__(self, browser, site):
        self._browser, self._site, self.faults = browser, site, []

    def new_tab(self, device=DESKTOP):
        page = self._browser.new_page(**device)
        page.set_default_timeout(PATIENCE_MS)
        page.on("request", self._note_address)
        page.on("websocket", self._note_address)
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        return page

    def _note_address(self, request):
        url = self._site.url
        if not request.url.startswith((f"{url}/", self._site.stream_url, "data:", f"blob:{url}/")):
            self.faults.append(request.url)

    def _note_message(self, message):
        if message.type == "error" and not any(f"status of {code}" in message.text for code in (401, 422)):
            self.faults.append(message.text)


@pytest.fixture(scope="package")
def site():
    require("chromium")
    with serving(CHANEST_API_KEY=KEY) as server:
        yield server


# Playwright keeps an event loop running, which must end before other packages' tests start theirs.
@pytest.fixture(scope="package")
def _browser(site):
    with sync_playwright() as playwright:
        arguments = [*QUIET, "--no-first-run"]
        yield WatchedBrowser(playwright.chromium.launch(executable_path=require("chromium"), args=arguments), site)


@pytest.fixture
def browser(_browser):
    """Fails its test on any fault."""
    yield _browser
    faults, _browser.faults = _browser.faults, []
    assert faults == []


# Tests share a tab, since loading the chart library takes seconds.
@pytest.fixture(scope="package")
def _desktop_user(_browser, site):
    return User(_browser.new_tab(), site.url)


@pytest.fixture
def user(browser, _desktop_user):
    _desktop_user.start_afresh()
    return _desktop_user


@pytest.fixture
def phone_user(browser, site):
    with browser.new_tab(PHONE) as tab:
        yield User(tab, site.url)
