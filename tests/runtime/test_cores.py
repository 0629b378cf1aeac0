import os

import pytest

from app.runtime.cores import call_on_own_core

pytestmark = pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="Only Linux holds threads to cores.")


def allowed():
    return os.sched_getaffinity(0)


def test_each_lane_has_a_core_of_its_own_for_the_call():
    cores = allowed()
    seen = [call_on_own_core(allowed, lane, len(cores)) for lane in range(len(cores))]
    assert seen == [{core} for core in sorted(cores)]
    assert allowed() == cores


def test_a_failure_frees_the_thread():
    cores = allowed()
    with pytest.raises(ZeroDivisionError):
        call_on_own_core(lambda: 1 / 0, 0, len(cores))
    assert allowed() == cores


@pytest.mark.parametrize("more", [-1, 1])
def test_other_counts_of_lanes_are_left_to_the_system(more):
    assert call_on_own_core(allowed, 0, len(allowed()) + more) == allowed()
