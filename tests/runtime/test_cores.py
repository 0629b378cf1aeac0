import os

import pytest

from app.runtime.cores import call_on_own_core, usable_cores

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


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu,cpuacct/pods/a/cpu.cfs_quota_us": "400000", "cpu,cpuacct/pods/a/cpu.cfs_period_us": "100000"}, 4),
        ({"slice/cpu.max": "200000 100000", "slice/b/cpu.max": "max 100000", "other/cpu.max": "1 100000"}, 2),
    ],
)
def test_a_quota_of_either_version_of_control_groups_counts(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16))
    groups = {"proc/self/cgroup": "5:memory:/other\n4:cpu,cpuacct:/pods/a\n0::/slice/b"}
    for name, text in (groups | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_cores(tmp_path) == cores
