"""Real processes on loopback."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile

import httpx

ROOT = Path(__file__).resolve().parents[1]
CHANEST = str(Path(sys.executable).with_name("chanest"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@dataclass
class Server:
    process: subprocess.Popen
    port: int
    log_path: Path

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def stream_url(self):
        return f"ws://127.0.0.1:{self.port}/stream"

    @property
    def log(self):
        return self.log_path.read_text()


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def is_healthy(url):
    try:
        return httpx.get(f"{url}/health", trust_env=False).status_code == 200
    except httpx.TransportError:
        return False


@contextmanager
def running(command, port, **popen):
    with NamedTemporaryFile() as log:
        server = Server(subprocess.Popen(command, stdout=log, stderr=log, **popen), port, Path(log.name))
        try:
            wait_for(lambda: server.process.poll() is not None or is_healthy(server.url), 180)
            assert server.process.poll() is None, server.log
            yield server
        finally:
            server.process.terminate()
            try:
                server.process.wait(20)
            except subprocess.TimeoutExpired:
                server.process.kill()
                server.process.wait()


def serving(*arguments, **variables):
    """`chanest serve` on a free port, with these extra environment variables."""
    port = free_port()
    return running([CHANEST, "serve", "--port", str(port), *arguments], port, env=os.environ | variables)
