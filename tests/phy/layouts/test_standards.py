import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import hadamard

from app.errors import RequestError
from app.phy.layouts.registry import LAYOUTS
from tests.channels import GAINS, Comb, gaussian, vectors

LTE = {"type": "lte-crs", "resource_blocks": 6}
DMRS = {"type": "nr-dmrs", "subcarrier_spacing_hz": 30e3, "resource_blocks": 4}
SRS = DMRS | {"type": "nr-srs", "resource_blocks": 8}
DVB = {"type": "dvb-t", "mode": "2k"}
UWB = {"type": "uwb", "bandwidth_hz": 998.4e6, "form": "taps"}
EXTENDED = {"cyclic_prefix": "extended"}
PART = {"start_resource_block": 3, "carrier_resource_blocks": 51}


def wifi(standard, megahertz):
    return {"type": "wifi", "standard": standard, "bandwidth_hz": megahertz * 1e6}


def pairs(first, end):
    return np.sort(np.r_[first:end:6, first + 1 : end : 6])


def name(value):
    return "-".join(map(str, value.values())) if isinstance(value, dict) else ""


# Layout, subcarriers, spacing in Hz, default output, and delays in µs near both ends of the default window.
CASES = [
    # srsRAN 4G, refsignal_dl.c: element 6m + (v + cell) mod 6 of 72. Elements 0..35 are -36..-1, and 36..71 are 1..36.
    (LTE, [-36, -30, -24, -18, -12, -6, 1, 7, 13, 19, 25, 31], 15e3, (-36, 36), (-0.5, 4.6)),
    (LTE | {"cell_id": 503}, [-31, -25, -19, -13, -7, -1, 6, 12, 18, 24, 30, 36], 15e3, (-36, 36), (-0.5, 4.6)),
    (LTE | {"resource_blocks": 25, "cell_id": 301}, np.r_[-149:0:6, 2:150:6], 15e3, (-150, 150), (-0.5, 4.6)),
    (LTE | EXTENDED | {"cell_id": 4, "symbol": 9}, np.r_[-35:0:6, 2:36:6], 15e3, (-36, 36), (-1.1, 8.6)),
    # Sionna, pusch_dmrs_config.py: 4n + 2k' + Δ in type 1, and 6n + k' + Δ in type 2. Block 3 of 51 starts at 36 - 306.
    (DMRS, np.r_[-24:24:2], 30e3, (-24, 23), (-0.3, 2.3)),
    (DMRS | PART | {"antenna_port": 1002}, np.r_[-269:-222:2], 30e3, (-270, -223), (-0.3, 2.3)),
    (DMRS | {"config_type": 2, "resource_blocks": 273}, pairs(-1638, 1638), 30e3, (-1638, 1637), (-0.3, 2.3)),
    (DMRS | {"config_type": 2, "antenna_port": 4}, pairs(-20, 24), 30e3, (-24, 23), (-0.3, 2.3)),
    (DMRS | EXTENDED | {"config_type": 2, "subcarrier_spacing_hz": 60e3}, pairs(-24, 24), 60e3, (-24, 23), (-0.3, 2.1)),
    # srsRAN Project, srs_information.cpp: 12 m / comb pilots, from 12 x shift + offset.
    (SRS, np.r_[-48:48:2], 30e3, (-48, 47), (-0.3, 2.3)),
    (SRS | PART | {"comb_size": 4, "comb_offset": 3}, np.r_[-267:-174:4], 30e3, (-270, -175), (-0.3, 2.3)),
    (SRS | {"comb_size": 8, "comb_offset": 5}, np.r_[-43:48:8], 30e3, (-48, 47), (-0.3, 2.3)),
    # GNU Radio, gr-dtv: carrier 3 (symbol mod 4) + 12p. With 172 or 688 empty bins below, 852 or 3408 is the centre.
    # A symbol lasts 224 or 896 µs in an 8 MHz channel, and 8/7 of that in a 7 MHz one.
    (DVB, np.r_[-852:853:12], 1 / 224e-6, (-852, 852), (-2, 16)),
    (DVB | {"symbol": 67, "guard_interval": "1/32"}, np.r_[-843:850:12], 1 / 224e-6, (-852, 852), (-0.9, 6.9)),
    (DVB | {"mode": "8k", "symbol": 1}, np.r_[-3405:3400:12], 1 / 896e-6, (-3408, 3408), (-9, 65)),
    (DVB | {"symbol": 6, "bandwidth_hz": 7e6}, np.r_[-846:847:12], 1 / 256e-6, (-852, 852), (-2, 18)),
    # csiread, CSISegment.cxx. The early path sits at the largest cyclic shift.
    ({"type": "wifi"}, np.r_[-28:0, 1:29], 312.5e3, (-28, 28), (-0.6, 0.78)),
    (wifi("n", 40), np.r_[-58:-1, 2:59], 312.5e3, (-58, 58), (-0.6, 0.78)),
    (wifi("ac", 20), np.r_[-28:0, 1:29], 312.5e3, (-28, 28), (-0.75, 0.78)),
    (wifi("ac", 80), np.r_[-122:-1, 2:123], 312.5e3, (-122, 122), (-0.75, 0.78)),
    (wifi("ac", 160), np.r_[-250:-129, -126:-5, 6:127, 130:251], 312.5e3, (-250, 250), (-0.75, 0.78)),
    (wifi("ax", 20), np.r_[-122:-1, 2:123], 78125, (-122, 122), (-0.75, 3.1)),
    (wifi("ax", 40), np.r_[-244:-2, 3:245], 78125, (-244, 244), (-0.75, 3.1)),
    (wifi("ax", 80), np.r_[-500:-2, 3:501], 78125, (-500, 500), (-0.75, 3.1)),
    (wifi("ax", 160), np.r_[-1012:-514, -509:-11, 12:510, 515:1013], 78125, (-1012, 1012), (-0.75, 3.1)),
    (wifi("intel-5300", 20), np.r_[-28:-1:2, -1, 1:28:2, 28], 312.5e3, (-28, 28), (-0.4, 0.78)),
    (wifi("intel-5300", 40), np.r_[-58:-1:4, 2:59:4], 312.5e3, (-58, 58), (-0.4, 0.33)),
    # The bins of a DFT of 64 or 65 samples.
    (UWB | {"form": "spectrum", "count": 64}, np.r_[-32:32], 15.6e6, (-32, 31), (-0.007, 0.055)),
    (UWB | {"form": "fft", "count": 65}, np.r_[0:33, -32:0], 15.36e6, (-32, 32), (-0.007, 0.055)),
]


