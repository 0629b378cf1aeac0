"""Print the tables of docs/accuracy.md, as Markdown."""

import argparse
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from app.estimators.registry import load_registry
from app.runtime.warmup import warm_up
from benchmarks.accuracy import (
    block_errors,
    block_errors_neighbour,
    captures,
    delays,
    directions,
    hardware,
    leaderboard,
    mechanisms,
    profiles,
    slots,
    tracking,
)
from benchmarks.accuracy.setting import Run
from benchmarks.accuracy.sweep import table as sweep
from benchmarks.markdown import print_table

TABLES = {
    "delays": delays.against_the_bound,
    "false-paths": delays.false_paths,
    "profiles": profiles.table,
    "tracking": tracking.table,
    "slots": slots.table,
    "directions": directions.against_the_bound,
    "array-gain": directions.gains,
    "array-paper": directions.the_papers_scene,
    "faults": hardware.table,
    "first-arrival": hardware.first_arrivals,
    **hardware.RADIO_TABLES,
    "mechanisms": mechanisms.table,
    "sweep": sweep.table,
}
ON_REQUEST = {"block-errors": block_errors.table, "leaderboard": leaderboard.table}  # They need Sionna, and are slow.
ON_REQUEST["neighbour"] = block_errors_neighbour.table

parser = argparse.ArgumentParser(prog="scripts/accuracy", description=__doc__)
names = f"any of {', '.join(TABLES)}, which are the default; {', '.join(ON_REQUEST)}; captures"
parser.add_argument("tables", nargs="*", metavar="TABLE", help=names)
parser.add_argument("--captures", type=Path, metavar="FOLDER", help="of .npz files; docs/accuracy.md has their format")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--quick", action="store_true", help="a tenth of the frames")
arguments = parser.parse_args()
if arguments.seed < 0:
    parser.error("--seed cannot be negative")
if arguments.captures:
    try:
        TABLES["captures"] = partial(captures.table, captures.load_folder(arguments.captures))
    except ValueError as error:
        parser.error(str(error))
for name in set(arguments.tables) - set(TABLES | ON_REQUEST):
    parser.error(f"{name} needs --captures" if name == "captures" else f"there is no table named {name!r}")

warm_up(load_registry())
with threadpool_limits(1):
    for name in arguments.tables or TABLES:
        print(f"## {name}\n")
        print_table((TABLES | ON_REQUEST)[name](Run(arguments.seed, 0.1 if arguments.quick else 1.0)))
if not arguments.tables and not arguments.captures:
    print("Name a folder with --captures for the table of real channels.")
