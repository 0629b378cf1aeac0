"""How long /health takes, from a process of its own, so that a busy client does not delay the clock."""

import http.client
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_PAUSE_S, _MOST_PROBES = 0.01, 30_000


@contextmanager
def health_watched(port: int, beside: str) -> Iterator[None]:
    probe = subprocess.Popen([sys.executable, "-m", __name__, str(port)], stdout=subprocess.PIPE, text=True)
    assert probe.stdout is not None
    probe.stdout.readline()
    try:
        yield
    finally:
        probe.terminate()
    median, tail, worst = np.percentile([float(line) for line in probe.communicate()[0].split()], [50, 99, 100])
    print(f"/health beside {beside}: median {median:.0f} ms, 99 % {tail:.0f}, worst {worst:.0f}.", flush=True)


if __name__ == "__main__":
    for _ in range(_MOST_PROBES):
        start_s, connection = time.perf_counter(), http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]))
        connection.request("GET", "/health")
        connection.getresponse().read()
        print(f"{1e3 * (time.perf_counter() - start_s):.1f}", flush=True)
        connection.close()
        time.sleep(_PAUSE_S)