def parsed(layout):
    return LAYOUTS[layout["type"]].parse(layout)


def comb_of(layout):
    model = parsed(layout)
    return model.comb(model.pilot_count)


@pytest.mark.parametrize(("layout", "subcarriers", "spacing_hz", "band", "ends_us"), CASES, ids=name)
def test_positions_and_a_planted_channel(estimate, rng, layout, subcarriers, spacing_hz, band, ends_us):
    assert_array_equal(comb_of(layout).subcarriers, subcarriers)
    delays_s = 1e-6 * np.array([ends_us[0], np.dot(ends_us, [0.57, 0.43]), ends_us[1]])
    reference = np.exp(2j * np.pi * rng.random(len(subcarriers)))
    pilots = Comb(np.array(subcarriers), spacing_hz, None).pilots(delays_s, GAINS) * reference
    reply = estimate({"layout": layout, "pilots": pilots, "reference": reference})
    output = np.arange(band[0], band[1] + 1)
    assert not reply["warnings"]
    assert_allclose(reply["toa_s"][0], delays_s, rtol=0, atol=1e-6 * np.ptp(delays_s))
    assert_array_equal(reply["subcarriers"], output)
    assert_allclose(reply["frequency_response"], GAINS @ vectors(output * spacing_hz, delays_s).T, atol=1e-5)


@pytest.mark.parametrize("layout", [case[0] for case in CASES if case[0]["type"] != "uwb"], ids=name)
def test_the_default_window_holds_no_near_alias(layout):
    comb = comb_of(layout)
    frequencies_hz, width_s = comb.subcarriers * comb.spacing_hz, np.ptp(comb.window_s)
    range_s, sample_s = 1 / np.median(np.diff(frequencies_hz)), 1 / np.ptp(frequencies_hz)
    assert comb.window_s[0] < 0
    assert width_s <= range_s * (1 + 1e-12)
    # An even comb may fill its range: the edges of that window are one and the same delay.
    is_circular = np.ptp(np.diff(comb.subcarriers)) == 0 and width_s > 0.999 * range_s
    lags_s = np.arange(sample_s, width_s - is_circular * sample_s, sample_s / 4)
    assert abs(vectors(frequencies_hz, lags_s).mean(0)).max() < 0.5


# srsRAN 4G, refsignal_dl.c: v of each port in each symbol of the subframe.
@pytest.mark.parametrize(
    ("port", "shifts"),
    [(0, {0: 0, 4: 3, 7: 0, 11: 3}), (1, {0: 3, 4: 0, 7: 3, 11: 0}), (2, {1: 0, 8: 3}), (3, {None: 3, 1: 3, 8: 0})],
)
def test_lte_ports_and_symbols(port, shifts):
    for symbol, shift in shifts.items():
        assert comb_of(LTE | {"antenna_port": port, "symbol": symbol}).subcarriers[0] == -36 + shift


