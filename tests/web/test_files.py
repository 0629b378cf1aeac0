"""Opening files, and the controls and messages that go with them."""

import json
import os
import subprocess

import numpy as np
from numpy.testing import assert_allclose
from playwright.sync_api import expect

from tests.programs import require
from tests.servers import ROOT
from tests.web.planted import DELAYS_NS, SUBCARRIERS, as_json, as_npy, as_text, request, response
from tests.web.user import KEY, column, number

CAPTURE = (ROOT / "examples" / "capture.csv").read_bytes()
CAPTURE_DELAYS_NS = [80, 310, 720]
HOSTILE = "=1+1<img src=x onerror=alert(1)><a href='x'>'\"$(touch made)`touch made`!é&amp;"


def test_a_typed_spacing_leaves_the_files_subcarriers_alone(user):
    user.drop("capture.csv", CAPTURE)
    expect(user.error).to_contain_text("Subcarrier spacing")
    expect(user.control("Subcarrier spacing")).to_be_focused()
    for spelling in ("312500", "312.5 kHz"):
        user.type("Subcarrier spacing", spelling)
        assert_allclose(user.delays_ns(), CAPTURE_DELAYS_NS, atol=1)
        expect(user.warnings).to_be_empty()
    user.type("Subcarrier spacing", "312.5")
    expect(user.warnings).to_contain_text("If you meant kilohertz")
    user.type("Subcarrier spacing", "wide")
    expect(user.error).to_contain_text("Subcarrier spacing should be a frequency")
    expect(user.page.locator("#result")).to_be_hidden()


def test_settings_reach_the_next_file_only_when_asked_for(user):
    user.open("capture.csv", CAPTURE)
    user.type("Subcarrier spacing", "625k")
    user.type("Number of paths", 1)
    user.open("next.json", as_json(request(response())))
    assert_allclose(user.delays_ns(), DELAYS_NS, atol=0.1)
    user.press("Use the last file's settings")
    assert_allclose(user.delays_ns(), [DELAYS_NS[0] / 2], atol=3)
    expect(user.warnings).to_contain_text("File overridden")
    user.choose("Scenario", "Four echoes, 40 MHz")
    assert len(user.delays_ns()) == 4
    user.choose("Scenario", "File: next.json")
    assert len(user.delays_ns()) == 1


def test_a_files_own_settings_hold_until_others_are_typed(user):
    user.open("own.json", as_json(request(response(), num_paths=1, estimator="fri", options={"method": "prony"})))
    paths = {row["Estimator"]: row["Paths"] for row in user.table("summary")}
    assert (paths["fri"], paths["auto"]) == ("1", "1")
    user.type("Number of paths", 2)
    assert_allclose(user.delays_ns(), DELAYS_NS, atol=0.1)
    expect(user.warnings).to_contain_text("Number of paths replaces")
    user.type("Number of paths", 40)
    expect(user.error).to_contain_text("Number of paths is 40")
    expect(user.control("Number of paths")).to_have_attribute("aria-invalid", "true")


def test_the_window_chooses_among_aliases(user):
    range_ns = 3200
    user.open("a.json", as_json(request(response())))
    user.type("Delay window from", 3000)
    expect(user.warnings).to_contain_text("needs both its ends")
    user.type("Delay window to", 4000)
    assert_allclose(user.delays_ns(), np.add(DELAYS_NS, range_ns), atol=0.1)
    user.type("Delay window to", 9000)
    expect(user.error).to_contain_text(
        f"Delay window is 6000 ns wide, but these pilots tell delays apart only within {range_ns} ns"
    )


def test_an_ambiguous_file_leads_to_the_control_that_settles_it(user):
    pilots = response()
    user.open("polar.csv", as_text("", SUBCARRIERS, 20 * np.log10(abs(pilots)), np.angle(pilots, deg=True)))
    expect(user.error).to_contain_text("Column pairs “dB, degrees”")
    assert not {"`", "_"} & set(user.error.inner_text())
    expect(user.control("Column pairs")).to_have_attribute("aria-invalid", "true")
    user.choose("Column pairs", "dB, degrees")
    user.error.get_by_role("link", name="Subcarrier spacing").click()
    user.page.keyboard.type("312500\n")
    user.wait()
    assert_allclose(user.delays_ns(), DELAYS_NS, atol=0.1)


def test_a_bare_array_takes_a_standards_layout(user):
    user.open("layout.npy", as_npy(response(312_500 * np.r_[-26:0, 1:27])))
    expect(user.error).to_contain_text("Layout")
    user.choose("Layout", "wifi")
    user.choose("Standard", "a")
    assert_allclose(user.delays_ns(), DELAYS_NS, atol=0.1)


def test_a_sweep_is_shown_at_its_own_frequencies(user):
    frequencies_hz = np.geomspace(3.4e9, 3.9e9, 61).round()
    echo = response(frequencies_hz, [12, 40], [0.5, 0.2])
    echo[7] += 2
    user.open("echo.s1p", as_text("# Hz S RI R 50\n", frequencies_hz, echo.real, echo.imag, between=" "))
    assert_allclose(user.delays_ns(), [12, 40], atol=0.01)
    assert_allclose(user.x_range("response"), [3.4, 3.9])
    assert_allclose(user.drawn("response", "set aside")["x"], [frequencies_hz[7] / 1e9], rtol=1e-12)
    assert_allclose(column(user.exported("response", trace="auto"), "frequency_hz"), frequencies_hz, rtol=1e-12)


def test_a_hostile_file_stays_text_on_the_page_in_exports_and_in_the_shell(user, tmp_path):
    user.open(f"{HOSTILE}.json", as_json(*(request(response(seed=seed), id=HOSTILE) for seed in range(2))))
    user.wait_for_all_frames()
    expect(user.page.locator("#subject")).to_have_text(f"{HOSTILE}.json, frame 0, id {HOSTILE}")
    assert user.download("PNG", "waterfall").suggested_filename == "chanest-waterfall.png"
    assert user.page.locator("img, a[href='x']").count() == 0
    assert {row["id"] for row in user.exported("waterfall")} == {f"'{HOSTILE}"}

    saved = user.download("Download request")
    saved.save_as(tmp_path / saved.suggested_filename)
    line = user.page.text_content("#curl")
    assert KEY not in line
    assert len(line) < 150
    require("curl")
    variables = {"PATH": os.environ["PATH"], "CHANEST_API_KEY": KEY}
    ran = subprocess.run([require("bash")], input=line.encode(), env=variables, cwd=tmp_path, capture_output=True)
    results = json.loads(ran.stdout)["results"]
    assert [result["id"] for result in results] == [HOSTILE] * 3
    assert_allclose(np.multiply(results[0]["toa_s"][0], 1e9), DELAYS_NS, atol=0.1)
    assert [path.name for path in tmp_path.iterdir()] == [saved.suggested_filename]


def test_every_scenario_is_reached_by_keyboard(user):
    page = user.page
    page.focus("#source")
    for name in page.locator("#source option", has_not_text="File:").all_inner_texts():
        expect(page.locator("#subject")).to_have_text(name)
        user.wait()
        assert number(user.table("summary")[1]["Error against truth"]) < -20
        expect(page.locator("#constellation")).to_be_visible(visible="slot" in name)
        expect(page.locator("#directions")).to_be_visible(visible="directions" in name)
        assert ("Outlier pilots" in user.warnings.inner_text()) == ("interferer" in name)
        page.keyboard.press("ArrowDown")
    page.get_by_role("checkbox", name="scs-fri").press("Space")
    expect(page.locator("#summary tr")).to_have_count(3)
