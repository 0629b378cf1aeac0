"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, and answer as the compiled ones do."""

import os
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

import chanest
from app.estimators.registry import load_registry
from tests.servers import ROOT
from tests.wire import pack, unpack

SCRIPT = """
import sys
from fastapi.testclient import TestClient
from app.main import create_app
from app.numerics.kernels.linalg import loaded_inverse

assert type(loaded_inverse).__name__ == "function"
with TestClient(create_app()) as http:
    reply = http.post("/estimate/batch", content=sys.stdin.buffer.read())
open(sys.argv[1], "wb", buffering=0).write(reply.content)
"""
LAYOUT = {"type": "dft", "subcarrier_spacing_hz": 312.5e3, "start": -16, "count": 32}
SIGNAL = {"type": "nr-pusch", "subcarrier_spacing_hz": 30e3, "slot": 3, "dmrs_symbols": [2, 11], "scrambling_id": 17}
SCENE = {"channel": {"type": "paths", "toa_s": [2e-7, 11e-7], "powers_db": [0, -3]}, "antennas": 2, "snr_db": 30}
COMPARED = ("num_paths", "toa_s", "amplitudes", "frequency_response", "error_variance", "noise_variance")


def test_the_service_starts_and_gives_the_compiled_results(http, tmp_path):
    frame = chanest.simulate(layout=LAYOUT, **SCENE).frames[0].request
    slot = chanest.simulate(signal=SIGNAL | {"ports": [0, 1]}, resource_blocks=4, **SCENE).frames[0].request
    spur = frame | {"pilots": frame["pilots"] + 8 * (np.arange(32) == 11)}
    flat = frame | {"pilots": np.ones(32, complex)}  # With no noise, kernels divide by zero.
    requests = [each | {"estimator": name} for each in (frame, spur) for name in load_registry()]
    body = pack({"requests": [*requests, slot, flat]})

    command, variables = [sys.executable, "-c", SCRIPT, tmp_path / "reply"], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    child = subprocess.run(command, cwd=ROOT, env=variables, input=body, capture_output=True)
    log = (child.stdout + child.stderr).decode()
    assert child.returncode == 0, log
    assert not any(word in log for word in ("Traceback", "RuntimeWarning", "compiling")), log

    compiled = unpack(http.post("/estimate/batch", content=body).content)["results"]
    assert "outlier_pilots" in [warning["code"] for warning in compiled[len(requests) // 2]["warnings"]]
    for new, old in zip(unpack((tmp_path / "reply").read_bytes())["results"], compiled, strict=True):
        assert [each["code"] for each in new["warnings"]] == [each["code"] for each in old["warnings"]]
        for name in COMPARED:
            rounding = 1e-7 * np.nanmax(abs(old[name]), initial=0) + 1e-14
            assert_allclose(new[name], old[name], rtol=0, atol=rounding, err_msg=name, strict=True)
