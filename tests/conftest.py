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


def pytest_collection_modifyitems(items):
    """Start with the image, by far the longest test, so that the run does not end with one process idle."""
    items.sort(key=lambda item: item.path.name != "test_deployment.py")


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
