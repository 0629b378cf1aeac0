"""How a command fails: one line on standard error, and an exit status that is not 0."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from app.errors import RequestError


def fail(message: str, status: int = 1) -> NoReturn:
    typer.echo(f"Error: {' '.join(message.splitlines())}", err=True)
    raise typer.Exit(status)


@contextmanager
def failures_reported() -> Iterator[None]:
    """Turns a refused request, a file that cannot be used or a wrong CHANEST_* variable into `fail`."""
    from pydantic import ValidationError

    from app.settings import setting_fault

    try:
        yield
    except RequestError as error:
        fail(error.message)
    except BrokenPipeError:
        raise  # Typer ends quietly when a reader such as `head` has had enough.
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except ValidationError as error:  # Wire models raise RequestError, so this comes from the settings.
        fail(setting_fault(error))
