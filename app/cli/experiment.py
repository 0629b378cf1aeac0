"""`chanest experiment`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.cli.failure import failures_reported


class Name(StrEnum):
    A = "A"
    B = "B"
    C = "C"


def experiment(
    name: Annotated[Name, typer.Argument(case_sensitive=False, help="A: antennas. B: close paths. C: symbol errors.")],
    trials: Annotated[int, typer.Option(min=1, max=10_000, help="Draws of fading and noise at each point.")] = 400,
    seed: Annotated[int, typer.Option(min=0, max=2**32)] = 0,
    out: Annotated[Path, typer.Option(file_okay=False, help="Folder for the PNG and CSV files.")] = Path("results"),
) -> None:
    """Reproduce one of the paper's experiments."""
    from rich.console import Console
    from rich.progress import track

    from app.experiments.runner import EXPERIMENTS, measure, write_figures

    chosen = EXPERIMENTS[name]
    with failures_reported():
        out.mkdir(parents=True, exist_ok=True)
        cases = track(
            measure(chosen, trials, seed), f"Experiment {name}", len(chosen.cases), console=Console(stderr=True)
        )
        for path in write_figures(chosen, [point for case in cases for point in case], out):
            typer.echo(path)
