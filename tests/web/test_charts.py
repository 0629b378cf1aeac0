"""What the charts show of planted channels, and how they are handled."""

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import chanest
from tests.web.planted import DELAYS_NS, SPACING_HZ, SUBCARRIERS, as_json, as_npy, request, response
from tests.web.user import column, number


def middle_of(locator):
    locator.scroll_into_view_if_needed()
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_the_paths_open_on_the_channel_read_out_zoom_and_export(user):
    page = user.page
    user.open("a.json", as_json(request(response(gains=[[1, 0.5], [0.5, 1]]))))
    opening = user.x_range("paths")
    assert -200 < opening[0] < DELAYS_NS[0] < DELAYS_NS[1] < opening[1] < 900

    x, y = middle_of(page.locator("#paths .scatterlayer .point").nth(1))
    page.mouse.move(x, y)
    expect(page.locator("#paths .hoverlayer")).to_contain_text("ns, -6.0 dB")

    page.mouse.move(x - 60, y - 10)
    page.mouse.down()
    page.mouse.move(x + 60, y + 80, steps=3)
    page.mouse.up()
    page.wait_for_function("() => document.getElementById('paths').layout.xaxis.range[0] > 400")
    zoomed = user.x_range("paths")
    user.choose("Antenna", "1")
    assert user.x_range("paths") == zoomed
    user.press("Whole window")
    assert_allclose(user.x_range("paths"), [-400, 2800])
    user.press("Reset", "paths")
    assert_allclose(user.x_range("paths"), opening, atol=1)

    paths, profile = user.exported("paths", trace="auto"), user.exported("paths", trace="delay profile")
    assert_allclose(column(paths, "delay_ns"), DELAYS_NS, atol=0.1)
    assert_allclose(column(paths, "power_db"), [-6.02, 0], atol=0.05)
    peak = max(profile, key=lambda row: float(row["power_db"]))
    assert float(peak["delay_ns"]) == pytest.approx(DELAYS_NS[1], abs=3)
    assert float(peak["power_db"]) == pytest.approx(0, abs=0.1)

    picture = imread(user.download("PNG", "paths").path(), "png")[..., :3]
    blue_of_scs_fri = np.array([0x0B, 0x63, 0xC5]) / 255
    assert (abs(picture - blue_of_scs_fri).max(axis=2) < 0.02).sum() > 100


def test_estimators_that_agree_stay_in_sight(user):
    widths = [user.drawn("response", name)["line"]["width"] for name in ("scs-fri", "auto", "lmmse")]
    sizes = [user.drawn("paths", name)["marker"]["size"] for name in ("scs-fri", "auto", "truth")]
    assert (np.diff([widths, sizes]) <= -2).all()


def test_the_phase_of_a_late_path_unwraps_to_its_slope(user):
    delay_ns = 2500  # It turns by 281° from one subcarrier to the next.
    user.open("late.json", as_json(request(response(delays_ns=[delay_ns], gains=[1j]))))
    slope_deg = -360e-9 * delay_ns * SPACING_HZ * SUBCARRIERS
    for trace in ("pilots", "auto"):
        assert_allclose(user.drawn("response", trace)["y"], 0, atol=0.1)
        assert_allclose(column(user.exported("response", trace=trace), "phase_deg"), 90 + slope_deg, atol=1)
    user.choose("Phase", "without the first arrival's delay")
    assert_allclose(column(user.exported("response", trace="auto"), "phase_deg"), 90, atol=1)
    user.choose("Phase", "wrapped")
    assert max(np.abs(column(user.exported("response", trace="auto"), "phase_deg"))) <= 180


def test_a_pilot_that_was_set_aside_is_marked_at_its_frequency(user):
    pilots = response()
    pilots[SUBCARRIERS == -12] += 10
    layout = {"type": "dft", "subcarrier_spacing_hz": SPACING_HZ, "indexing": "fft", "fft_size": 64}
    user.open("spur.json", as_json(request(pilots, layout=layout | {"subcarriers": (SUBCARRIERS % 64).tolist()})))
    assert user.drawn("response", "set aside")["x"] == [-12 * SPACING_HZ / 1e6]
    expect(user.page.locator("#warning-count")).to_have_text("1 warning")


