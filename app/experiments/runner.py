"""Run an experiment's cases on every core, and write its figures."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

from app.experiments import antennas, separation, symbol_errors
from app.experiments.figures import write_csv, write_png
from app.experiments.setting import Experiment, Point, pipeline
from app.runtime.cores import usable_cores
from app.runtime.warmup import warm_up

EXPERIMENTS = {"A": antennas.EXPERIMENT, "B": separation.EXPERIMENT, "C": symbol_errors.EXPERIMENT}


def _one_blas_thread() -> None:
    threadpool_limits(1, "blas")


def measure(experiment: Experiment, trials: int, seed: int) -> Iterator[list[Point]]:
    """The points of each case in turn. They do not depend on the number of cores."""
    warm_up(pipeline().registry)  # Compile once, and not in every process.
    pool = ProcessPoolExecutor(min(usable_cores(), 8), get_context("spawn"), _one_blas_thread)
    try:
        for case in [pool.submit(experiment.measure, trials, seed, *case) for case in experiment.cases]:
            yield case.result()
    finally:
        pool.shutdown(cancel_futures=True)


def write_figures(experiment: Experiment, points: list[Point], folder: Path) -> Iterator[Path]:
    for name, axes in experiment.axes.items():
        own = [point for point in points if point.figure == name]
        for path, write in ((folder / f"{name}.png", write_png), (folder / f"{name}.csv", write_csv)):
            write(path, own, axes)
            yield path
