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
    is_lost = np.isin(abs(WIDE), (11, 39, 75, 103)) | (WIDE == 2) & (chip == "43455c0")
    assert np.isnan(frame["pilots"][:, is_lost]).all()
    assert_array_equal(frame["pilots"][:, ~is_lost], 2.0**power * channel(WIDE, 4)[:, ~is_lost])
    assert_allclose(estimate(frame | {"num_paths": 2})["toa_s"][0], [60e-9, 210e-9], atol=1e-10)
    assert warned(content, chip=f"BCM{chip}") == []
    assert warned(content, chip="4339" if chip == "4358" else "4358")[0] == "file_overridden"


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


HT20, HT40, HE20 = np.r_[-28:0, 1:29], np.r_[-58:-1, 2:59], np.r_[-122:-1, 2:123]


def in_bins(subcarriers, values, size, is_rising=True):
    bins = np.zeros(size, complex)
    bins[subcarriers + size // 2 * is_rising] = values
    return bins


def turned(subcarriers, turn=1j):
    return channel(subcarriers)[0] * np.where(subcarriers < 0, 1, turn)


@pytest.mark.parametrize(("before", "after"), [(16, 0), (0, 16), (14, 2)])
@pytest.mark.parametrize(("chains", "streams", "scale"), [(1, 1, 1), (3, 1, 0.1), (2, 2, 1)])
def test_intel_records_of_an_altered_driver(before, after, chains, streams, scale, rng):
    rows = np.rint(scale * channel(np.r_[-28:0:2, -1:28:2, 28], chains * streams))
    plain = intel_record(rows.reshape(chains, streams, 30).transpose(2, 0, 1))[2:]
    record = plain[:21] + rng.bytes(before) + plain[21:] + rng.bytes(after)
    content = len(record).to_bytes(2) + record
    assert_array_equal(read(content)[0]["pilots"], rows)
    assert warned(content) == ["longer_records"]
    assert "16 bytes longer" in refusal(content[:23] + rng.bytes(len(content) - 23))


@pytest.mark.parametrize(("chip", "chip_id"), [("4339", 1), ("4358", 3), ("43455c0", 101), ("4366c0", 106)])
def test_nexmon_packets_name_their_chip(chip, chip_id, rng):
    noise = np.rint(30 * gaussian(rng, 64))
    content = nexmon_capture([(1, 0, 0, noise)], chip, chip_id=chip_id)
    assert_array_equal(read(content)[0]["pilots"][0], noise[LEGACY])
    assert warned(content + content[24:30]) == ["part_of_file"]


def test_nexmon_that_names_another_chip_than_packed_it_or_has_a_longer_header():
    reports = [(1, 0, 0, in_bins(LEGACY, channel(LEGACY), 64, is_rising=False))]
    assert "name the chip 4358" in refusal(nexmon_capture(reports, "4339", chip_id=3))
    content = nexmon_capture(reports, "4339", chip_id=101)
    packet = content[40:92] + bytes(range(26)) + content[92:]
    longer = content[:32] + 2 * len(packet).to_bytes(4, "little") + packet
    assert_array_equal(read(longer)[0]["pilots"], channel(LEGACY))


@pytest.mark.parametrize(
    ("size", "centre", "tones", "turn"),
    [(128, 32, LEGACY, 1), (256, -96, LEGACY, 1), (256, 32, LEGACY, 1), (256, 64, HT40, 1j), (256, -64, HT40, -1j)],
)
def test_nexmon_frames_narrower_than_their_report(size, centre, tones, turn, rng):
    bins = np.rint(3 * gaussian(rng, size))
    bins[:3] = 14000, -15000, 1100
    bins[centre + tones] = turned(tones, turn)
    (frame,) = read(content := nexmon_capture([(1, 0, 0, bins)], "43455c0"))
    assert_array_equal(frame["pilots"], channel(tones))
    assert warned(content) == ["narrow_frames"]


@pytest.mark.parametrize("centres", [(-96, -32), (-96, -32, 32, 96)])
def test_nexmon_takes_the_primary_copy_of_a_repeated_frame(centres, rng):
    bins = np.rint(3 * gaussian(rng, 256))
    for centre in centres:
        bins[centre + LEGACY] = channel(LEGACY) if centre == -32 else 2j * channel(LEGACY).conj()
    (frame,) = read(nexmon_capture([(1, 0, 0, bins)], "43455c0", chanspec=0xE12A))
    assert_array_equal(frame["pilots"], channel(LEGACY))


def test_nexmon_drops_the_status_word_and_still_finds_the_turn():
    bins = in_bins(HT40, turned(HT40), 128, is_rising=False)
    bins[:3] = 14000, -15000, 1100
    (frame,) = read(nexmon_capture([(1, 0, 0, bins)], "43455c0"))
    assert_array_equal(frame["pilots"], np.where(HT40 == 2, np.nan, channel(HT40)))


def test_no_fade_makes_a_wide_frame_narrow(rng):
    for _ in range(100):
        tones = vectors(312.5e3 * WIDE, rng.exponential(40e-9, 3)) @ gaussian(rng, 3)
        bins = in_bins(WIDE, 300 * tones / abs(tones).max(), 256, is_rising=False) + 8 * gaussian(rng, 256)
        assert read(nexmon_capture([(1, 0, 0, np.rint(bins))], "4339", chip_id=1))[0]["pilots"].shape == (1, 242)


@pytest.mark.parametrize("is_rising", [True, False])
@pytest.mark.parametrize(
    ("tones", "size", "fields", "standard"),
    [
        (LEGACY, 53, 1, "a"),
        (HT20, 57, 1, "n"),
        (HT20, 57, 2, "n"),
        (HT40, 117, 1, "n"),
        (HT40, 117, 2, "n"),
        (HE20, 245, 1, "ax"),
        (HT40, 128, 1, "n"),
        (HT40, 128, 2, "n"),
        (HE20, 256, 1, "ax"),
    ],
)
def test_esp32_c5_and_c6_with_values_scaled_to_four_digits(tones, size, fields, standard, is_rising):
    bins = in_bins(tones, 20 * turned(tones, 1j if tones is HT40 else 1), size, is_rising)
    (frame,) = read(esp32_line(np.tile(bins, fields), True))
    assert_array_equal(frame["pilots"], 20 * channel(tones))
    assert frame["layout"] == {"type": "wifi", "standard": standard, "bandwidth_hz": 40e6 if tones is HT40 else 20e6}


def test_esp32_two_narrow_fields_are_not_one_wide_one():
    line = esp32_line(np.r_[in_bins(LEGACY, channel(LEGACY), 64), in_bins(HT20, channel(HT20), 64)])
    assert_array_equal(read(line)[0]["pilots"], channel(LEGACY))


def test_esp32_twelve_bit_values_as_numbers_or_as_bytes(estimate):
    values = 15 * channel(np.arange(-26, 26, 2))[0]
    words = np.stack([values.imag, values.real], 1).ravel().astype(int) & 0xFFF
    as_bytes = np.append(words, 0).astype("<u2").view("i1").reshape(-1, 2) @ [1j, 1]
    for line in (esp32_line(values, True), esp32_line(as_bytes, True)):
        assert_allclose(estimate(read(line)[0] | {"num_paths": 2})["toa_s"][0], [60e-9, 210e-9], atol=3e-10)


def test_esp32_tells_of_a_line_wherever_it_is_cut():
    line = esp32_line(in_bins(LEGACY, channel(LEGACY), 64), True)
    log = f"type,role,mac,rssi,len,CSI_DATA\nI (512) wifi: state [0]\n{line}"
    assert warned(log) == []
    head, values = line.split("[")
    shorter = f"{head}[{','.join(values.split(',')[-106:])}"
    for damaged in (*(line[:at] for at in (3, 8, 11, 70, 200)), line[200:], shorter):
        for content in (log + damaged, damaged + line):
            assert (len(read(content)), warned(content)) == (1, ["part_of_file"])
