"""The route that reads the page's files."""

import base64
import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from app.models.examples import ESTIMATE
from tests.wire import pack

PILOTS = np.array(ESTIMATE["pilots"]["re"]) + 1j * np.array(ESTIMATE["pilots"]["im"])
MSGPACK_NUMPY = {b"nd": True, b"type": "<f8", b"kind": b"", b"shape": [16], b"data": np.ones(16).tobytes()}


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


def test_bad_base64_is_refused(http):
    assert http.post("/read", json={"data": "é!"}).json()["error"]["field"] == "data"
