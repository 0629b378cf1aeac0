"""What only the calls in process must do. test_client.py runs what they share with the client."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import chanest
from app.numerics.kernels.cache_folder import CACHE_FOLDER
from tests.channels import DELAYS_S, GAINS, PAPER
from tests.servers import CHANEST, ROOT

PILOTS = PAPER.pilots(DELAYS_S, GAINS)
CHANNEL = {"type": "paths", "toa_s": DELAYS_S, "powers_db": [0, -3, -6]}

HOST = """
import gc, logging, os, signal, sys, threading, warnings
import numba, numpy as np, scipy.linalg, threadpoolctl

def state():
    loggers = logging.getLogger(), logging.getLogger("chanest")
    return (
        dict(os.environ), gc.get_freeze_count(), gc.isenabled(), gc.get_threshold(), sys.getswitchinterval(),
        [(list(logger.handlers), logger.level, logger.propagate) for logger in loggers], list(sys.path),
        {name: repr(value) for name, value in vars(numba.config).items() if name.isupper()}, np.geterr(),
        {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}, threading.active_count(),
        signal.getsignal(signal.SIGINT), np.random.get_state()[1].tolist(),
    )

sys.addaudithook(lambda event, details: event == "ctypes.dlsym" and details[1] == "mallopt" and print("mallopt"))
before = state()
import chanest
assert "app" not in sys.modules
for _ in range(2):
    print(chanest.estimate(np.exp(-2j * np.pi * 1e5 * np.arange(32) * 1e-6), layout=LAYOUT).toa_s.round(12).tolist())
assert state() == before
assert not {"fastapi", "uvicorn", "matplotlib"} & set(sys.modules)
""".replace("LAYOUT", str({"type": "dft", "subcarrier_spacing_hz": 1e5, "start": 0}))


def run(*command, folder=ROOT, **variables):
    return subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True, timeout=300)


def test_a_first_call_compiles_says_so_and_leaves_its_host_as_it_was(tmp_path):
    # The search is left to compile: the limit on work is checked right after it, and must not count that time.
    shutil.copytree(CACHE_FOLDER, tmp_path, ignore=shutil.ignore_patterns("paths.*"), dirs_exist_ok=True)
    variables = {"CHANEST_CACHE_DIR": str(tmp_path), "CHANEST_MAX_WORK_S": "0.2", "OPENBLAS_NUM_THREADS": "2"}
    cold, warm = (run(sys.executable, "-c", HOST, **variables) for _ in "12")
    assert (cold.returncode, cold.stdout) == (0, "[[1e-06]]\n" * 2), cold.stderr
    assert (cold.stderr.count("\n"), "compiling" in cold.stderr) == (1, True)
    assert (warm.returncode, warm.stdout, warm.stderr) == (0, cold.stdout, "")


def kinds(value):
    if isinstance(value, dict | list):
        return {key: kinds(item) for key, item in (value.items() if isinstance(value, dict) else enumerate(value))}
    return (value.dtype, value.shape) if isinstance(value, np.ndarray) else type(value)


def test_every_call_gives_what_the_service_gives(server, rng):
    frames = [PAPER.pilots(DELAYS_S, GAINS, 0.1, rng) for _ in range(4)]

    def results(calls):
        found = [
            calls.estimate(frames[0], **PAPER.settings, id=3, estimator="auto", output={"precision": "single"}),
            *calls.batch(frames, **PAPER.settings),
            *calls.stream(frames, track=True, **PAPER.settings),
            calls.simulate(channel=CHANNEL, snr_db=10, frames=2, **PAPER.settings),
            calls.bounds(layout=PAPER.settings["layout"], toa_s=DELAYS_S, powers_db=[0] * 3, antennas=2, snr_db=0),
        ]
        return [result.as_dict() | {"compute_s": 0} for result in found]

    with chanest.Client(server.url) as client:
        here, there = results(chanest), results(client)
    assert kinds(here) == kinds(there)
    np.testing.assert_equal(here, there)


def test_the_callers_arrays_are_left_alone_and_threads_may_call_at_once():
    frames = [n * PILOTS for n in range(1, 41)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda frame: chanest.estimate(frame, **PAPER.settings), frames))
    for n, (frame, result) in enumerate(zip(frames, results, strict=True), 1):
        assert frame.flags.writeable
        np.testing.assert_array_equal(frame, n * PILOTS)
        np.testing.assert_allclose(result.amplitudes, n * GAINS, rtol=1e-5)


def test_a_limit_can_be_changed_without_a_restart(monkeypatch):
    for value, code in (("1", "limit_exceeded"), ("many", "invalid_request")):
        monkeypatch.setenv("CHANEST_MAX_ANTENNAS", value)
        with pytest.raises(chanest.ChanestError, match=f"{code}: .*CHANEST_MAX_ANTENNAS"):
            chanest.estimate(PILOTS, **PAPER.settings)
    monkeypatch.setenv("CHANEST_MAX_ANTENNAS", "2")
    assert chanest.estimate(PILOTS, **PAPER.settings).num_paths.tolist() == [3, 3]


@pytest.mark.parametrize("own", ["app.py", "app/__init__.py"])
@pytest.mark.parametrize("first", ["", "import app", "import sys, types; sys.modules['app'] = types.ModuleType('app')"])
def test_a_host_with_its_own_app_is_sent_to_the_client(tmp_path, own, first):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("print('ran')")
    done = run(sys.executable, "-c", f"{first}\nimport chanest; chanest.estimate([1, 1], layout={{}})", folder=tmp_path)
    assert done.stdout == "ran\n" * (first == "import app")
    assert "ChanestError: unavailable: This program has its own module named 'app'" in done.stderr
    assert "use chanest.Client" in done.stderr


@pytest.mark.parametrize("command", [[CHANEST], [sys.executable, "-m", "chanest"]])
def test_the_command_works_beside_another_app(tmp_path, command):
    (tmp_path / "app.py").write_text("raise SystemExit('the wrong app')")
    beside = {"folder": tmp_path, "PYTHONPATH": str(tmp_path)}
    assert run(*command, "--version", **beside).stdout == f"chanest {chanest.__version__}\n"
    assert "129.9" in run(*command, "estimate", ROOT / "examples/request.json", **beside).stdout
