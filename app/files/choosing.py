"""Which of a file's arrays holds the measurement, and which describe it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError, quoted
from app.files.hints import Reading
from app.files.nesting import with_members
from app.files.stored import Stored, Variables

_USUAL_NAMES = ("pilots", "response", "grid")


class Choice(NamedTuple):
    stored: Stored
    beside: Variables  # Those that describe it, by their own names in lower case.


def choose(variables: Variables, reading: Reading, is_description: Callable[[str], bool]) -> Choice:
    """Structs and cells are unpacked only if the measurement is not at the top level."""
    wanted = reading.hints.variable
    if wanted is None:
        is_on_top = bool(_likeliest(variables, is_description))
    else:
        is_on_top = wanted in variables and not variables[wanted].members
    variables = variables if is_on_top else with_members(variables)
    name = _name(variables, wanted, is_description)
    if not usable(name, variables[name], reading).size:
        raise RequestError("variable", f"{quoted(name)} is empty.")
    # The nearest comes last and so prevails: of `run.H`, `run.subcarriers` before `subcarriers`.
    paths = sorted((path for path in variables if path != name and name.startswith(_parent(path))), key=_parent)
    beside = {_own(path): variables[path] for path in paths if is_description(_own(path)) and variables[path].size}
    return Choice(variables[name], beside)


def usable(name: str, stored: Stored, reading: Reading) -> Stored:
    if not stored.is_numeric:
        message = f"{quoted(name)} is not an array of numbers. Text, tables and pickled objects are not read."
        raise RequestError("variable", message)
    reading.check_unpacked(stored.size_bytes)
    return stored


def loaded(name: str, stored: Stored, reading: Reading) -> NDArray[Any]:
    """Without axes of length one. What differs between the cells of a stack is [frames, values]."""
    values = usable(name, stored, reading).load()
    if stored.is_stack and (values != values[0]).any():
        return values.reshape(len(values), -1)
    return np.squeeze(values[0] if stored.is_stack else values)


def _parent(path: str) -> str:
    return path[: path.rfind(".") + 1]


def _own(path: str) -> str:
    return path.rpartition(".")[2].lower()


def _likeliest(variables: Variables, is_description: Callable[[str], bool]) -> list[str]:
    # An array named `f` lists frequencies, unless it is complex.
    others = {name: each for name, each in variables.items() if _own(name) == "f" or not is_description(_own(name))}
    return [name for name, stored in others.items() if _own(name) in _USUAL_NAMES and not stored.members] or [
        name for name, stored in others.items() if stored.kind == "c" and stored.size > 1
    ]


def _name(variables: Variables, wanted: str | None, is_description: Callable[[str], bool]) -> str:
    among = variables
    if wanted is not None:
        path = wanted.strip("/").replace("/", ".")
        if (name := wanted if wanted in variables else path) in variables:
            return name
        among = {name: each for name, each in variables.items() if f".{path}." in f".{name}."}
        if not among:
            raise RequestError("variable", f"--variable is {quoted(wanted)}, but {_listing(variables)}.")
    others = [name for name in among if not is_description(_own(name))]
    found = _likeliest(among, is_description) or [name for name in others if among[name].size > 2] or others
    if len(found) != 1:
        raise RequestError("variable", f"Name the pilots with --variable: {_listing(among)}.")
    return found[0]


def _listing(variables: Variables) -> str:
    names = sorted(variables, key=lambda name: (variables[name].kind != "c", not variables[name].is_numeric))
    shown = [f"{quoted(name)} {list(variables[name].shape)}" for name in names[:12]]
    more = " and more" if len(names) > len(shown) else ""
    return f"the file holds {', '.join(shown) or 'no arrays'}{more}"
