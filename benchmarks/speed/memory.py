"""The memory that a request claims, which the budget counts, beside what it takes."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context

from threadpoolctl import threadpool_limits

from app.estimators.registry import load_registry
from app.in_process import Backend
from app.numerics.kernels.claims import with_claims_to
from app.runtime.heap import map_large_blocks
from app.runtime.warmup import warm_up
from benchmarks.limits import AT_THE_LIMITS, Request
from benchmarks.markdown import Rows
from benchmarks.memory import peak_mb


def _start() -> None:
    map_large_blocks()
    threadpool_limits(1, "blas")
    warm_up(load_registry())


def _claimed_and_taken_mb(route: str, request: Request) -> tuple[float, float]:
    claims = [0]
    taken_mb = peak_mb(partial(with_claims_to, lambda size, _: claims.append(size), Backend().post, route, request))
    return max(claims) / 2**20, taken_mb


@contextmanager
def meter() -> Iterator[Callable[[str, Request], tuple[float, float]]]:
    """A function from a route and a request to the MB that it claims, and the MB that it holds at its peak.

    It works in a new process. In a heap with holes, freed arrays stay resident while new ones touch other pages, so
    the figure would depend on what ran before.
    """
    with ProcessPoolExecutor(1, get_context("spawn"), _start) as process:
        yield lambda route, request: process.submit(_claimed_and_taken_mb, route, request).result()


def table() -> Rows:
    names = list(load_registry())
    yield ["", "Claimed MB", *names]
    with meter() as measure:
        for name, (route, make) in AT_THE_LIMITS.items():
            request = make()
            each = [{"estimator": each} for each in names] if route in ("/estimate", "/estimate/slot") else [{}]
            claimed, taken = zip(*(measure(route, request | fields) for fields in each), strict=True)
            yield [name, f"{max(claimed):.0f}", *(f"{mb:.0f}" for mb in taken), *[""] * (len(names) - len(taken))]
