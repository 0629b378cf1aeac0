"""POST /read."""

import base64
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.models.examples import ESTIMATE
from benchmarks.fuzz_files import samples
from benchmarks.sample_files import table, written
from tests.wire import pack

PILOTS = np.array(ESTIMATE["pilots"]["re"]) + 1j * np.array(ESTIMATE["pilots"]["im"])
MSGPACK_NUMPY = {b"nd": True, b"type": "<f8", b"kind": b"", b"shape": [16], b"data": np.ones(16).tobytes()}
SWEEP = table("MHz,re,im", 2400 + 5 * np.arange(9), np.ones(9), np.arange(9)).encode()


def posted(http, content, **fields):
    return http.post("/read", json={"data": base64.b64encode(content).decode()} | fields).json()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.npy", written(np.save, PILOTS)),
        ("a.npz", written(np.savez, pilots=PILOTS, noise_variance=np.full(2, 1e-4, ">f8"))),
        ("b.msgpack", pack(ESTIMATE | {"reference": MSGPACK_NUMPY})),
        ("a.msgpack", pack(ESTIMATE | {"pilots": PILOTS, "reference": np.ones(16, complex)})),
    ],
    ids=["npy", "npz", "msgpack-numpy", "msgpack"],
)
def test_a_file_becomes_requests(http, name, content):
    reply = posted(http, content, name=name, layout=ESTIMATE["layout"], preview=True)
    assert_allclose(http.post("/estimate", json=reply["requests"][0]).json()["toa_s"][0], [130e-9, 570e-9], atol=1e-9)
    assert reply["preview"]["subcarriers"] == list(range(-24, 24, 3))
    assert_allclose(reply["preview"]["values"]["im"], PILOTS.imag)


def test_a_long_file_is_refused(http):
    reply = posted(http, written(np.save, np.tile(PILOTS, (1030, 1, 1))), axes="frames,antennas,pilots")
    assert "CHANEST_MAX_BATCH_FRAMES" in reply["error"]["message"]


def test_shared_fields_cannot_swell_the_reply(http):
    batch = {"defaults": {"options": {"x": "x" * 2**20}}, "requests": [ESTIMATE] * 100}
    assert posted(http, json.dumps(batch).encode())["error"]["code"] == "limit_exceeded"


def test_bad_base64_is_refused(http):
    assert http.post("/read", json={"data": "é!"}).json()["error"]["field"] == "data"


def test_a_sweep_comes_with_its_carrier(http):
    preview = posted(http, SWEEP, preview=True)["preview"]
    hz = preview["carrier_hz"] + np.multiply(preview["subcarriers"], preview["subcarrier_spacing_hz"])
    assert_allclose(hz, 2.4e9 + 5e6 * np.arange(9), rtol=1e-15)


def test_bins_in_fft_order_name_the_layouts_fields(http):
    content = "bin,re,im\n" + "".join(f"{place},1,0\n" for place in (*range(1, 27), *range(38, 64)))
    assert "`layout.indexing` fft and `layout.fft_size` 64" in posted(http, content.encode())["error"]["message"]


def test_messages_name_fields_and_not_flags(http):
    (warning,) = posted(http, SWEEP, frequency_unit="GHz")["warnings"]
    error = posted(http, SWEEP.replace(b"MHz", b"freq"))["error"]
    assert error["field"] == "frequency_unit"
    assert all("`frequency_unit`" in text and "--" not in text for text in (warning["message"], error["message"]))
    assert posted(http, b"k,re,im\n1,1,2\n2,3,4", layout={"spacing": 1})["error"]["field"] == "layout.spacing"


@pytest.mark.parametrize("suffix", [".dat", ".pcap", ".mat"])
def test_native_parsers_are_left_to_the_command(http, suffix):
    content = next(content for name, content, _ in samples() if name.endswith(suffix))
    assert "--requests" in posted(http, content, name="innocent.csv")["error"]["message"]
