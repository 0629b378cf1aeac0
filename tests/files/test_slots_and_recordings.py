"""Resource grids and time samples, through the command."""

import csv
import json
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from app.errors import RequestError
from app.files.hints import Hints, Reading
from app.files.recordings.opening import Sampling, open_recording
from app.phy.synchronisation.matching import match
from app.settings import Limits
from benchmarks.sample_files import written
from tests.channels import codes, gaussian
from tests.cli.command import run
from tests.files.on_air import recording, slot_start_s
from tests.files.reading import read, refusal
from tests.phy.signals.grids import reference_of, spread_out
from tests.scenes import CRS, PUSCH, SRS, Scene, Sender

DELAYS_S, CARRIER_HZ = [0, 6e-7], 3.54321e9
ONE, TWO = {0: [[1]], 6e-7: [[0.5j]]}, {0: [[1, 0.7j], [0.6, -1]], 6e-7: [[0.5j, 0.3], [-0.4, 0.4j]]}
SPREAD = PUSCH | {"transform_precoding": True}
EXTENDED = PUSCH | {"subcarrier_spacing_hz": 60e3, "cyclic_prefix": "extended", "dmrs_symbols": [2, 9]}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flags_of(signal):
    params = [f"--param={name}={json.dumps(value)}" for name, value in signal.items() if name != "type"]
    return ["--signal", signal["type"], *params]


def replies_to(name, signal, *flags):
    result = run(name, *flags_of(signal), "--json", *flags)
    assert result.exit_code == 0, result.stderr
    return (reply := json.loads(result.stdout)).get("results", [reply])


