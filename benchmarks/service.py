"""Services of our own, on loopback."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import httpx
import psutil

CHANEST = str(Path(sys.executable).with_name("chanest"))
_LONGEST_START_S = 300
# Made once: httpx would load its certificates at every poll, and take half a core from the service that starts.
_TLS = httpx.create_ssl_context()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@dataclass
class Running:
    process: subprocess.Popen[bytes]
    port: int
    log_path: Path

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    @property
    def stream_url(self) -> str:
        return f"ws://127.0.0.1:{self.port}/stream"

    @property
    def log(self) -> str:
        return self.log_path.read_text()


def is_healthy(url: str) -> bool:
    try:
        return httpx.get(f"{url}/health", trust_env=False, verify=_TLS).status_code == 200
    except httpx.TransportError:
        return False


@contextmanager
def running(command: list[str], port: int, **popen: Any) -> Iterator[Running]:
    with NamedTemporaryFile() as log:
        service = Running(subprocess.Popen(command, stdout=log, stderr=log, **popen), port, Path(log.name))
        try:
            latest_s = time.monotonic() + _LONGEST_START_S
            while not is_healthy(service.url):
                if service.process.poll() is not None or time.monotonic() > latest_s:
                    raise RuntimeError(f"The service did not start:\n{service.log}")
                time.sleep(0.05)
            yield service
        finally:
            _stop(service.process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """With its children, to which a wrapper such as buildah may not pass the signal."""
    with suppress(psutil.NoSuchProcess):
        family = [own := psutil.Process(process.pid), *own.children(recursive=True)] if process.poll() is None else []
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.terminate()
        for member in psutil.wait_procs(family, 20)[1]:
            member.kill()
    process.wait()


def serving(*arguments: str, **variables: str) -> AbstractContextManager[Running]:
    """`chanest serve` on a free port, with these extra environment variables."""
    port = free_port()
    return running([CHANEST, "serve", "--port", str(port), *arguments], port, env=os.environ | variables)
