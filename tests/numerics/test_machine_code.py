"""Stale machine code must never run, wherever a kernel's sources lie."""

import os
import shutil
import subprocess
import sys

from tests.servers import ROOT

CALLER = """
from app.numerics.kernels.jit import kernel
from app.elsewhere.callee import value

@kernel
def answer():
    return value()
"""
CALLEE = """
from app.numerics.kernels.jit import inner
from app.elsewhere import constants

@inner
def value():
    return {} * constants.FACTOR
"""
PROGRAM = "from app.caller import answer; print(answer(), 'compiled' if answer.stats.cache_misses else 'loaded')"


def test_a_kernel_follows_what_it_imports_from_other_folders_and_nothing_else(tmp_path):
    def answer_after_writing(name, text):
        (tmp_path / "app" / name).write_text(text)
        variables = os.environ | {"CHANEST_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        run = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=variables, capture_output=True)
        assert run.returncode == 0, run.stderr
        return run.stdout.decode().strip()

    folder = shutil.copytree(ROOT / "app", tmp_path / "app") / "elsewhere"
    folder.mkdir()
    (folder / "constants.py").write_text("FACTOR = 2")
    (folder / "callee.py").write_text(CALLEE.format(3))
    assert answer_after_writing("caller.py", CALLER) == "6 compiled"
    assert answer_after_writing("elsewhere/unrelated.py", "FACTOR = 0") == "6 loaded"
    assert answer_after_writing("elsewhere/callee.py", CALLEE.format(5)) == "10 compiled"
    assert answer_after_writing("elsewhere/constants.py", "FACTOR = 7") == "35 compiled"
