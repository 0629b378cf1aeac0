"""Both distributions, built and installed as users would, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement

import chanest
from tests.programs import require
from tests.servers import ROOT

PIP = [sys.executable, "-m", "pip", "--quiet"]
ESTIMATE = ".estimate([1] * 56, layout={'type': 'wifi'}).num_paths"


def run(*command, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The sources as they are now, committed or not."""
    folder, git = tmp_path_factory.mktemp("repository"), require("git")
    for name in ("app", "chanest", "client"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    for command in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit --no-gpg-sign -m all"):
        run(git, *command.split(), folder=folder)
    return folder


def test_the_client_alone_is_small_and_reaches_a_service(repository, server, tmp_path):
    run(sys.executable, "-m", "venv", "venv", folder=tmp_path)
    python, url = tmp_path / "venv/bin/python", f"git+{repository.as_uri()}#subdirectory=client"
    run(python, "-m", "pip", "install", "--quiet", url, folder=tmp_path)
    assert sum(path.lstat().st_size for path in (tmp_path / "venv").rglob("*")) < 130e6
    program = f"""
import chanest, importlib.util
print([importlib.util.find_spec(name) for name in ("app", "numba", "scipy")])
with chanest.Client("{server.url}") as client:
    print(client{ESTIMATE}, next(client.stream([[1] * 56], layout={{"type": "wifi"}})).num_paths)
try:
    chanest{ESTIMATE}
except chanest.ChanestError as error:
    print(error)
"""
    missing, orders, refusal = run(python, "-c", program, folder=tmp_path).splitlines()
    assert (missing, orders) == ("[None, None, None]", "[1] [1]")
    assert refusal.startswith("unavailable: Only chanest-client is installed")


def test_wheels_from_sdists_hold_their_packages_and_one_version(repository, tmp_path):
    for source in (repository, repository / "client"):
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source, folder=tmp_path)
    for name, packages in (("chanest", ("app", "chanest")), ("chanest_client", ("chanest",))):
        with zipfile.ZipFile(tmp_path / f"{name}-{chanest.__version__}-py3-none-any.whl") as wheel:
            held = {path for path in wheel.namelist() if ".dist-info/" not in path}
        files = (path for package in packages for path in (ROOT / package).rglob("*") if path.is_file())
        assert held == {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}


def test_the_whole_installs_by_git_url(repository, tmp_path):
    flags = ["--no-deps", "--no-compile", "--no-build-isolation", "--target", "site"]
    run(*PIP, "install", *flags, f"git+{repository.as_uri()}", folder=tmp_path)
    variables = {"folder": tmp_path, "PYTHONPATH": str(tmp_path / "site")}
    assert run(tmp_path / "site/bin/chanest", "--version", **variables) == f"chanest {chanest.__version__}\n"
    program = "import chanest; chanest.simulate(layout={'type': 'wifi'}, channel={'type': 'profile', 'name': 'EPA'}, "
    program += "frames=1); import app; print(app.__file__)"
    assert run(sys.executable, "-c", program, **variables).startswith(str(tmp_path / "site"))


def dependencies_of(folder):
    listed = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["dependencies"]
    return {each.name: each.specifier for each in map(Requirement, listed)}


def test_the_whole_depends_on_all_that_the_client_does():
    whole = dependencies_of(ROOT)
    for name, allowed in dependencies_of(ROOT / "client").items():
        (oldest,) = (clause.version for clause in whole[name] if clause.operator == ">=")
        assert oldest in allowed, name


@pytest.mark.parametrize("lock", ["requirements.txt", "requirements-dev.txt"])
def test_the_lock_pins_every_dependency_within_its_bounds(lock):
    text = (ROOT / lock).read_text()
    for name, allowed in dependencies_of(ROOT).items():
        versions = re.findall(rf"^{name}==(\S+)", text, re.MULTILINE)
        assert versions, name
        assert all(version in allowed for version in versions), name
    assert "://" not in text  # It must install from any index.
