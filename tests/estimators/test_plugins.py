import json
import subprocess
import sys

import httpx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from websockets.sync.client import connect

from app.estimators.registry import DuplicateEstimatorError, load_registry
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
