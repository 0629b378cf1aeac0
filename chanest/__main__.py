"""The `chanest` command, and `python -m chanest`."""

import io
import sys

from chanest.errors import ChanestError
from chanest.locating import check_app, prefer_our_app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # A legacy code page lacks signs such as é and ±.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="replace")
    prefer_our_app()
    try:
        check_app()
    except ChanestError as error:
        sys.exit(f"Error: {error.message}")
    from app.cli.main import cli

    cli(prog_name="chanest")


if __name__ == "__main__":
    main()
