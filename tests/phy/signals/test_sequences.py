import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.phy.signals.gold import gold_bits, gold_qpsk
from app.phy.signals.low_papr import base_sequence, other_identities
from tests.phy.signals import oracle


@pytest.mark.parametrize(
    ("seed", "bits"),
    [  # py3gpp 0.6.0, nrPRBS.
        (0, "000000100001101000010010011110100010010110010101"),
        (1, "000000101000001100000011011101000010101110011010"),
        (2**31 - 1, "111111010000101111110011100011100010111001100000"),
    ],
)
def test_gold_bits_are_those_of_py3gpp(seed, bits):
    assert "".join(map(str, gold_bits(seed, 0, 48))) == bits


@pytest.mark.parametrize(("first", "count"), [(0, 1), (3, 10), (2045, 3), (2047, 9), (14_000, 843)])
def test_any_stretch_of_the_gold_sequence(first, count):
    seed = 2**35 + 1_234_567_891
    assert_array_equal(gold_bits(seed, first, count), oracle.gold(seed, first + count)[first:])
    assert_allclose(gold_qpsk([seed], first, count)[0], oracle.qpsk(seed, first + count)[first:], atol=1e-15)


# CRC-32 of python_5gtoolbox's tables of φ, as bytes.
@pytest.mark.parametrize(("length", "crc"), [(6, 518237688), (12, 3535097157), (18, 1697323319), (24, 4118595814)])
def test_short_sequences_have_the_tabled_phases(length, crc):
    phases = np.angle([base_sequence(group, 0, length) for group in range(30)]) * 4 / np.pi
    assert_allclose(phases, phases.round(), atol=1e-12)
    assert zlib.crc32(phases.round().astype(np.int8).tobytes()) == crc


# The prime below 36 is 31, which makes q̄ whole. 126 lies 13 above its prime, with 11² between.
@pytest.mark.parametrize(("length", "number"), [(30, 0), (36, 0), (72, 0), (72, 1), (126, 1), (1632, 1)])
def test_long_sequences_follow_the_formula(length, number):
    for group in range(30):
        assert_allclose(base_sequence(group, number, length), oracle.low_papr(group, number, length), atol=1e-8)


@pytest.mark.parametrize("identity", [0, 7, 500])
def test_other_identities_reach_each_other_group_once(identity):
    others = other_identities(identity)
    assert sorted(other % 30 for other in [identity, *others]) == list(range(30))
    assert min(others) >= 0
    assert abs(others[0] - identity) == 1
