"""The `chanest` command, and `python -m chanest`."""

import sys

from chanest.errors import ChanestError
from chanest.locating import check_app, prefer_our_app


def main() -> None:
    prefer_our_app()
    try:
        check_app()
    except ChanestError as error:
        sys.exit(f"Error: {error.message}")
    from app.cli.main import cli

    cli(prog_name="chanest")


if __name__ == "__main__":
    main()
