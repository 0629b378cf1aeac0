"""The arrays inside structs, cell arrays and groups, under names such as run.H."""

from collections.abc import Mapping

import numpy as np

from app.files.formats import unreadable
from app.files.stored import MOST_VARIABLES, Stored, Tree, Variables

MOST_DEPTH = 8
_MOST_MEMBERS = 1 << 19


class Allowance:
    """Counts the members that a reader unpacks, since a small file can link to itself or declare countless ones."""

    def __init__(self) -> None:
        self._left = _MOST_MEMBERS

    def spend(self, members: int) -> None:
        self._left -= members
        if self._left < 0:
            raise unreadable(f"The file's structs and cells have more than {_MOST_MEMBERS} members.")


def with_members(variables: Variables) -> Variables:
    found: Variables = {}
    for name, stored in variables.items():
        found |= _flattened(stored.members() if stored.members else stored, name)
    return found


def _flattened(tree: Tree, name: str) -> Variables:
    """Items that are alike become one array, with a first axis over them. Others get names such as trace{2}.H."""
    if isinstance(tree, Stored):
        return {name: tree}
    if isinstance(tree, Mapping):
        return {
            path: stored for key, item in tree.items() for path, stored in _flattened(item, f"{name}.{key}").items()
        }
    if len(tree) == 1:
        return _flattened(tree[0], name)
    items = [_flattened(item, "") for item in tree]
    found = {}
    for path in dict.fromkeys(path for item in items for path in item):
        stack = [item[path] for item in items if path in item]
        if len(stack) == len(items) and len({(each.shape, each.is_numeric) for each in stack}) == 1:
            found[name + path] = _stacked(stack)
        else:
            found |= {f"{name}{{{at}}}{path}": item[path] for at, item in enumerate(items, 1) if path in item}
        if len(found) > MOST_VARIABLES:
            break
    return found


def _stacked(stack: list[Stored]) -> Stored:
    # MATLAB stores a complex array as real when its imaginary parts happen to be zero.
    kind = "c" if any(each.kind == "c" for each in stack) else stack[0].kind
    return Stored((len(stack), *stack[0].shape), kind, lambda: np.stack([each.load() for each in stack]), is_stack=True)
