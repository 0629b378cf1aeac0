import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.channels import DELAYS_S, GAINS, PAPER
from tests.servers import ROOT
from tests.wire import MSGPACK, dumps, pack, unpack

REQUEST = PAPER.request(DELAYS_S, GAINS, id="slot-17")
PILOTS = {"pilots": REQUEST["pilots"]}
LAYOUT = REQUEST["layout"]
WALSH = {"type": "wht", "size": 64, "chip_rate_hz": 1e6}


def test_both_encodings_give_the_planted_channel(http):
    text = http.post("/estimate", content=dumps(REQUEST)).json()
    binary = unpack(http.post("/estimate", content=pack(REQUEST), headers=MSGPACK).content)
    assert text["id"] == binary["id"] == "slot-17"
    assert_allclose([text["toa_s"], binary["toa_s"]], [[DELAYS_S] * 2] * 2, atol=1e-13)
    assert_allclose(text["frequency_response"]["im"], PAPER.response(DELAYS_S, GAINS).imag, atol=1e-6)
    assert_allclose(binary["frequency_response"], PAPER.response(DELAYS_S, GAINS), atol=1e-6)


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("*/*", "application/msgpack"),
        ("application/json", "application/json"),
        ("application/json;q=0.2, application/x-msgpack", "application/msgpack"),
        ("application/json, application/msgpack; q=0", "application/json"),
    ],
)
def test_the_reply_follows_accept(http, accept, expected):
    reply = http.post("/estimate", content=pack(REQUEST), headers={"accept": accept})
    assert reply.headers["content-type"] == expected


def test_the_output_can_be_single_or_left_out(http):
    def response(output):
        return unpack(http.post("/estimate", content=pack(REQUEST | {"output": output})).content)["frequency_response"]

    assert response({"subcarriers": []}).shape == (2, 0)
    assert response({"precision": "single"}).dtype == np.complex64
    assert response({"subcarriers": {"start": -255, "count": 511}}).shape == (2, 511)


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"num_path": 2}, "num_path", "'num_paths'"),
        ({"num_paths": 40}, "num_paths", "at most 31"),
        ({"num_paths": 2.5}, "num_paths", "integer"),
        ({"num_paths": True}, "num_paths", "integer"),
        ({"estimator": "scs-fry"}, "estimator", "'scs-fri'"),
        ({"options": {"metod": "prony"}}, "options.metod", "'method'"),
        ({"options": {"method": "music"}}, "options.method", "'esprit' or 'prony'"),
        ({"layout": None}, "layout", "required"),
        ({"layout": {"type": "dtf"}}, "layout.type", "'dft'"),
        ({"layout": LAYOUT | {"subcarrier_spacing_hz": "1 kHz"}}, "layout.subcarrier_spacing_hz", "number"),
        ({"layout": LAYOUT | {"subcarriers": [0.5] * 63}}, "layout.subcarriers", "integers"),
        ({"layout": LAYOUT | {"subcarriers": [7] * 63}}, "layout.subcarriers", "7 is repeated"),
        ({"layout": LAYOUT | {"start": 0}}, "layout.subcarriers", "together"),
        ({"layout": LAYOUT | {"indexing": "fft", "fft_size": 512}}, "layout.subcarriers", "0 to 511"),
        ({"layout": WALSH}, "pilots", "power of two"),
        ({"layout": WALSH | {"codes": [1, 2]}}, "layout.codes", "n..2n-1"),
        ({"pilots": REQUEST["pilots"].T}, "pilots", "transpose"),
        ({"pilots": REQUEST["pilots"][:, :60]}, "pilots", "has 63"),
        ({"pilots": REQUEST["pilots"].real}, "pilots", "imaginary parts"),
        ({"pilots": REQUEST["pilots"] + np.inf}, "pilots", "infinite"),
        ({"pilots": [[[1, "two"]]]}, "pilots", "'two'"),
        ({"reference": np.r_[0, np.ones(62)]}, "reference", "zero for pilot 0"),
        ({"noise_variance": [1, 2, 3]}, "noise_variance", "2 antennas"),
        ({"delay_window_s": [0, 1600]}, "delay_window_s", "wide"),
        ({"delay_window_s": [1e-6, 0]}, "delay_window_s", "earliest first"),
        ({"output": {"subcarriers": {"start": 0}}}, "output.subcarriers.count", "required"),
    ],
)
def test_a_wrong_request_is_named(http, change, field, words):
    reply = http.post("/estimate", content=dumps(REQUEST | change))
    error = reply.json()["error"]
    assert (reply.status_code, reply.json()["id"], error["code"]) == (422, "slot-17", "invalid_request")
    assert error["field"] == field
    assert words in error["message"]


@pytest.mark.parametrize(
    ("method", "path", "content_type", "status"),
    [
        ("POST", "/estimate", "", 400),
        ("POST", "/estimate", "text/csv", 415),
        ("GET", "/estimate", "", 405),
        ("GET", "/x", "", 404),
    ],
)
def test_every_refusal_has_the_one_shape(http, method, path, content_type, status):
    reply = http.request(method, path, content="{", headers={"content-type": content_type})
    assert reply.status_code == status
    assert reply.json()["error"].keys() == {"code", "field", "message"}


def test_a_batch_keeps_its_order_and_a_bad_frame_costs_itself(http):
    defaults = PAPER.settings | {"options": {"refine": False}, "num_paths": 3}
    frames = [PILOTS | {"id": index} for index in range(9)]
    frames[2] |= {"num_paths": 60}
    frames[4] |= {"estimator": "lowpass"}
    frames[6] = "no frame"
    results = unpack(http.post("/estimate/batch", content=pack({"defaults": defaults, "requests": frames})).content)[
        "results"
    ]
    assert [result["id"] for result in results] == [0, 1, 2, 3, 4, 5, None, 7, 8]
    assert [index for index, result in enumerate(results) if "error" in result] == [2, 6]
    assert_allclose(results[8]["toa_s"][0], DELAYS_S, atol=1e-13)
    assert http.post("/estimate/batch", json={"requests": []}).json() == {"results": []}


def test_a_stream_answers_in_order_and_in_kind(http):
    with http.websocket_connect("/stream") as stream:
        stream.send_text(dumps({"configure": PAPER.settings}))
        stream.send_text('{"configure": {"estimator": "nothing"}}')
        stream.send_bytes(b"\xc1")
        stream.send_bytes(pack(PILOTS | {"id": 1}))
        stream.send_text('{"configure": {}}')
        stream.send_text(dumps(PILOTS | {"id": 2}))
        assert stream.receive_json() == {"configured": True}
        assert stream.receive_json()["error"]["field"] == "estimator"
        assert unpack(stream.receive_bytes())["error"]["code"] == "undecodable"
        assert_allclose(unpack(stream.receive_bytes())["toa_s"][0], DELAYS_S, atol=1e-13)
        assert stream.receive_json() == {"configured": True}
        assert stream.receive_json()["error"]["field"] == "layout"


def test_the_examples_in_the_schema_work(http):
    paths = http.get("/openapi.json").json()["paths"]
    for path in (path for path in paths if "post" in paths[path]):
        example = paths[path]["post"]["requestBody"]["content"]["application/json"]["example"]
        reply = http.post(path, json=example)
        assert reply.status_code == 200
        assert '"error"' not in reply.text


def test_the_shipped_request_has_paths_at_130_and_570_ns(http):
    request = json.loads((ROOT / "examples/request.json").read_text())
    assert_allclose(http.post("/estimate", json=request).json()["toa_s"], [[130e-9, 570e-9]] * 2, atol=0.2e-9)
