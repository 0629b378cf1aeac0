import json
import subprocess
import sys

import httpx
import numpy as np
import pytest
from fastapi.testclient import TestClient
from numpy.testing import assert_allclose
from pydantic import model_validator
from websockets.sync.client import connect

from app.estimators import Estimate, Options, TrackingEstimator
from app.estimators.registry import DuplicateEstimatorError, load_registry
from app.main import create_app
from tests.servers import ROOT, serving

REQUEST = {
    "estimator": "Linear",
    "layout": {"type": "dft", "subcarrier_spacing_hz": 1e3, "start": 0, "step": 2},
    "pilots": {"re": [2, 4, 12], "im": [0, 0, 0]},
}


def declare(folder, name, target):
    metadata = folder / f"{name}-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[chanest.estimators]\n{name} = {target}\n")


def test_an_installed_plugin_works_on_every_route_beside_a_broken_one(tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-build-isolation", "--target"]
    subprocess.run([*pip, tmp_path, ROOT / "examples/plugin"], check=True)
    declare(tmp_path, "broken", "no_such_module:Estimator")
    with serving(PYTHONPATH=str(tmp_path)) as server, httpx.Client(base_url=server.url, trust_env=False) as http:
        replies = [http.post("/estimate", json=REQUEST).json()]
        replies += http.post("/estimate/batch", json={"requests": [REQUEST]}).json()["results"]
        with connect(server.stream_url, proxy=None) as stream:
            stream.send(json.dumps(REQUEST))
            replies.append(json.loads(stream.recv(30)))
        assert_allclose([reply["frequency_response"]["re"] for reply in replies], [[[2, 3, 4, 8, 12]]] * 3)

        smoothed = http.post("/estimate", json=REQUEST | {"options": {"smoothing": 3}}).json()
        assert_allclose(smoothed["frequency_response"]["re"][0][2], np.mean([2, 4, 12]))
        assert "'smoothing'" in http.post("/estimate", json=REQUEST | {"options": {"smooth": 3}}).text
        listed = {entry["name"]: entry for entry in http.get("/estimators").json()["estimators"]}
        assert "smoothing" in listed["linear"]["options"]["properties"]
        assert "no_such_module" in server.log


def test_a_duplicate_name_is_an_error(tmp_path, monkeypatch):
    declare(tmp_path, "twin", "app.estimators.lowpass:Lowpass")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(DuplicateEstimatorError, match="lowpass"):
        load_registry()


class TouchyOptions(Options):
    fault: str = ""
    tags: frozenset[str] = frozenset()

    @model_validator(mode="after")
    def check(self):
        if self.fault == "options":
            raise KeyError("a secret")
        return self


class Touchy(TrackingEstimator):
    name, description, options_model = "touchy", "Raises where it is told to.", TouchyOptions

    def estimate(self, observation, options):
        return Estimate(np.zeros((len(observation.samples), len(observation.output_subcarriers)), complex))

    def track(self, observation, options, memory):
        return self.estimate(observation, options), None

    def check_tracking(self, options):
        raise SystemExit("a secret")


class BornBroken(Touchy):
    name, warm_up_options = "born-broken", ({"fault": "options"},)


def test_a_plugin_that_raises_on_its_options_costs_one_request():
    registry = load_registry()
    registry.add(Touchy())
    faulty = {"estimator": "touchy", "options": {"fault": "options"}}
    scene = {"layout": REQUEST["layout"], "pilot_count": 3, "channel": {"type": "paths", "toa_s": 0, "powers_db": 0}}
    with TestClient(create_app(registry=registry)) as http, http.websocket_connect("/stream") as stream:
        replies = [
            http.post("/estimate/batch", json={"defaults": faulty, "requests": [REQUEST]}).json(),
            http.post("/estimate", json=REQUEST | faulty).json(),
            http.post("/simulate", json=scene | faulty).json(),
        ]
        for defaults in (faulty, {"estimator": "touchy", "track": True}):
            stream.send_json({"configure": defaults})
            replies.append(stream.receive_json())
        assert [reply["error"]["code"] for reply in replies] == ["estimator_failed"] * 5
        assert "secret" not in str(replies)

        (frame,) = http.post("/simulate", json=scene | faulty | {"options": {"tags": ["a"]}}).json()["frames"]
        assert http.post("/estimate", json=frame["request"]).json()["estimator"] == "touchy"


def test_a_plugin_that_raises_on_its_own_options_is_left_out(tmp_path, monkeypatch):
    declare(tmp_path, "born", f"{__name__}:BornBroken")
    declare(tmp_path, "touchy", f"{__name__}:Touchy")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(load_registry()) & {"touchy", "born-broken"} == {"touchy"}
