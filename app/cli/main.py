"""The entry point."""

import typer

from app.cli.estimate import estimate
from app.cli.experiment import experiment
from app.cli.serve import compile_kernels, serve
from app.cli.simulate import simulate

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
cli.command()(estimate)
cli.command()(serve)
cli.command("compile")(compile_kernels)
cli.command()(simulate)
cli.command()(experiment)


@cli.callback()
def _about() -> None:
    """Channel estimation: path delays, amplitudes, Cramér-Rao bounds and the frequency response."""