# Sionna, pusch_dmrs_config.py: Δ of each port.
@pytest.mark.parametrize(("kind", "shifts"), [(1, [0, 0, 1, 1, 0, 0, 1, 1]), (2, [0, 0, 2, 2, 4, 4, 0, 0, 2, 2, 4, 4])])
@pytest.mark.parametrize("first_port", [0, 1000])
def test_dmrs_ports(kind, shifts, first_port):
    for port, shift in enumerate(shifts, first_port):
        assert comb_of(DMRS | {"config_type": kind, "antenna_port": port}).subcarriers[0] == -24 + shift


# Nokia NHD-4 System Overview: 64 codes built by Sylvester's doubling, at 1.2288 Mchip/s.
@pytest.mark.parametrize(("first", "end", "latest_s"), [(16, 32, 11e-6), (32, 64, 19e-6), (0, 64, 19e-6)])
def test_is_95_pilots_among_data(estimate, rng, first, end, latest_s):
    delays_s, transform, symbols = np.array([-1.1e-6, 4.3e-6, latest_s]), hadamard(64) / 8, gaussian(rng, 64)
    channel = GAINS @ vectors(np.fft.fftfreq(64, 1 / 1.2288e6), delays_s).T
    received = np.fft.ifft(channel * np.fft.fft(symbols @ transform)) @ transform
    reply = estimate({"layout": {"type": "is-95"}, "pilots": received[:, first:end], "reference": symbols[first:end]})
    assert_allclose(reply["toa_s"][0], delays_s, rtol=0, atol=1e-11)
    assert_allclose(reply["frequency_response"], np.fft.fftshift(channel, 1), atol=1e-5)


# DW1000 User Manual, 7.2.38: 1016 taps, each half a period of 499.2 MHz.
@pytest.mark.parametrize("index", [0, 750, 1015])
def test_a_unit_tap_is_a_unit_path(estimate, index):
    reply = estimate({"layout": UWB, "pilots": np.eye(1, 1016, index, dtype=complex)})
    assert_allclose(reply["toa_s"], [[index / (2 * 499.2e6)]], rtol=0, atol=1e-15)
    assert_allclose(reply["amplitudes"], [[1]], atol=1e-6)


@pytest.mark.parametrize("count", [64, 65])
@pytest.mark.parametrize("has_pulse", [False, True])
def test_taps_between_samples(estimate, count, has_pulse):
    delays_s, frequencies_hz = np.array([3.3e-9, 17.9e-9, 60.4e-9]), np.fft.fftfreq(count, 1 / 998.4e6)
    pulse = np.exp(-((frequencies_hz / 300e6) ** 2)) if has_pulse else np.ones(count)
    taps = np.fft.ifft(pulse * (GAINS @ vectors(frequencies_hz, delays_s).T))
    reply = estimate({"layout": UWB, "pilots": taps, "reference": np.fft.ifft(pulse) if has_pulse else None})
    assert_allclose(reply["toa_s"][0], delays_s, rtol=0, atol=1e-14)
    assert_allclose(reply["amplitudes"], GAINS, atol=1e-5)


@pytest.mark.parametrize("layout", [UWB, UWB | {"form": "fft"}, {"type": "is-95"}], ids=name)
def test_the_map_to_subcarriers_is_unitary_and_has_its_inverse(rng, layout):
    model, coefficients = parsed(layout), gaussian(rng, 2, 32)
    values = model.to_subcarriers(coefficients)
    assert_allclose(np.linalg.norm(values), np.linalg.norm(coefficients), rtol=1e-12)
    assert_allclose(model.from_subcarriers(values), coefficients, atol=1e-12)


@pytest.mark.parametrize(
    ("layout", "field", "advice"),
    [
        (LTE | {"resource_blocks": 5}, "resource_blocks", "from 6 to 110"),
        (LTE | {"cell_id": 1.5}, "cell_id", "from 0 to 503"),
        (LTE | {"cell_id": True}, "cell_id", "from 0 to 503"),
        (LTE | {"cell_id": [1, 2]}, "cell_id", "from 0 to 503"),
        (LTE | {"symbol": 1}, "symbol", "0, 4, 7, 11"),
        (LTE | EXTENDED | {"antenna_port": 2, "symbol": 8}, "symbol", "1, 7"),
        (LTE | {"cellid": 1}, "cellid", "'cell_id'"),
        (DMRS | {"subcarrier_spacing_hz": 30}, "subcarrier_spacing_hz", "15000, 30000, 60000"),
        (DMRS | {"config_type": 3}, "config_type", "1, 2"),
        (DMRS | {"antenna_port": 16}, "antenna_port", "1015"),
        (DMRS | EXTENDED, "cyclic_prefix", "60000"),
        (DMRS | {"start_resource_block": 2}, "carrier_resource_blocks", "required"),
        (DMRS | {"carrier_resource_blocks": 3}, "carrier_resource_blocks", "from 4 to 275"),
        (DMRS | PART | {"start_resource_block": 48}, "start_resource_block", "from 0 to 47"),
        (SRS | {"resource_blocks": 273}, "resource_blocks", "from 1 to 272"),
        (SRS | {"comb_offset": 2}, "comb_offset", "from 0 to 1"),
        (DVB | {"mode": "4k"}, "mode", "'2k', '8k'"),
        (wifi("n", 80), "bandwidth_hz", "20000000, 40000000 for"),
        (wifi("be", 20), "standard", "'ax', 'intel-5300'"),
        ({"type": "is-95", "size": 128}, "size", "should be 64"),
        (UWB | {"bandwidth_hz": 500}, "bandwidth_hz", "at least 499200000"),
    ],
    ids=name,
)
def test_a_wrong_parameter_is_told_the_valid_values(http, layout, field, advice):
    response = http.post("/estimate", json={"layout": layout, "pilots": [[1, 0]] * 12})
    assert response.status_code == 422
    assert response.json()["error"]["field"] == f"layout.{field}"
    assert advice in response.json()["error"]["message"]


