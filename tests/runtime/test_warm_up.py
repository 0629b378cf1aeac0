import os
import subprocess
import sys

import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from app.cli.main import cli
from app.estimators.lowpass import Lowpass
from app.main import create_app
from app.numerics.kernels.cache_folder import CACHE_FOLDER
from app.runtime.warmup import WarmUpError
from tests.servers import ROOT

SCRIPT = """
import gc
from contextlib import suppress
import numba, numpy as np
from app.pipeline.batch import finish_block, prepare_batch
from app.estimators.registry import load_registry
from app.pipeline import Pipeline
from app.runtime.warmup import warm_up
from benchmarks.faults import FAULTS, Case
from tests.channels import *

@numba.njit
def control(value):
    return value

control(1)
warm_up(load_registry())
gc.unfreeze()  # Frozen objects are not listed.
for kernel in [found for found in gc.get_objects() if isinstance(found, numba.core.registry.CPUDispatcher)]:
    kernel._compile_for_args = lambda *_, name=kernel.__name__: print("late:", name)
rng, pipeline = np.random.default_rng(0), Pipeline()
tail_s = np.arange(300) * 5e-9
for comb in (PAPER, LTE, WIDE, Comb(np.arange(1500)[::-1], 1e5, (0, 4e-6))):
    count = len(comb.hz)
    for fields in (
        {}, {"num_paths": 0}, {"num_paths": 2, "noise_variance": 1}, {"output": {"subcarriers": []}},
        {"reference": gaussian(rng, count)}, {"pilots": gaussian(rng, count, 3).T}, {"pilots": gaussian(rng, count)},
        {"pilots": comb.pilots(tail_s, gaussian(rng, 2, 300) * np.exp(-tail_s / 2e-7), 0.01, rng)},
    ):
        for name in pipeline.registry:
            pipeline.estimate(comb.request(DELAYS_S, GAINS, 0.01, rng, estimator=name) | fields)
        for options in ({"refine": False}, {"method": "prony", "cadzow_iterations": 1}):
            pipeline.estimate(comb.request(DELAYS_S, GAINS, 0.01, rng, options=options) | fields)
        for block in prepare_batch(pipeline, {"requests": [comb.request(DELAYS_S, GAINS, 0.01, rng) | fields] * 2}):
            finish_block(pipeline, block, 10)
for fault in FAULTS.values():
    for name in pipeline.registry:
        pipeline.estimate(fault[0](Case.sound(rng)).request | {"estimator": name})
for comb in (PAPER, WIDE):
    series = pipeline.configure({"configure": {"track": True, "estimator": "auto"}})
    for frame in range(12):
        pipeline.estimate(comb.request(DELAYS_S * (1 + frame / 1000), GAINS, 0.01, rng), series)
print("done")
with suppress(TypeError):  # The control: a kernel that the warm-up never met with this type must be noticed.
    control("text")
"""


def test_no_request_meets_the_compiler():
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout == "done\nlate: control\n", run.stderr


COLD_START = """
import gc, shutil, sys, numba
from fastapi.testclient import TestClient
from app.numerics.kernels.cache_folder import CACHE_FOLDER

# Leave out the probe and one file's kernels. The test of the image starts from nothing, which takes a minute.
shutil.copytree(sys.argv[1], CACHE_FOLDER, ignore=shutil.ignore_patterns("jit.*", "summary.*"), dirs_exist_ok=True)
from app.main import app

with TestClient(app):
    gc.unfreeze()
    kernels = [found for found in gc.get_objects() if isinstance(found, numba.core.registry.CPUDispatcher)]
    print([kernel.__name__ for kernel in kernels if kernel.stats.cache_misses])
    print(sum(bool(kernel.stats.cache_hits) for kernel in kernels))
"""


def test_a_first_start_leaves_the_compiling_to_a_child(tmp_path):
    # A cache that cannot be made is the harder case: the child must fill this process's scratch folder.
    (tmp_path / "file").touch()
    variables = os.environ | {"CHANEST_CACHE_DIR": str(tmp_path / "file" / "cache")}
    command = [sys.executable, "-c", COLD_START, CACHE_FOLDER]
    run = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    compiled, loaded = run.stdout.splitlines()
    assert compiled == "['_probe']", run.stderr
    assert int(loaded) > 0


def test_a_failed_warm_up_is_never_ready(monkeypatch):
    monkeypatch.setattr(Lowpass, "estimate", lambda *_: 1 / 0)
    with pytest.raises(WarmUpError, match="lowpass"), TestClient(create_app()):
        pass
    result = CliRunner().invoke(cli, ["compile"])
    assert (result.exit_code, result.stdout) == (3, "")
    assert "lowpass" in result.stderr


def test_compile_fails_if_it_cannot_save(monkeypatch):
    monkeypatch.setattr("app.runtime.warmup.warm_up", lambda _: None)
    assert CliRunner().invoke(cli, ["compile"]).exit_code == 0
    monkeypatch.setattr("app.numerics.kernels.jit.CACHE_FOLDER", None)
    result = CliRunner().invoke(cli, ["compile"])
    assert result.exit_code == 1
    assert "CHANEST_CACHE_DIR" in result.stderr