def save_sigmf(samples, rate_hz, carrier_hz=CARRIER_HZ):
    fields = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz, "core:num_channels": len(samples)}
    captures = [{"core:sample_start": 0, "core:frequency": carrier_hz}]
    Path("air.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    samples.T.astype("<c8").tofile("air.sigmf-data")
    return "air.sigmf-meta"


def times_s(signal, first, slots, rate_hz, wait=300):
    start_s = slot_start_s(signal, first)
    return start_s + np.arange(-wait, round((slot_start_s(signal, first + slots) - start_s) * rate_hz) + wait) / rate_hz


def test_a_grid_in_either_order_and_of_many_slots(rng):
    grids = np.array([Scene(rng, PUSCH, blocks=4).grid for _ in range(3)])
    for content in (grids, grids.T, np.concatenate(grids, axis=1).T):
        slots = read(written(savemat, {"rxGrid": content}), signal=PUSCH | {"slot": 18})
        assert_array_equal([slot["grid"] for slot in slots], grids)
        assert [slot["signal"]["slot"] for slot in slots] == [18, 19, 0]
    assert_array_equal(read(written(np.save, grids[0, 0].T), signal=PUSCH)[0]["grid"], grids[0, :1])
    assert "both" in refusal(written(np.save, np.ones((24, 14, 48), complex)), signal=PUSCH)
    assert "neither" in refusal(written(np.save, grids[0, ..., :47]), signal=PUSCH)
    swapped = read(written(np.save, grids[0].swapaxes(0, 1)), signal=PUSCH, axes="symbols,antennas,subcarriers")
    assert_array_equal(swapped[0]["grid"], grids[0])


def test_a_slot_is_printed_saved_drawn_and_passed_on(rng, http, server):
    signal = PUSCH | {"ports": [0, 1]}
    np.save("grid.npy", (scene := Scene(rng, signal, Sender(offset_hz=150), noise=1e-5)).grid)
    flags = ["grid.npy", *flags_of(signal), "--modulation", "qpsk"]
    assert "150.0" in run(*flags, "--out", "a.csv", "--plot", "a.svg", "--requests", "a.json").stdout
    rows = [
        row for row in csv.DictReader(Path("a.csv").read_text().splitlines()) if row["antenna"] == row["layer"] == "1"
    ]
    assert_allclose([float(row["toa_s"]) for row in rows], Sender.delays_s, atol=1e-9)
    assert "EVM" in Path("a.svg").read_text()
    assert run("a.json", "--out", "a.npz", "--url", server.url).exit_code == 0
    assert scene.error(dict(np.load("a.npz"))) < 1e-5
    (posted,) = http.post("/estimate/batch", content=Path("a.json").read_bytes()).json()["results"]
    assert_allclose(posted["toa_s"], [Sender.delays_s] * 2, atol=1e-9)


@pytest.mark.parametrize(
    ("signal", "blocks", "rate_hz", "paths", "offset_hz"),
    [
        (PUSCH | {"ports": [0, 1]}, 12, 7.68e6, TWO, 41e3),
        (PUSCH | {"type": "nr-pdsch", "subcarrier_spacing_hz": 15e3, "dmrs_symbols": [3]}, 16, 3.84e6, ONE, -7.4e3),
        (PUSCH | {"allocated_resource_blocks": list(range(9, 15))}, 16, 7e6, ONE, 900),
        (SPREAD, 12, 7.68e6, ONE, -3e3),
        (EXTENDED, 8, 7.68e6, ONE, 20e3),
        (SRS | {"hopping": "group"}, 12, 7.68e6, ONE, 2e3),
        (CRS | {"ports": [0, 1]}, 15, 3.84e6, TWO, -33e3),
        (CRS, 6, 2e6, ONE, 500),
    ],
    ids=["pusch", "one-symbol", "part-resampled", "spread", "extended", "srs", "lte", "lte-resampled"],
)
def test_every_slot_is_found_with_its_start_offset_and_paths(rng, signal, blocks, rate_hz, paths, offset_hz):
    field = "subframe" if "subframe" in signal else "slot"
    slots = range(signal[field] - 2, signal[field] + 2)
    times = times_s(signal, slots[0], len(slots), rate_hz)
    samples = recording(rng, signal, blocks, slots, times, paths, offset_hz, CARRIER_HZ)
    flags = ["--resource-blocks", blocks, "--estimator", "scs-fri", "--num-paths", 2]
    replies = replies_to(save_sigmf(samples, rate_hz), signal, *flags)
    first = signal[field] if signal is SPREAD else slots[0]  # Its pilots are the same in every slot.
    assert [reply["slot"] for reply in replies] == list(range(first, first + len(slots)))
    for slot, reply in zip(slots, replies, strict=True):
        late_s = times[0] + reply["start_sample"] / rate_hz - slot_start_s(signal, slot)
        assert abs(late_s) < 0.5 / (12 * blocks * signal.get("subcarrier_spacing_hz", 15e3))
        assert_allclose(np.add(reply["toa_s"], late_s), [DELAYS_S] * len(paths[0]), atol=0.05 / rate_hz)
        assert_allclose(reply["frequency_offset_hz"], offset_hz, atol=60 if signal.get("dmrs_symbols") == [3] else 5)
        sizes = np.hypot(reply["amplitudes"]["re"], reply["amplitudes"]["im"])
        assert_allclose(sizes, abs(np.array(list(paths.values()))).T, atol=0.05)
        assert not codes(reply) & {"offset_mismatch", "reference_mismatch"}


@pytest.fixture
def slot_on_air(rng):
    return recording(rng, PUSCH, 8, [5], times_s(PUSCH, 5, 1, 3.84e6, wait=777), ONE, 1500, CARRIER_HZ)


def test_every_container_of_samples(slot_on_air):
    save_sigmf(slot_on_air, 3.84e6)
    with tarfile.open("air.sigmf", "w") as archive:
        for name in ("air.sigmf-data", "air.sigmf-meta"):
            archive.add(name, f"air/{name}")
    pairs = np.stack([slot_on_air[0].real, slot_on_air[0].imag], 1)
    Path("air.cfile").write_bytes(pairs.astype("<f4").tobytes() + b"\1")
    (5000 * pairs).round().astype(">i2").tofile("air.bin")
    (30 * pairs + 127.5).round().astype("u1").tofile("air.cu8")
    savemat("air.mat", {"rxWaveform": slot_on_air.T})
    told = ["--sample-rate-hz", 3.84e6, "--carrier-hz", CARRIER_HZ]
    cases = {"air.sigmf-data": [], "air.sigmf": [], "air.bin": [*told, "--sample-format", "ci16_be"]}
    for name, flags in (cases | dict.fromkeys(("air.cfile", "air.cu8", "air.mat"), told)).items():
        (reply,) = replies_to(name, PUSCH, "--resource-blocks", 8, "--modulation", "qpsk", *flags)
        assert (reply["start_sample"], round(reply["frequency_offset_hz"][0], -1)) == (777, 1500), name
        assert reply["evm_db"][0] < -25


@pytest.mark.parametrize(
    ("dataset", "data_name", "others"),
    [
        (None, "x-data.sigmf-data", ["._x-data.sigmf-meta", "._x-data.sigmf-data", "notes-data", "README"]),
        ("raw.bin", "raw.bin", []),
        ("raw.bin", "x-data.sigmf-data", []),
    ],
)
def test_sigmf_with_other_members_or_a_named_dataset(dataset, data_name, others, rng):
    meta = json.loads(Path(save_sigmf(samples := gaussian(rng, 1, 50), 3.84e6)).read_text())
    meta["global"] |= {"core:dataset": dataset} if dataset else {}
    (folder := Path("x-data")).mkdir()
    (folder / "x-data.sigmf-meta").write_text(json.dumps(meta))
    Path("air.sigmf-data").rename(folder / data_name)
    for name in others:
        (folder / name).write_bytes(bytes(16))
    with tarfile.open("x-data.sigmf", "w") as archive:
        archive.add(folder)
    for path in (Path("x-data.sigmf"), folder / "x-data.sigmf-meta"):
        opened = open_recording(path, Sampling(), Reading(Hints(), Limits()))
        assert_allclose(opened.read(0, opened.count), samples, rtol=1e-6)


def test_a_sample_format_makes_nothing_else_pass_for_samples(rng):
    samples, sampling = gaussian(rng, 1, 50), Sampling(1e6, "ci16_le")
    for encoding in ("ascii", "utf-16"):
        np.savetxt("air.txt", samples.T.view(float), header="I Q", encoding=encoding)
        with pytest.raises(RequestError, match="is text"):
            open_recording(Path("air.txt"), sampling, Reading(Hints(), Limits()))
    np.save("air.npy", samples)
    opened = open_recording(Path("air.npy"), sampling, reading := Reading(Hints(), Limits()))
    assert_array_equal(opened.read(0, opened.count), samples)
    assert [notice.code for notice in reading.notices] == ["flag_unused"]


def test_what_is_missing_or_wrong_is_named(slot_on_air):
    name, blocks = save_sigmf(slot_on_air, 3.84e6), ["--resource-blocks", 8]
    slot_on_air.astype("<c8").tofile("air.cf32")
    slot_on_air.conj().astype("<c8").tofile("swapped.cf32")
    told = [*flags_of(PUSCH), *blocks, "--sample-rate-hz", 3.84e6]
    for arguments, cause in [
        ([name], "--signal"),
        ([name, *flags_of(PUSCH), "--resource-blocks", 20], "--resource-blocks"),
        ([name, *flags_of(PUSCH | {"scrambling_id": 90}), *blocks], "scrambling_id"),
        ([name, *flags_of(PUSCH | {"slot": 4}), *blocks], "no whole slot 4"),
        ([name, *flags_of(PUSCH), *blocks, "--frame", 1], "0 to 0"),
        (["air.cf32", *flags_of(PUSCH), *blocks], "--sample-rate-hz"),
        (["air.cf32", *told], "--carrier-hz"),
        (["air.cf32", *told, "--sample-format", "rf32_le"], "complex"),
        (["swapped.cf32", *told, "--carrier-hz", 0], "swapped"),
    ]:
        result = run(*arguments)
        assert (result.exit_code, cause in result.stderr) == (1, True), result.stderr
    (reply,) = replies_to(name, PUSCH, *blocks, "--carrier-hz", CARRIER_HZ + 1200)
    assert codes(reply) >= {"file_overridden", "offset_mismatch"}


def test_empty_slots_a_drifting_clock_a_break_and_a_repeated_slot(rng):
    slots = [4, 5, 8, 9, 17, 18, 25, 26]
    times = slot_start_s(PUSCH, 4) + np.arange(-100, 46_000) / 3.84e6 * (1 + 1e-4)
    first = recording(rng, PUSCH, 8, slots, times, ONE, noise=0.01)
    second = recording(rng, PUSCH, 8, [0, 1, 2], times_s(PUSCH, 0, 3, 3.84e6, 555), ONE, noise=0.01, labels=[5, 5, 5])
    replies = replies_to(save_sigmf(np.c_[first, second], 3.84e6, 0), PUSCH, "--resource-blocks", 8)
    assert [reply["slot"] for reply in replies] == [4, 5, 8, 9, 17, 18, 5, 6, 5, 5, 5]
    expected = [100 + 1920 * (slot - 4) / (1 + 1e-4) for slot in slots] + [
        len(times) + 555 + 1920 * n for n in range(3)
    ]
    assert_allclose(
        [each["start_sample"] + 3.84e6 * each["first_arrival_s"][0] for each in replies], expected, atol=0.3
    )
    assert "15 slots between" in replies[0]["warnings"][0]["message"]


def test_a_long_recording_is_never_held_whole(slot_on_air):
    save_sigmf(slot_on_air, 3.84e6)
    with Path("air.sigmf-data").open("r+b") as file:
        file.seek(8 * 2_000_000)
        file.write(slot_on_air.astype("<c8").tobytes())
    tracemalloc.start()
    replies = replies_to("air.sigmf-meta", PUSCH, "--resource-blocks", 8, "--max-offset-hz", 5e3)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [reply["start_sample"] for reply in replies] == [777, 2_000_777]
    assert peak_bytes < 8e6


def test_too_many_slots_keep_their_paths_and_the_first_is_still_drawn(slot_on_air, monkeypatch):
    monkeypatch.setenv("CHANEST_MAX_OUTPUT_VALUES", "3000")
    name = save_sigmf(np.tile(slot_on_air, 6), 3.84e6)
    result = run(name, *flags_of(PUSCH), "--resource-blocks", 8, "--out", "a.npz", "--plot", "a.svg")
    assert "responses_left_out" in result.stderr
    assert (np.load("a.npz")["frequency_response"].size, "equalised" in np.load("a.npz")) == (0, False)
    assert_array_equal(np.load("a.npz")["start_sample"], 777 + slot_on_air.size * np.arange(6))
    assert "Symbol 13" in Path("a.svg").read_text()


def test_no_other_slot_of_a_wide_carrier_passes_for_the_one_sought(rng):
    signal = PUSCH | {"ports": [0, 1]}
    gains, references = gaussian(rng, 4, 2), [reference_of(signal | {"slot": slot}, 273) for slot in range(20)]
    for slot, sent in enumerate(references):
        grid = np.einsum("ap,psn->asn", gains, spread_out(sent))
        found = [own for own, each in enumerate(references[:4]) if match(grid, each, 4096, 288).is_beyond(1e-9)]
        assert found == [slot][: slot < 4]


@pytest.mark.parametrize(("signal", "blocks"), [(SRS, 12), (SPREAD, 12), (CRS, 25)], ids=["srs", "spread", "lte"])
def test_no_repeat_of_the_pilots_in_time_or_frequency_is_taken_for_them(rng, signal, blocks):
    number, rate_hz = signal.get("slot") or signal["subframe"], 7.68e6
    for _ in range(8):
        paths = {delay_s: gaussian(rng, 1, 1) for delay_s in (0, *rng.uniform(0, 1.5e-6, 2))}
        offset_hz, times = rng.uniform(-45e3, 45e3), times_s(signal, number, 1, rate_hz) + rng.uniform() / rate_hz
        samples = recording(rng, signal, blocks, [number], times, paths, offset_hz, noise=0.003) + 3  # With DC.
        (reply,) = replies_to(save_sigmf(samples, rate_hz, 0), signal, "--resource-blocks", blocks)
        assert abs(reply["frequency_offset_hz"][0] - offset_hz) < 100
        assert 297 < reply["start_sample"] < 313
