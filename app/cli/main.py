"""The entry point."""

from typing import Annotated

import typer

import chanest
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


def _print_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"chanest {chanest.__version__}")
        raise typer.Exit


@cli.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Channel estimation: path delays, amplitudes, Cramér-Rao bounds and the frequency response."""
