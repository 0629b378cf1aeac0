"""Output files: checked before the work, and written whole or not at all."""

import os
import secrets
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from app.errors import RequestError


def check_output(flag: str, path: Path, suffixes: Iterable[str], source: Path) -> None:
    if path.exists() and path.samefile(source):
        raise RequestError(None, f"{flag} is the input file. Choose another name.")
    if path.suffix.lower() not in suffixes:
        raise RequestError(None, f"{flag} is {path}, but should end in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise RequestError(None, f"{flag} is {path}, which is a folder.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise RequestError(None, f"{flag} is {path}, but its folder does not exist or cannot be written to.")


def write_all(contents: dict[Path, bytes]) -> None:
    """No file takes its name until all are on the disk."""
    drafts = {path: path.with_name(f".chanest-{secrets.token_hex(8)}") for path in contents}
    with ExitStack() as stack:
        for path, draft in drafts.items():
            stack.callback(draft.unlink, missing_ok=True)
            try:
                draft.write_bytes(contents[path])
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from None
        for path, draft in drafts.items():
            draft.replace(path)
