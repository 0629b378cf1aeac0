"""Two ways to build the Dockerfile and to run commands in the result."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Protocol

ROOT = Path(__file__).resolve().parents[2]


class Command(Protocol):
    def __call__(self, arguments: list[str], variables: dict[str, str], port: int | None = None) -> list[str]:
        """The host's command that runs these arguments in the image. A `port` is reached on the host's loopback."""


class Image(NamedTuple):
    config: dict[str, Any]  # As Docker has it.
    command: Command
    host: str  # For the service to bind.
    how: str


def _output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def has_docker() -> bool:
    return bool(shutil.which("docker")) and not subprocess.run(["docker", "info"], capture_output=True).returncode


def has_buildah() -> bool:
    return all(map(shutil.which, ("buildah", "mmdebstrap"))) and os.geteuid() == 0


def _settings(variables: dict[str, str]) -> list[str]:
    return [f"--env={name}={value}" for name, value in variables.items()]


@contextmanager
def by_docker() -> Iterator[Image]:
    """It stays, under the name that the Compose file uses."""
    subprocess.run(["docker", "build", "--tag", "chanest", ROOT], check=True)

    def command(arguments: list[str], variables: dict[str, str], port: int | None = None) -> list[str]:
        published = [f"--publish=127.0.0.1:{port}:{port}"] if port else []
        guards = ["--rm", "--read-only", "--tmpfs=/tmp", "--cap-drop=ALL"]
        return ["docker", "run", *guards, *published, *_settings(variables), "chanest", *arguments]

    yield Image(json.loads(_output("docker", "inspect", "chanest"))[0]["Config"], command, "0.0.0.0", "Docker")


def _stand_in() -> Path:
    """Debian 12 with its Python 3.11 and the pinned wheels, for a host that reaches no registry. It is cached."""
    backend = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    digest = hashlib.sha256((ROOT / "requirements.txt").read_bytes() + Path(__file__).read_bytes()).hexdigest()[:16]
    archive = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "chanest-image" / f"{digest}.tar"
    if archive.exists():
        return archive
    shutil.rmtree(archive.parent, ignore_errors=True)
    archive.parent.mkdir(parents=True)
    with TemporaryDirectory() as scratch:
        download = [sys.executable, "-m", "pip", "download", "--quiet", f"--dest={scratch}/wheels"]
        for wanted in (["--requirement", ROOT / "requirements.txt"], backend):
            subprocess.run([*download, "--python-version=3.11", "--only-binary=:all:", *wanted], check=True)
        draft, packages = archive.with_name("draft.tar"), "--include=python3-venv,python-is-python3"
        hook = f"--customize-hook=copy-in {scratch}/wheels /"
        subprocess.run(["mmdebstrap", "--quiet", "--variant=apt", packages, hook, "bookworm", draft], check=True)
    return draft.rename(archive)


@contextmanager
def by_buildah() -> Iterator[Image]:
    """In a scratch store, with no daemon and no privileges beyond chroot."""
    with TemporaryDirectory(prefix="chanest-image-") as store:
        Path(store).chmod(0o755)
        buildah = ["buildah", f"--root={store}/root", f"--runroot={store}/run", "--storage-driver=vfs"]
        base = _output(*buildah, "from", "scratch")
        _output(*buildah, "add", "--quiet", base, _stand_in(), "/")
        variables = {"PATH": "/usr/local/bin:/usr/bin:/bin", "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/wheels"}
        _output(*buildah, "config", *_settings(variables), base)
        _output(*buildah, "commit", "--quiet", "--rm", "--format=docker", base, "stand-in")
        options = ["--quiet", "--isolation=chroot", "--format=docker", "--pull-never", "--from=localhost/stand-in"]
        _output(*buildah, "build", *options, "--tag=chanest", ROOT)
        container = _output(*buildah, "from", "--pull-never", "localhost/chanest")

        def command(arguments: list[str], variables: dict[str, str], port: int | None = None) -> list[str]:
            return [*buildah, "run", "--isolation=chroot", *_settings(variables), container, "--", *arguments]

        config = json.loads(_output(*buildah, "inspect", "--type=image", "chanest"))["Docker"]["config"]
        yield Image(config, command, "127.0.0.1", "buildah, on a stand-in for the base image")
