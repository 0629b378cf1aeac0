"""What the pages load, and from where."""

import pytest
from playwright.sync_api import expect


def test_the_policy_allows_no_other_origin_and_no_inline_code(http):
    policy = http.get("/").headers["content-security-policy"]
    assert {"default-src 'none'", "script-src 'self'", "connect-src 'self'"} <= set(policy.split("; "))
    assert "'unsafe-inline'" not in policy


def test_a_browser_may_keep_the_chart_library(http):
    first = http.get("/assets/plotly.min.js")
    assert "plotly.js v" in first.text[:100]
    tag = {"if-none-match": first.headers["etag"]}
    again = http.get("/assets/plotly.min.js", headers=tag)
    assert (again.status_code, again.content) == (304, b"")
    assert http.get("/assets/main.js", headers=tag).status_code == 200


@pytest.mark.parametrize("name", ["__init__.py", "views", "views/%2e%2e/main.js", "%2e%2e/main.py"])
def test_only_listed_assets_are_served(http, name):
    assert http.get(f"/assets/{name}").json()["error"]["code"] == "not_found"


def test_the_charts_offer_no_upload(user):
    expect(user.page.locator("#paths .main-svg").first).to_be_visible()
    assert user.page.locator(".modebar-btn").count() == 0


def test_the_reference_needs_no_internet(browser, site):
    with browser.new_tab() as tab:
        tab.goto(f"{site.url}/docs")
        tab.click(".opblock-summary-path[data-path='/read']")
        expect(tab.get_by_role("button", name="Try it out")).to_be_visible()
