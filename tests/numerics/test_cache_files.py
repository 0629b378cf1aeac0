"""Whatever has happened to a kernel's files, it gives the right value."""

import errno
import os

import pytest

from app.numerics.kernels import jit


def halved(value):
    return value / 2


@pytest.fixture
def started_anew(tmp_path, monkeypatch):
    """The kernel as a new process would have it."""
    for name in ("CACHE_FOLDER", "CHOSEN_FOLDER"):
        monkeypatch.setattr(jit, name, tmp_path)
    monkeypatch.setattr(jit, "_kernels_files", [])
    return lambda: jit.kernel(halved)


DAMAGES = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "holed": lambda content: content[:-200] + bytes(100) + content[-100:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES.values(), ids=DAMAGES)
def test_a_damaged_file_is_compiled_and_saved_again(started_anew, tmp_path, suffix, damage):
    started_anew()(1.0)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for is_loaded in (False, True):
        kernel = started_anew()
        assert (kernel(3.0), bool(kernel.stats.cache_hits)) == (1.5, is_loaded)


def test_a_full_disk_is_told_and_leaves_no_code_under_another_signature(started_anew, tmp_path, monkeypatch):
    def replace_no_code(source, target, replace=os.replace):
        if target.endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    started_anew()(1.0)
    assert jit.why_unsaved() is None
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(os, "replace", replace_no_code)
    assert [started_anew()(3j) for _ in range(2)] == [1.5j, 1.5j]
    assert jit.why_unsaved() == "No space left on device"