def test_a_note_is_shown_last_and_plainly_and_is_not_counted(user):
    entries = [
        {"code": "a_fact", "message": "Fact.", "level": "note"},
        {"code": "of_old", "message": "Old."},
        {"code": "a_fault", "message": "Fault.", "level": "warning"},
    ]
    show = """async (entries) => {
        const { src } = document.querySelector("script[type=module]");
        (await import(new URL("views/notices.js", src))).showMainWarnings(entries);
    }"""
    user.page.evaluate(show, entries)
    items = user.warnings.locator("li")
    expect(items).to_have_text(["Of old. Old.", "A fault. Fault.", "A fact. Fact."])
    expect(items.first).to_have_css("border-left-style", "solid")
    expect(items.last).to_have_css("border-left-style", "none")
    expect(user.page.locator("#warning-count")).to_have_text("2 warnings")


def test_a_files_frames_are_stepped_through_and_tracked(user):
    page, delays_ns = user.page, np.add.outer(5 * np.arange(12), DELAYS_NS)
    requests = [request(response(delays_ns=row, seed=seed)) for seed, row in enumerate(delays_ns)]
    requests[3]["num_paths"] = 99
    user.open("drift.json", as_json(*requests))
    user.wait_for_all_frames()
    expect(page.locator("#history-warnings")).to_contain_text("first in frame 3). Number of paths is 99")
    tracked = user.exported("waterfall", "Paths CSV")
    assert_allclose(column(tracked, "delay_ns"), np.delete(delays_ns, 3, axis=0).ravel(), atol=0.2)
    last = {key: float(level) for key, level in user.exported("waterfall")[-1].items() if key.startswith("dB")}
    assert number(max(last, key=last.get)) == pytest.approx(delays_ns[-1, 0], abs=4)

    user.press("Next frame")
    assert_allclose(user.delays_ns(), delays_ns[1], atol=0.1)
    user.type("Frame", 99)
    assert_allclose(user.delays_ns(), delays_ns[-1], atol=0.1)
    page.mouse.click(*middle_of(page.locator("#waterfall .scatterlayer .point").nth(4)), delay=100)
    expect(page.locator("#subject")).to_have_text("drift.json, frame 2")


def test_a_scenario_is_tracked_to_tighter_bounds_and_can_be_stopped(user):
    def last_bound_ns():
        user.wait_for_all_frames()
        return np.median(column(user.exported("waterfall", "Paths CSV")[-20:], "delay_std_ns"))

    user.type("Frames", 20)
    tracked_ns = last_bound_ns()
    user.page.get_by_role("checkbox", name="Track").uncheck()
    assert last_bound_ns() > 1.5 * tracked_ns

    # With its first message lost, the run goes on until it is stopped.
    user.page.evaluate("() => { const ws = WebSocket.prototype, { send } = ws; ws.send = () => (ws.send = send); }")
    with user.page.expect_websocket() as opened:
        user.press("Run again")
    with opened.value.expect_event("close"):
        user.press("Stop")
    expect(user.page.locator("#history-state")).to_contain_text("0 of 20 frames estimated one by one")
    expect(user.page.locator("#history-state")).to_contain_text("Stopped")


