"""Feed mutated bodies and arrays to the decoders, which may return or refuse and do nothing else."""

import argparse
import base64
import json
import random
import time
import warnings
from contextlib import suppress
from typing import Any

import msgpack

from app.errors import RequestError
from app.settings import Limits
from app.wire.decoding import decode
from chanest.arrays import ArrayError, complex_array, real_array
from chanest.encoding import Encoding

_DATA = bytes(range(112, 144))
_TEXT_FORMS: list[Any] = [
    {"re": [[1, 0.5], [None, 2]], "im": [[0, -1], [None, 1e-9]]},
    [[[1, 0], None, [0.5, -1]]],
    {"dtype": "<c8", "shape": [2, 2], "data": base64.b64encode(_DATA).decode()},
]
_FORMS: list[Any] = [
    *_TEXT_FORMS,
    {"dtype": ">i2", "shape": [2, 4, 2], "data": _DATA},
    [{b"nd": True, b"type": "<c16", b"kind": b"", b"shape": [2], b"data": _DATA}] * 2,
    [{b"nd": False, b"type": "<f4", b"data": _DATA[:4]}, {b"complex": True, b"data": "(1+2j)"}],
    {b"nd": False, b"type": "|b1", b"data": b"\1"},
]
_ODDITIES: list[Any] = [None, True, 0, -1, 2.0, 2**61, 2**64 - 1, 1e308, float("nan"), float("inf")]
_ODDITIES += ["", "é", "<f2", "O", b"", [], {}, [[]], [0, 2**18, 2**18], [None, None]]
_BODIES = [msgpack.packb(form) for form in _FORMS]
_BODIES += [json.dumps(form).encode(codec) for form in _TEXT_FORMS for codec in ("utf-8", "utf-16")]


def _mutated_bytes(rng: random.Random) -> bytes:
    body = bytearray(rng.choice(_BODIES))
    for _ in range(rng.randint(1, 3)):
        at, donor = rng.randrange(len(body) + 1), rng.choice(_BODIES)
        insert = rng.choice([rng.randbytes(1), b"", donor[rng.randrange(len(donor)) :][:8]])
        body[at : at + rng.choice([0, 1, 1, 4])] = insert
    return bytes(body)


def _mutated_value(rng: random.Random, value: Any) -> Any:
    if rng.random() < 0.1:
        return rng.choice(rng.choice([_ODDITIES, _FORMS]))
    if isinstance(value, dict):
        return {key: _mutated_value(rng, item) for key, item in value.items()}
    return [_mutated_value(rng, item) for item in value] if isinstance(value, list) else value


def _read(body: bytes, encoding: Encoding, limits: Limits) -> None:
    with suppress(RequestError):
        value = decode(body, encoding, limits)
        for reader in (real_array, complex_array):
            with suppress(ArrayError):
                reader(value)


def fuzz(seed: int, count: int, seconds: float) -> int:
    """The number of bodies tried. A fault is raised, with its body in a note."""
    rng, limits, stop_s = random.Random(seed), Limits(), time.monotonic() + seconds
    for tried in range(count):
        if time.monotonic() > stop_s:
            return tried
        body = _mutated_bytes(rng) if tried % 2 else msgpack.packb(_mutated_value(rng, rng.choice(_FORMS)))
        for encoding in Encoding:
            try:
                _read(body, encoding, limits)
            except Exception as error:
                error.add_note(f"Body {tried} of seed {seed}, as {encoding}: {body!r}")
                raise
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1_000_000, help="stop after this many bodies")
    parser.add_argument("--seconds", type=float, default=60, help="or after this long")
    arguments = parser.parse_args()
    warnings.simplefilter("error")
    print(f"No fault in {fuzz(arguments.seed, arguments.count, arguments.seconds)} bodies.")


if __name__ == "__main__":
    main()
