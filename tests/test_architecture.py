"""The rules of docs/architecture.md. Those on imports are in pyproject.toml."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from app.estimators.registry import load_registry
from tests.servers import ROOT


def lint_imports(folder):
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_imports_point_down():
    run = lint_imports(ROOT)
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("app/phy/layouts/dft.py", "import app.models.reply"),
        ("app/numerics/delay/grid.py", "import app.numerics.sparse.paths"),
        ("app/files/text.py", "import fastapi"),
        ("chanest/client.py", "import app.errors"),
    ],
)
def test_an_import_that_points_up_is_noticed(file, line, tmp_path):
    for name in ("app", "chanest"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / file).write_text(f"{(ROOT / file).read_text()}\n{line}\n")
    assert "BROKEN" in lint_imports(tmp_path).stdout


def test_only_the_estimators_know_each_other_by_name():
    def names_one(path):
        tree = ast.parse(path.read_text())
        return any(isinstance(node, ast.Constant) and node.value in names for node in ast.walk(tree))

    names = list(load_registry())
    folders = {path.parent.name for path in ROOT.glob("app/**/*.py") if names_one(path)}
    assert folders == {"estimators", "experiments"}  # The experiments ask for them as any user would.
