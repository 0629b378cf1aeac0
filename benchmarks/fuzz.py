"""Feed mutated bodies to the decoders, requests to the routes and files to the readers. They may answer or refuse."""

import argparse
import base64
import json
import random
import reprlib
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import msgpack
import numpy as np

from app.errors import RequestError
from app.in_process import Backend
from app.models import examples
from app.numerics.kernels.json_outline import outline
from app.phy.signals.registry import SIGNALS
from app.settings import Limits
from app.simulation.simulator import simulate
from app.wire.decoding import decode
from app.wire.json_pieces import NotJsonError, loads, parse_in_pieces
from benchmarks.arrays import panel
from benchmarks.fuzz_files import fuzz_files
from benchmarks.slot_cases import pusch
from chanest.arrays import ArrayError, complex_array, real_array
from chanest.encoding import Encoding, encode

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


def _requests() -> list[tuple[str, dict[str, Any]]]:
    """Good ones, which hold every field between them."""
    common = {"noise_variance": [0.01], "robust": True, "first_arrival_range_db": 20, "num_paths": 2, "id": 1}
    scene = {"channel": {"type": "paths", "toa_s": [1e-7, 5e-7], "powers_db": [0, -3]}, "antennas": 2, "snr_db": 20}
    frame = {"layout": examples.ESTIMATE["layout"], "pilot_count": 16, "calibration": [1.0] * 16, "estimator": "auto"}
    specs = [scene | frame | {"reference": [1.0] * 16, "output": {"subcarriers": {"start": 0, "count": 5}}}]
    waves = scene | {"array": panel(2, 2), "antennas": 4, "channel": scene["channel"] | {"azimuth_rad": [0.2, -0.5]}}
    specs.append(waves | {"layout": examples.ESTIMATE["layout"], "pilot_count": 16})
    specs.append(waves | {"signal": pusch(2), "resource_blocks": 4, "estimator": "auto"})
    for signal, model in SIGNALS.items():
        spec = {"signal": {"type": signal, **model.example}, "max_doppler_hz": 50, "frequency_offset_hz": [100]}
        spec |= {"modulation": "16qam", "output": {"symbols": [0], "equalised": True, "precision": "single"}}
        specs.append(scene | spec | ({} if signal == "custom" else {"resource_blocks": model.example_shape[1] // 12}))
    requests = [simulate(spec, Limits())["frames"][0]["request"] | common for spec in specs]
    requests[2] |= {"transmitters": [0, 1], "delay_window_s": [0, 2e-6]}
    bounds = {"array": panel(2, 2), "toa_s": [1e-7, 5e-7], "azimuth_rad": [0.2, -0.5], "elevation_rad": [0, 0.1]}
    bounds |= {"layout": examples.ESTIMATE["layout"], "pilot_count": 16, "amplitudes": np.ones(2, complex), "snr_db": 9}
    return (
        [("/bounds", bounds)]
        + [("/simulate", spec) for spec in specs]
        + [("/estimate", request) for request in requests]
    )


def _with_one_change(rng: random.Random, value: Any) -> Any:
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        changed, key = copy(value), rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        changed[key] = _with_one_change(rng, value[key])
        return changed
    if isinstance(value, np.ndarray) and value.ndim:
        spoilt = value + 0.0
        spoilt[..., rng.randrange(value.shape[-1]) :: rng.choice([1, 2, 99])] = rng.choice([0, 1e140, np.nan, np.inf])
        return rng.choice([spoilt, value.T, value[..., :-1], value[:1], value[None], value * 1e-140])
    if type(value) in (int, float) and rng.random() < 0.6:
        return value * rng.choice([0, -1, 2, 10, 1000, 1e-9]) + rng.choice([0, 1])
    return rng.choice(_ODDITIES)


def fuzz_requests(seed: int, count: int, seconds: float) -> int:
    """The number of requests tried."""
    rng, backend, requests, stop_s = random.Random(seed), Backend(), _requests(), time.monotonic() + seconds
    for tried in range(count):
        if time.monotonic() > stop_s:
            return tried
        route, request = rng.choice(requests)
        request = decode(encode(_with_one_change(rng, request), Encoding.MSGPACK), Encoding.MSGPACK, Limits())
        try:
            reply = backend.post(route, request)[1]
            if reply.get("error", {}).get("code") == "estimator_failed":
                raise RuntimeError("An estimator failed.")
            for encoding in Encoding:
                encode(reply, encoding)
        except Exception as error:
            error.add_note(f"Request {tried} of seed {seed}, to {route}: {reprlib.repr(request)}")
            raise
    return count


def _in_tiny_pieces(body: bytes, piece_bytes: int) -> Any:
    found = outline(np.frombuffer(body, np.uint8), piece_bytes, 64)
    if found.fault >= 0:
        raise NotJsonError("", found.fault)
    return parse_in_pieces(memoryview(body), found.cuts)


def _verdict(parse: Callable[[bytes], Any], body: bytes) -> object:
    """What a request's field would make of the text."""
    try:
        value = parse(body)
    except NotJsonError:
        return "not JSON"
    try:
        return repr(complex_array(value["pilots"]).tolist()), list(value)
    except (ArrayError, KeyError):
        return "no array"


def _compare_parsers(rng: random.Random, body: bytes) -> None:
    text = b'{"id": "]\\"[,", "pilots": %b}' % body
    if _verdict(loads, text) != _verdict(partial(_in_tiny_pieces, piece_bytes=rng.randint(1, 30)), text):
        raise RuntimeError("Parsing in pieces gave another result.")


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
                _compare_parsers(rng, body)
            except Exception as error:
                error.add_note(f"Body {tried} of seed {seed}, as {encoding}: {body!r}")
                raise
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1_000_000, help="stop each part after this many")
    parser.add_argument("--seconds", type=float, default=60, help="or after this long")
    arguments = parser.parse_args()
    warnings.simplefilter("error")
    print(f"No fault in {fuzz(arguments.seed, arguments.count, arguments.seconds)} bodies.")
    print(f"No fault in {fuzz_requests(arguments.seed, arguments.count, arguments.seconds)} requests.")
    print(f"No fault in {fuzz_files(arguments.seed, arguments.count, arguments.seconds)} files.")


if __name__ == "__main__":
    main()
