"""Build the image, and hold it to what docs/deployment.md says of it."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from subprocess import run

import numpy as np

import chanest
from benchmarks.image.engines import Image, by_buildah, by_docker, has_buildah, has_docker
from benchmarks.service import Running, free_port, running

_DELAYS_S = [130e-9, 570e-9]
_COMPILING = "is compiling its numerical kernels"


def check(is_true: object, claim: str, log: str = "") -> None:
    print("ok    " if is_true else "FAILED", claim, flush=True)
    if not is_true:
        sys.exit(log or 1)


def _on_port(command: list[str], port: int) -> list[str]:
    return [argument.replace("8000", str(port)) for argument in command]


@contextmanager
def _serving(image: Image, *arguments: str, **variables: str) -> Iterator[Running]:
    port = free_port()
    serve = [each.replace("0.0.0.0", image.host) for each in _on_port(image.config["Cmd"], port)]
    # Compose passes empty settings where none are given.
    variables |= {"CHANEST_API_KEY": "", "CHANEST_ALLOWED_ORIGINS": ""}
    with running(image.command([*serve, *arguments], variables, port), port) as service:
        yield service


def _finds_the_paths(service: Running) -> bool:
    layout = {"type": "dft", "subcarrier_spacing_hz": 312_500, "start": -24, "step": 3}
    pilots = np.exp(-2j * np.pi * 312_500 * np.outer(np.arange(-24, 24, 3), _DELAYS_S)) @ [1, 0.5j]
    with chanest.Client(service.url, api_key="") as client:
        results = [client.estimate(pilots, layout=layout, estimator="auto"), *client.stream([pilots], layout=layout)]
    return all(np.allclose(result.toa_s, _DELAYS_S, rtol=0, atol=1e-11) for result in results)


def _try(image: Image) -> None:
    def inside(*arguments: str) -> tuple[int, str]:
        result = run(image.command(list(arguments), {}), capture_output=True, text=True)
        return result.returncode, result.stdout.strip()

    check(inside("id", "-u") == (0, "10001"), "It runs as user 10001.")
    check(inside("touch", "cache/written")[0], "It cannot write to its cache.")
    target = "from numba.core.registry import cpu_target as t; print(t.target_context.codegen().magic_tuple()[1:])"
    check(inside("python", "-c", target)[1] == "('generic', '')", "Its kernels are keyed to no processor of a host.")

    health_check = image.config["Healthcheck"]["Test"][1:]
    check(inside(*_on_port(health_check, free_port()))[0], "Its health check fails while nothing serves.")
    start_s = time.perf_counter()
    with _serving(image, NUMBA_DEBUG_CACHE="1") as service:
        is_warm = "[cache] data loaded" in service.log and "[cache] data saved" not in service.log
        check(is_warm, f"It starts without compiling, in {time.perf_counter() - start_s:.0f} s.", service.log)
        check(_finds_the_paths(service), "It finds two paths, over HTTP and on a stream.")
        probe = [sys.executable, *_on_port(health_check[1:], service.port)]
        check(not run(probe).returncode, "Its health check passes.")

    start_s, other = time.perf_counter(), "x86-64-v2" if inside("uname", "-m")[1] == "x86_64" else "cortex-a53"
    with _serving(image, "--workers=2", NUMBA_CPU_NAME=other) as service:
        while service.log.count("Ready, with") < 2 and time.perf_counter() < start_s + 300:
            time.sleep(0.2)
        claim = f"As {other}, two workers compile once between them, in {time.perf_counter() - start_s:.0f} s."
        check(service.log.count(_COMPILING) == 1 and _finds_the_paths(service), claim, service.log)


def main() -> None:
    if not (has_docker() or has_buildah()):
        sys.exit("This needs a Docker engine, or else root and Debian's buildah and mmdebstrap.")
    start_s = time.perf_counter()
    with by_docker() if has_docker() else by_buildah() as image:
        print(f"Built with {image.how}, in {time.perf_counter() - start_s:.0f} s.", flush=True)
        _try(image)


if __name__ == "__main__":
    main()
