"""Coded block errors in Sionna's uplink beside a neighbour: chanest against receivers that are told its covariance."""

from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

from app.runtime.heap import keep_freed_memory
from benchmarks.accuracy.block_errors import TITLES, WITHOUT_SIONNA, Case, curve_of, rows_of
from benchmarks.accuracy.setting import Run
from benchmarks.markdown import Rows

_SLOTS = 80
_SNRS_DB = (0.0, 20.0)  # The range that is searched.
_RECEIVERS = {
    "perfect": "Perfect channel and covariance",
    "chanest": "chanest",
    "lmmse": "Sionna LMMSE, true covariance",
}


class NeighbourCase(NamedTuple):
    own: Case  # The neighbour has the same profile and Doppler.
    power_db: float  # Against one layer.
    blocks: int  # The lowest so many.
    told_share: float  # Of the neighbour's power, what Sionna's estimator does best to count as noise.

    def __str__(self) -> str:
        return f"{self.own}; a neighbour at {self.power_db:.0f} dB on {self.blocks} blocks"


CASES = (
    NeighbourCase(Case("16-QAM", "C", 300e-9, 100, (0, 2)), 0, 16, 0.1),
    NeighbourCase(Case("16-QAM", "A", 30e-9, 100, (0, 1)), 10, 8, 1.0),
)


def table(run: Run, cases: tuple[NeighbourCase, ...] = CASES) -> Rows:
    if not find_spec("sionna"):
        yield [WITHOUT_SIONNA]
        return
    from benchmarks.accuracy.neighbour_link import NeighbourLink

    yield ["Case", "Receiver", *TITLES]
    keep_freed_memory()
    for case in cases:
        link = NeighbourLink(case, run.frames(_SLOTS), run.rng(*str(case).encode()))
        hints_db = link.hardness_db()
        curves = [curve_of(partial(link.is_decoded, name), hints_db, *_SNRS_DB) for name in _RECEIVERS]
        yield from rows_of(str(case), dict(zip(_RECEIVERS.values(), curves, strict=True)), run.rng())
