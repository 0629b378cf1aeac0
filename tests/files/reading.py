"""A file's bytes or text, through the readers."""

import pytest

from app.errors import RequestError
from app.files.hints import Hints
from app.files.reading import read_file
from app.settings import Limits


def _capture(content, name="capture", **hints):
    return read_file(content.encode() if isinstance(content, str) else content, name, Limits(), Hints(**hints))


def read(content, **hints):
    return _capture(content, **hints).requests


def warned(content, **hints):
    return [code for code, _ in _capture(content, **hints).notices]


def refusal(content, **hints):
    with pytest.raises(RequestError) as caught:
        read(content, **hints)
    return caught.value.message
