"""The memory that a request claims, which the budget counts, beside what it takes."""

from functools import partial

from app.estimators.registry import load_registry
from app.in_process import Door
from app.numerics.kernels.claims import with_claims_to
from benchmarks.limits import AT_THE_LIMITS, Request
from benchmarks.markdown import Rows
from benchmarks.memory import peak_mb


def claimed_and_taken_mb(door: Door, route: str, request: Request) -> tuple[float, float]:
    claims = [0]
    taken_mb = peak_mb(partial(with_claims_to, lambda size, _: claims.append(size), door.post, route, request))
    return max(claims) / 2**20, taken_mb


def table() -> Rows:
    door, names = Door(), list(load_registry())
    yield ["", "Claimed MB", *names]
    for name, (route, make) in AT_THE_LIMITS.items():
        request = make()
        each = [{"estimator": each} for each in names] if route in ("/estimate", "/estimate/slot") else [{}]
        claimed, taken = zip(*(claimed_and_taken_mb(door, route, request | fields) for fields in each), strict=True)
        yield [name, f"{max(claimed):.0f}", *(f"{mb:.0f}" for mb in taken), *[""] * (len(names) - len(taken))]
