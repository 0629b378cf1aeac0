"""Finding the estimators. Their package is named `app`, as many a user's own is, and a client may lack them."""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from chanest.errors import ChanestError


def _is_ours(origin: str | None) -> bool:
    """Judged by its files, because importing a stranger would run it."""
    return origin is not None and all(Path(origin).with_name(name).exists() for name in ("in_process.py", "estimators"))


def _origin_in(folder: str) -> str | None:
    return spec.origin if (spec := PathFinder.find_spec("app", [folder])) else None


def check_app() -> None:
    """Raises ChanestError unless `import app` gives ours."""
    if "app" in sys.modules:
        origin = getattr(sys.modules["app"], "__file__", None)
    else:
        origin = spec.origin if (spec := find_spec("app")) else None
    if _is_ours(origin):
        return
    if origin is None and "app" not in sys.modules:
        cause = "Only chanest-client is installed, which has no estimators. Install the whole of chanest, or run"
    else:
        own = f"This program has its own module named 'app'{f' ({origin})' if origin else ''}"
        cause = f"{own}, which is also the name of the package that holds chanest's estimators. Rename it, or run"
    raise ChanestError("unavailable", f"{cause} 'chanest serve' in another process and use chanest.Client.")


def prefer_our_app() -> None:
    """For a process that is ours alone: folders with another `app` go last. Spawned workers inherit the order."""
    sys.path.sort(key=lambda folder: (origin := _origin_in(folder)) is not None and not _is_ours(origin))
