"""Print the tables as Markdown."""

import argparse
from functools import partial
from importlib.util import find_spec

from threadpoolctl import threadpool_limits

from app.estimators.registry import load_registry
from app.runtime.warmup import warm_up
from benchmarks.markdown import print_table
from benchmarks.speed import cost, directions, in_process, memory, real_time, slots, transport

_TIME_AND_ERROR = "{median_ms:.3g} / {error_db:.1f}"
_PARTS = {
    "in-process": {
        "Median ms / error in dB, on the sparse channel": partial(in_process.table, "sparse", _TIME_AND_ERROR),
        "The same on TDLC300": partial(in_process.table, "TDLC300", _TIME_AND_ERROR),
        "Peak MB, on the sparse channel": partial(in_process.table, "sparse", "{peak_mb:.1f}"),
    },
    "slots": {"Median ms / error in dB / peak MB": slots.table},
    "real-time": {"Slots through the stream": real_time.table},
    "directions": {"With and without an array": directions.table},
    "transport": {"Round trips": transport.rows},
    "memory": {"Peak MB at the limits": memory.table},
    "cost": {"Expected time over measured time, on TDLC300": cost.table},
}

parser = argparse.ArgumentParser(prog="scripts/benchmark")
parser.add_argument("part", nargs="?", choices=list(_PARTS), help="only this part")
chosen = parser.parse_args().part
if not find_spec("sionna"):
    print("Sionna is not installed, so its rows are left out.\n")
warm_up(load_registry())
with threadpool_limits(1):
    for name in [chosen] if chosen else _PARTS:
        for title, table in _PARTS[name].items():
            print(f"## {title}\n")
            print_table(table())
