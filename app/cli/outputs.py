"""Output files: checked before the work, and written whole or not at all."""

import os
import secrets
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.errors import RequestError
from app.files.writing import SUFFIXES, Reply, is_slot_reply, saved
from app.settings import Limits
from chanest.encoding import Encoding, encode

if TYPE_CHECKING:
    from app.cli.sources import Item, Source


@dataclass(frozen=True)
class Outputs:
    out: Path | None
    plot: Path | None
    requests: Path | None
    as_json: bool
    extras: tuple[str, ...] = ()  # The fields of a slot's `output` that flags turn on.

    @property
    def hold_responses(self) -> bool:
        return self.as_json or (self.out is not None and self.out.suffix.lower() != ".csv")

    def check(self, sources: list[Path]) -> None:
        wanted = ("--out", self.out, SUFFIXES), ("--plot", self.plot, (".png", ".svg"))
        for flag, path, suffixes in (*wanted, ("--requests", self.requests, (".json",))):
            for source in sources if path else ():
                check_output(flag, path, suffixes, source)  # type: ignore[arg-type]

    def write(
        self, done: Iterable[tuple["Item", Reply]], source: "Source", title: str, limits: Limits
    ) -> tuple[list[int], list[Reply]]:
        """The frames' numbers and their replies, with the warnings on the file. Only what is to be saved is kept."""
        numbers = []
        replies = []
        requests: list[dict[str, Any]] = []
        for item, reply in done:
            numbers.append(item.number)
            replies.append(reply)
            if self.requests is not None or not requests:
                requests.append(item.request)
        on_file = [notice.as_entry() for notice in source.notices]
        replies = [reply | {"warnings": [*on_file, *reply["warnings"]]} for reply in replies]
        files = {}
        if self.plot is not None:
            from app.cli.plot import picture

            if numbers != [0]:
                title += f", frame {numbers[0]}"
            files[self.plot] = picture(requests[0], replies[0], title, self.plot.suffix.lower()[1:], limits)
            if is_slot_reply(replies[0]) and len(replies) > 1:
                replies[0] = _as_small_as(replies[0], replies[1])
        if self.out is not None:
            files[self.out] = saved(replies, self.out.suffix.lower())
        if self.requests is not None:
            files[self.requests] = encode({"requests": list(map(_to_be_saved, requests))}, Encoding.JSON)
        write_all(files)
        return numbers, replies


def _as_small_as(drawn: Reply, other: Reply) -> Reply:
    """Without what was asked of a slot only for its picture, since all slots are saved in one shape."""
    if "symbols" in other and not len(other["symbols"]):
        drawn = drawn | {name: drawn[name][:, :, :0] for name in ("frequency_response", "error_variance")}
        drawn["symbols"] = other["symbols"]
    return drawn | {"equalised": None, "equalised_variance": None} if other.get("equalised") is None else drawn


def _to_be_saved(request: dict[str, Any]) -> dict[str, Any]:
    """A slot's `output` was only for this run, unless it says which symbols a candidate holds."""
    if "candidate" in request:
        return request
    return {name: value for name, value in request.items() if name != "output" or "grid" not in request}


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
