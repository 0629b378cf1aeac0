from typer.testing import CliRunner

from app.cli.main import cli


def run(*arguments):
    return CliRunner().invoke(cli, ["estimate", *map(str, arguments)], catch_exceptions=False)
