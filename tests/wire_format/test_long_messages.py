"""Long messages are parsed and written in pieces. The standard library's json, and msgpack, say what is right."""

import base64
import json

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from app.errors import RequestError
from app.numerics.kernels.json_outline import outline
from app.settings import Limits
from app.wire.decoding import decode
from app.wire.json_pieces import parse_in_pieces
from app.wire.parts import chunks_of, parts_of
from benchmarks.fuzz import fuzz, fuzz_requests
from chanest.arrays import ArrayError, complex_array
from chanest.encoding import Encoding
from tests.channels import gaussian
from tests.wire import dumps, pack

LIMITS = Limits()
TEXT = st.text('[]{},:"\\é a')
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 9) | TEXT, lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner)
)


def decoded(text):
    return decode(text if isinstance(text, bytes) else text.encode(), Encoding.JSON, LIMITS)


@given(VALUES, st.integers(1, 40), st.sampled_from([None, 1]))
def test_any_value_survives_any_cuts(value, piece_bytes, indent):
    text = json.dumps(value, indent=indent, ensure_ascii=False).encode()
    found = outline(np.frombuffer(text, np.uint8), piece_bytes, 64)
    assert found.fault == -1
    assert parse_in_pieces(memoryview(text), found.cuts) == value


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("shape", [(1, 40_000), (3, 12_000), (900, 40)])
def test_long_arrays_come_in_every_form(rng, shape, codec):
    pilots = gaussian(rng, *shape)
    pilots[:, -1] = complex(np.nan, np.nan)
    pairs = [[None if np.isnan(value) else [value.real, value.imag] for value in row] for row in pilots]
    binary = {"dtype": "<c16", "shape": shape, "data": base64.encodebytes(pilots.tobytes()).decode()}
    for form in (pilots, pairs, binary):
        text = dumps({"pilots": form, "options": {"re": [1] * 100_000}}).replace("/", "\\/")
        message = decoded(text.encode(codec))
        assert_array_equal(complex_array(message["pilots"]), pilots)
        assert message["options"] == {"re": [1] * 100_000}


def test_a_long_array_is_not_held_as_objects():
    message = decoded(dumps({"requests": [{"pilots": np.ones((2, 3000), complex)}] * 20}))
    assert all(isinstance(frame["pilots"]["re"], np.ndarray) for frame in message["requests"])


@pytest.mark.parametrize(
    ("row", "words"), [("[1]", "different lengths"), ("true", "where a number"), ('"1"', "where a number")]
)
def test_a_fault_late_in_a_long_array_is_named(row, words):
    message = decoded('{"pilots": [' + "[1, 2], " * 90_000 + row + "]}")
    with pytest.raises(ArrayError, match=words):
        complex_array(message["pilots"])


@pytest.mark.parametrize("ending", ["1,,2]}", "1,]}", "1 2]}", "1]} 3", "1], 5}", "1}}", '1], "a" 1}', "1]"])
def test_a_fault_in_a_long_text_is_placed_where_python_places_it(ending):
    text = '{"a":\n[' + "1," * 200_000 + "\n" + ending
    with pytest.raises(json.JSONDecodeError) as expected:
        json.loads(text)
    with pytest.raises(RequestError) as refused:
        decoded(text)
    assert f"line 3, column {expected.value.colno}." in refused.value.message


@pytest.mark.parametrize("shape", [(50_000,), (2, 20_000), (5000, 7), (2, 2, 3, 9000)])
def test_parts_join_to_the_plain_encoding(rng, shape):
    values = gaussian(rng, *shape)
    reply = {"id": "é", "frames": [{"h": values, "k": np.arange(20_000)}, {"h": values.T, "empty": []}], "crb": {}}
    assert json.loads(b"".join(parts_of(reply, Encoding.JSON))) == json.loads(dumps(reply))
    assert msgpack.unpackb(b"".join(parts_of(reply, Encoding.MSGPACK))) == msgpack.unpackb(pack(reply))


@given(st.lists(st.binary(max_size=20)), st.integers(1, 9))
def test_only_the_last_chunk_is_short(parts, size):
    *whole, last = chunks_of(parts, size)
    assert b"".join([*whole, last]) == b"".join(parts)
    assert {len(chunk) for chunk in whole} <= {size}
    assert len(last) < size


def test_a_short_fuzz_finds_nothing():
    assert fuzz(0, 2000, 60) == 2000
    assert fuzz_requests(0, 200, 60) == 200
