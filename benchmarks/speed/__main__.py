"""Print the tables as Markdown."""

import argparse
from importlib.util import find_spec

from threadpoolctl import threadpool_limits

from app.estimators.registry import load_registry
from app.runtime.warmup import warm_up
from benchmarks.speed import in_process, transport

_PARTS = {"in-process": in_process.rows, "transport": transport.rows}

parser = argparse.ArgumentParser(prog="scripts/benchmark")
parser.add_argument("part", nargs="?", choices=list(_PARTS), help="only this table")
chosen = parser.parse_args().part
if not find_spec("sionna"):
    print("Sionna is not installed, so its rows are left out.\n")
warm_up(load_registry())
with threadpool_limits(1):
    for name in [chosen] if chosen else _PARTS:
        for index, row in enumerate(_PARTS[name]()):
            print("|", " | ".join(row), "|" + ("" if index else "\n|" + " --- |" * len(row)), flush=True)
        print()