def test_a_grid_with_a_typed_signal_shows_its_layers(user):
    signal = {"subcarrier_spacing_hz": 30e3, "slot": 3, "ports": [0, 1], "dmrs_symbols": [2, 11], "scrambling_id": 17}
    gains = np.array([[1, 0.25], [0.25j, -0.5]])  # [antennas, layers]
    # The simulator only supplies what is sent: the channel is planted here.
    sent = np.array([sent_on(signal | {"ports": [port]}) for port in signal["ports"]])
    late = response(30e3 * np.arange(-48, 48), [300], [1])
    turning = np.exp(2j * np.pi * 200 * np.arange(14) * 0.5e-3 / 14)
    grid = np.einsum("ap,psn,s,n->asn", gains, sent, turning, late)
    user.open("grid.npy", as_npy(grid + np.random.default_rng(1).normal(0, 0.01, (*grid.shape, 2)) @ [1, 1j]))
    expect(user.error).to_contain_text("Reference signal")
    user.choose("Reference signal", "nr-pusch")
    user.page.locator("#signal-fields").get_by_label("Subcarrier spacing").select_option(label="30 kHz")
    for label, text in {"Slot": 3, "DMRS symbols": "2, 11", "Scrambling id": 17, "Ports": "0 1"}.items():
        user.type(label, text)
    user.choose("Modulation", "QPSK")

    layers = user.table("layers")
    assert_allclose([number(row["Timing"]) for row in layers], [300, 300], atol=2)
    assert_allclose([number(row["Frequency offset"]) for row in layers], [200, 200], atol=5)
    assert all(number(row["EVM"]) < -25 and number(row["Doppler"]) < 30 for row in layers)
    for layer in (0, 1):
        assert_allclose(user.drawn("grid", f"Layer {layer}")["z"], 20 * np.log10(abs(gains[0, layer])), atol=0.3)
        points = user.drawn("constellation", f"Layer {layer}")
        assert_allclose(np.abs([points["x"], points["y"]]), 0.5**0.5, atol=0.15)
    assert_allclose(user.x_range("grid"), [-48 * 0.03, 47 * 0.03])
    assert len(user.exported("constellation", layer="1")) == 12 * 96
    for layer, gain in enumerate(np.linalg.inv(gains.conj().T @ gains).diagonal().real):
        drawn = user.drawn("sinr", f"Layer {layer}")
        assert_allclose(drawn["x"], 0.03 * (np.arange(-48, 48, 12) + 5.5))
        assert_allclose(drawn["y"], -10 * np.log10(2 * 0.01**2 * gain), atol=1)


def test_the_sinr_falls_where_the_neighbour_is(user):
    user.choose("Scenario", "5G NR slot beside a neighbour")
    sinr_db = column(user.exported("sinr", layer="0"), "sinr_db")
    assert len(sinr_db) == 24
    assert np.mean(sinr_db[12:]) < np.mean(sinr_db[:12]) - 2


def sent_on(signal):
    """[symbols, subcarriers] of one port, through a channel of 1."""
    channel = {"type": "paths", "toa_s": [0], "amplitudes": {"re": [1], "im": [0]}}
    scene = {"resource_blocks": 8, "channel": channel, "seed": signal["ports"][0]}
    return chanest.simulate(signal={"type": "nr-pusch"} | signal, **scene).frames[0].request["grid"][0]


def test_a_line_of_antennas_gives_directions(user):
    azimuths_deg = [-20, 35]
    steering = np.exp(1j * np.pi * np.outer(np.arange(8), np.sin(np.radians(azimuths_deg))))
    user.open("line.json", as_json(request(response(gains=steering))))
    expect(user.page.locator("#directions")).to_be_hidden()
    user.unfold("Directions")
    user.type("Spacing of a line", 0.5)
    drawn = user.drawn("directions", "auto")
    assert_allclose([drawn["x"], drawn["y"]], [DELAYS_NS, azimuths_deg], atol=0.1)
    user.type("Azimuth window from", 90)
    user.type("Azimuth window to", 270)
    behind_deg = np.subtract(180, azimuths_deg)
    assert_allclose(column(user.exported("directions", trace="auto"), "azimuth_deg"), behind_deg, atol=0.1)


def test_on_a_phone_the_result_comes_first_and_fits(phone_user):
    page = phone_user.page
    for scenario in ("5G NR slot, two layers", "Two paths within a sample"):
        phone_user.choose("Scenario", scenario)
        assert phone_user.fits_the_screen()
    page.get_by_role("link", name="Result").click()
    expect(page.locator("#summary")).to_be_in_viewport(ratio=1)
    expect(page.locator("#paths")).to_be_in_viewport()
    expect(page.locator("#controls")).not_to_be_in_viewport()
    # A drag scrolls the page until the chart is told to take it.
    assert page.locator("#paths").evaluate("chart => chart.layout.dragmode") is False
    phone_user.press("Zoom", "paths")
    assert page.locator("#paths").evaluate("chart => chart.layout.dragmode") == "zoom"