@pytest.mark.parametrize(
    ("layout", "expected"), [(LTE, 12), (DMRS, 24), (DVB, 143), (wifi("ax", 80), 996), (UWB | {"count": 64}, 64)]
)
def test_a_wrong_number_of_pilots_is_told_the_right_one(estimate, layout, expected):
    with pytest.raises(RequestError, match=f"this layout has {expected}"):
        estimate({"layout": layout, "pilots": np.ones(7, complex)})


@pytest.mark.parametrize(
    ("layout", "count", "last"),
    [
        ({"type": "LTE_CRS", "resource_blocks": 6.0, "symbol": 3.0, "cyclic_prefix": "Extended"}, 12, 36),
        ({"type": "WiFi", "standard": "Intel_5300", "bandwidth_hz": 40_000_000}, 30, 58),
        ({"type": "DVB-T", "mode": "2K", "symbol": []}, 143, 852),
    ],
)
def test_numbers_and_names_as_other_tools_write_them(estimate, layout, count, last):
    assert estimate({"layout": layout, "pilots": np.ones(count, complex)})["subcarriers"][-1] == last


def test_every_listed_example_works(http):
    entries = http.get("/layouts").json()["layouts"]
    names = ["dft", "wht", "lte-crs", "nr-dmrs", "nr-srs", "dvb-t", "wifi", "is-95", "uwb", "frequencies"]
    assert [entry["name"] for entry in entries] == names
    for entry in entries:
        example, schema = entry["example"], entry["parameters"]
        assert entry["description"]
        assert set(schema["required"]) <= set(example) <= set(schema["properties"])
        response = http.post("/estimate", json={"layout": example, "pilots": [[1, 0]] * parsed(example).pilot_count})
        assert response.status_code == 200


def test_openapi_describes_the_listing_and_the_valid_values(http):
    document = http.get("/openapi.json").json()
    content = document["paths"]["/layouts"]["get"]["responses"]["200"]["content"]
    assert content["application/json"]["schema"]["$ref"].endswith("/LayoutList")
    schemas = document["components"]["schemas"]
    assert schemas["LteCrsLayout"]["properties"]["cell_id"]["maximum"] == 503
    assert schemas["WifiLayout"]["properties"]["bandwidth_hz"]["enum"] == [20e6, 40e6, 80e6, 160e6]


@pytest.mark.parametrize(
    ("config_type", "port", "first"), [(1, 1008, 0), (1, 1015, 1), (2, 1012, 0), (2, 15, 2), (2, 1023, 4)]
)
def test_the_ports_of_release_18_lie_in_their_cdm_groups(config_type, port, first):
    # Ports from 8 (type 1) and 12 (type 2) repeat the groups of the first ones, with longer cover codes.
    comb = parsed(DMRS | {"config_type": config_type, "antenna_port": port}).comb(0)
    assert comb.subcarriers[0] == -24 + first


@pytest.mark.parametrize("form", [None, "spectrum"])
def test_a_whole_wifi_fft_loses_its_null_bins(estimate, form):
    bins = np.arange(-32, 32)
    spectrum = np.where((abs(bins) > 26) | (bins == 0), 0.01, np.exp(-2j * np.pi * bins * 312.5e3 * 2e-7))
    request = {"layout": {"type": "wifi", "standard": "g", "form": form}}
    reply = estimate(request | {"pilots": spectrum if form else np.fft.ifftshift(spectrum)})
    assert_allclose(reply["toa_s"], [[2e-7]], atol=1e-13)
    if form is None:
        with pytest.raises(RequestError, match="fftshift"):
            estimate(request | {"pilots": spectrum})
