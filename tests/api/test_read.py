"""POST /read, in what it does beyond the readers."""

import base64

import numpy as np
import pytest

from benchmarks.fuzz_files import samples
from benchmarks.sample_files import table

SWEEP = table("MHz,re,im", 2400 + 5 * np.arange(9), np.ones(9), np.arange(9)).encode()


def posted(http, content, **fields):
    return http.post("/read", json={"data": base64.b64encode(content).decode()} | fields).json()


def test_a_sweep_comes_with_its_carrier(http):
    preview = posted(http, SWEEP, preview=True)["preview"]
    hz = preview["carrier_hz"] + np.multiply(preview["subcarriers"], preview["subcarrier_spacing_hz"])
    np.testing.assert_allclose(hz, 2.4e9 + 5e6 * np.arange(9), rtol=1e-15)


def test_messages_name_fields_and_not_flags(http):
    (warning,) = posted(http, SWEEP, frequency_unit="GHz")["warnings"]
    error = posted(http, SWEEP.replace(b"MHz", b"freq"))["error"]
    assert error["field"] == "frequency_unit"
    assert all("`frequency_unit`" in text and "--" not in text for text in (warning["message"], error["message"]))
    assert posted(http, b"k,re,im\n1,1,2\n2,3,4", layout={"spacing": 1})["error"]["field"] == "layout.spacing"


@pytest.mark.parametrize("suffix", [".dat", ".pcap", ".mat"])
def test_native_parsers_are_left_to_the_command(http, suffix):
    content = next(content for name, content, _ in samples() if name.endswith(suffix))
    assert "--requests" in posted(http, content, name="innocent.csv")["error"]["message"]
