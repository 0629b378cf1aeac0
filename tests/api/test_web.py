"""The page and the API reference in a real browser, and the route that reads their files."""

import base64
import io
import json
import os
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect, sync_playwright
from scipy.io import savemat

from app.models.examples import ESTIMATE
from tests.programs import require
from tests.servers import serving
from tests.wire import pack

KEY = "k3y?>>~'$x"  # Its base64 needs the URL alphabet and padding.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
HOSTILE = "<img src=x onerror=alert(1)>'\"$(touch made)`touch made`!é"
PILOTS = np.array(ESTIMATE["pilots"]["re"]) + 1j * np.array(ESTIMATE["pilots"]["im"])
MSGPACK_NUMPY = {b"nd": True, b"type": "<f8", b"kind": b"", b"shape": [16], b"data": np.ones(16).tobytes()}
expect.set_options(timeout=30_000)


def saved(save, value):
    buffer = io.BytesIO()
    save(buffer, value)
    return buffer.getvalue()


def read(http, name, content, **fields):
    return http.post("/read", json={"name": name, "data": base64.b64encode(content).decode(), **fields})


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.npy", saved(np.save, PILOTS)),
        ("a.npz", saved(lambda to, a: np.savez(to, pilots=a, noise_variance=np.full(2, 1e-4, ">f8")), PILOTS)),
        ("b.msgpack", pack(ESTIMATE | {"reference": MSGPACK_NUMPY})),
        ("a.msgpack", pack(ESTIMATE | {"pilots": PILOTS, "reference": np.ones(16, complex)})),
    ],
    ids=["npy", "npz", "msgpack-numpy", "msgpack"],
)
def test_a_file_becomes_requests(http, name, content):
    reply = read(http, name, content, layout=ESTIMATE["layout"], preview=True).json()
    assert_allclose(http.post("/estimate", json=reply["requests"][0]).json()["toa_s"][0], [130e-9, 570e-9], atol=1e-9)
    assert reply["preview"]["subcarriers"] == list(range(-24, 24, 3))
    assert_allclose(reply["preview"]["values"]["im"], PILOTS.imag)


def test_a_long_file_is_refused(http):
    reply = read(http, "a.npy", saved(np.save, np.tile(PILOTS, (1030, 1, 1))), axes="frames,antennas,pilots").json()
    assert "CHANEST_MAX_BATCH_FRAMES" in reply["error"]["message"]


def test_shared_fields_cannot_swell_the_reply(http):
    batch = {"defaults": {"options": {"x": "x" * 2**20}}, "requests": [ESTIMATE] * 100}
    assert read(http, "a.json", json.dumps(batch).encode()).status_code == 413


@pytest.mark.parametrize("name", ["a.mat", "a.npy"])
def test_a_mat_file_is_refused_under_any_name(http, name):
    reply = read(http, name, saved(savemat, {"pilots": PILOTS}))
    assert reply.status_code == 422
    assert "chanest estimate" in reply.json()["error"]["message"]


def test_bad_base64_and_unknown_assets_are_refused(http):
    assert http.post("/read", json={"data": "é!"}).json()["error"]["field"] == "data"
    assert http.get("/assets/__init__.py").json()["error"]["code"] == "not_found"


@pytest.fixture(scope="module")
def browser():
    path = require("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*QUIET, "--no-first-run"])


@pytest.fixture(scope="module")
def site(browser):
    with serving(CHANEST_API_KEY=KEY) as server:
        yield server


@pytest.fixture
def tab(browser, site):
    """Fails its test if anything leaves the origin, or the console shows an error other than a refusal's status."""
    page, addresses, errors = browser.new_page(viewport={"width": 1200, "height": 900}), [], []
    page.on("request", lambda request: addresses.append(request.url))
    page.on("websocket", lambda socket: addresses.append(socket.url))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    yield page
    page.close()
    assert [url for url in addresses if not url.startswith((f"{site.url}/", site.stream_url, "data:"))] == []
    assert [text for text in errors if "status of 401" not in text and "status of 422" not in text] == []


@pytest.fixture
def page(tab, site):
    assert "default-src 'none'" in tab.goto(site.url).headers["content-security-policy"]
    expect(tab.get_by_role("alert")).to_contain_text("needs an API key")
    tab.keyboard.type(f"{KEY}\n")
    expect(tab.locator("#summary tr")).to_have_count(4)
    return tab


def fits(page):
    page.set_viewport_size({"width": 340, "height": 700})
    return page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")


def test_every_scenario_is_reached_by_keyboard(page):
    page.focus("#scenario")
    for name in page.locator("#scenario option").all_inner_texts():
        expect(page.locator("#subject")).to_have_text(name)
        assert float(page.locator("#summary tr", has_text="auto").locator("td").nth(1).inner_text()[:-3]) < -20
        page.keyboard.press("ArrowDown")
    for _ in range(6):  # SNR, antennas, seed, file, layout, and the first estimator.
        page.keyboard.press("Tab")
    page.keyboard.press("Space")
    expect(page.locator("#summary tr")).to_have_count(3)
    expect(page.locator("#result svg")).to_have_count(3)
    assert fits(page)


def test_a_hostile_file_stays_text_on_the_page_and_in_the_shell(page, tmp_path):
    content = json.dumps(ESTIMATE | {"id": HOSTILE}).encode()
    page.set_input_files("#file", {"name": f"{HOSTILE}.json", "mimeType": "text/html", "buffer": content})
    expect(page.locator("#subject")).to_have_text(f"{HOSTILE}.json, id {HOSTILE}")
    assert page.locator("img").count() == 0
    assert fits(page)
    line = page.text_content("#curl")
    assert KEY not in line
    require("curl")
    variables = {"PATH": os.environ["PATH"], "CHANEST_API_KEY": KEY}
    ran = subprocess.run([require("bash")], input=line.encode(), env=variables, cwd=tmp_path, capture_output=True)
    results = json.loads(ran.stdout)["results"]
    assert [result["id"] for result in results] == [HOSTILE] * 3
    assert f"{results[0]['toa_s'][0][0] * 1e9:.2f} ns" in page.text_content("#path-table")
    assert not list(tmp_path.iterdir())


def test_a_dropped_array_takes_its_layout_from_the_fields(page):
    drop = """bytes => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(bytes)], "a.npy"));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    }"""
    page.evaluate(drop, list(saved(np.save, np.array([PILOTS] * 3))))
    expect(page.get_by_role("alert")).to_contain_text("layout")
    for field, value in {"#start": "-24", "#step": "3", "#spacing": "312.5"}.items():
        page.fill(field, value)
    page.keyboard.press("Enter")
    expect(page.locator("#summary")).to_contain_text("130.0 ns")
    expect(page.locator("#frame option")).to_have_count(3)


def test_the_stream_starts_and_stops(page):
    with page.expect_websocket() as opened:
        page.press("#stream", "Enter")
    expect(page.locator("#stream-state")).to_contain_text("Paths: 4")
    assert page.get_attribute("#track .dots", "d")
    with opened.value.expect_event("close"):
        page.keyboard.press("Enter")
    expect(page.locator("#stream")).to_have_text("Start")


def test_the_reference_needs_no_internet(tab, site):
    tab.goto(f"{site.url}/docs")
    tab.click(".opblock-summary-path[data-path='/read']")
    expect(tab.get_by_role("button", name="Try it out")).to_be_visible()
