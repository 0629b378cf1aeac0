"""Captures of Wi-Fi chips, packed here bit by bit. The subcarriers are those of IEEE 802.11."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.sample_files import esp32_line, intel_record, nexmon_capture
from tests.channels import gaussian, vectors
from tests.files.reading import read, refusal, warned

csiread = pytest.importorskip("csiread")

LEGACY, WIDE = np.r_[-26:0, 1:27], np.r_[-122:-1, 2:123]


def channel(subcarriers, rows=1):
    gains = np.array([[70, 25j], [-40j, 30], [50, -20], [30j, 45]])[:rows]
    return np.rint(gains @ vectors(312.5e3 * subcarriers, [60e-9, 210e-9]).T)


@pytest.mark.parametrize("turn", [1, 1j])
def test_intel_rows_follow_the_antennas_and_lose_the_transmitters_turn(turn):
    narrow, subcarriers = channel(np.r_[-28:0:2, -1:28:2, 28], 4), np.arange(-58, 59, 4)
    wide = channel(subcarriers)
    content = intel_record(narrow.reshape(2, 2, 30).transpose(2, 0, 1)[:, ::-1], antennas=(2, 0, 1))
    content += b"\0\3\xc1ab" + intel_record((wide * np.where(subcarriers < 0, 1, turn)).T[..., None], is_wide=True)
    first, second = read(content)
    assert_array_equal(first["pilots"], narrow)
    assert_array_equal(second["pilots"], wide)
    assert [each["layout"]["bandwidth_hz"] for each in (first, second)] == [20e6, 40e6]
    assert (warned(content), warned(content[:-5]), len(read(content[:-5]))) == ([], ["part_of_file"], 1)


@pytest.mark.parametrize(("chip", "power"), [("43455c0", 0), ("4358", -9), ("4358", 3), ("4366c0", -20)])
def test_nexmon_tells_its_chip_and_joins_cores_and_streams(chip, power, rng, estimate):
    bins = np.rint(60 * gaussian(rng, 4, 256))
    bins[:, WIDE] = channel(WIDE, 4) * np.where(WIDE < -64, 1, -1)
    reports = [(sequence, row // 2, row % 2, bins[row]) for sequence in (5, 6) for row in (0, 2, 1, 3)]
    _, frame = read(content := nexmon_capture(reports, chip, power))
    is_tracking = np.isin(abs(WIDE), (11, 39, 75, 103))
    assert np.isnan(frame["pilots"][:, is_tracking]).all()
    assert_array_equal(frame["pilots"][:, ~is_tracking], 2.0**power * channel(WIDE, 4)[:, ~is_tracking])
    assert_allclose(estimate(frame | {"num_paths": 2})["toa_s"][0], [60e-9, 210e-9], atol=1e-10)
    assert warned(content, chip=f"BCM{chip}") == []
    assert warned(content, chip="4339" if chip == "4358" else "4358") == ["file_overridden"]


def test_nexmon_asks_for_the_chip_if_it_cannot_tell(rng):
    content = nexmon_capture([(1, 0, 0, np.rint(60 * gaussian(rng, 64)))], "4339")
    assert "--chip" in refusal(content)
    assert read(content, chip="4339")[0]["pilots"].shape == (1, 52)


def test_esp32_in_either_order_of_bins(tmp_path):
    bins = np.zeros(64, complex)
    bins[LEGACY] = (values := channel(LEGACY))
    rising = np.fft.fftshift(bins)
    bins[:2] = rising[:2] = -48 + 101j, 5j
    lines = ["I (512) wifi: on\n", esp32_line(rising), esp32_line(np.r_[bins, rising], True), esp32_line(bins)[:200]]
    log = "".join(lines)
    first, second = read(log)
    assert_array_equal(first["pilots"], values)
    assert_array_equal(second["pilots"], np.where(LEGACY == 1, np.nan, values))
    assert warned(log) == ["part_of_file"]

    (path := tmp_path / "log.csv").write_text(esp32_line(rising))
    (peer := csiread.ESP32(str(path), if_report=False)).read()
    assert_array_equal(first["pilots"], peer.csi[:, LEGACY + 32])
