import os

import numpy as np
import pytest
from fastapi.testclient import TestClient
from hypothesis import settings
from threadpoolctl import threadpool_limits

from app.estimators.registry import load_registry
from app.main import create_app
from app.pipeline import Pipeline
from app.runtime.warmup import warm_up
from tests.servers import serving

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# BLAS threads spin while they wait, and would take the other test process's core. The variable is for children.
threadpool_limits(1, "blas")
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a process and its fixtures, and the page's tests one browser.

    Those that start processes go first: they are long, and the run should not end with one process idle.
    """
    for item in items:
        item.add_marker(pytest.mark.xdist_group("web" if item.path.parent.name == "web" else item.path.stem))
    items.sort(key=lambda item: item.path.parent.name not in ("api", "client", "deploy", "runtime", "web"))


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    warm_up(load_registry())


@pytest.fixture
def rng():
    return np.random.default_rng(20261221)


@pytest.fixture(scope="session")
def estimate():
    return Pipeline().estimate


@pytest.fixture(scope="session")
def http():
    with TestClient(create_app()) as client:
        yield client


@pytest.fixture(scope="session")
def server():
    with serving() as started:
        yield started
