"""Sequences of constant size and low peak power, and their hopping: TS 38.211, 5.2.2, and TS 36.211, 5.5.1."""

from collections.abc import Mapping, Sequence
from math import isqrt
from typing import Annotated

import numpy as np

from app.numerics.types import Complexes
from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.gold import gold_bits, gold_byte

GROUPS = 30
HOPPINGS = ("neither", "group", "sequence")
Hopping = Annotated[str, one_of(HOPPINGS)]

_SHORTEST_WITH_TWO = 72  # A group has two sequences of this length or more, and one of each shorter length.
_PHASES = {
    6: """
        013310 031130 000320 222310 222013 021000 023000 012021 010200 002030 023200 010220 223103 223313 222031
        222130 011131 001210 000201 022010 030220 020001 220323 220020 223133 220233 221131 221311 221301 220211
    """,
    12: """
        020003012220 032023112333 033203123030 001333030210 011232212102 003200013123
        213111012220 103100012120 013201032332 011001032310 030330113320 010110331120
        013001021033 021133011010 230233321213 023110011320 111120133102 122123311020
        023311033030 003013331020 323230123210 032302222303 033310010230 310301333010
        012023331033 032133021212 123021211021 003330120320 213221112302 030300311230
    """,
    18: """
        131032013011222111 303123010010321303 032113012222213101 003332023320031012 221101200020112132
        302231211022133031 031232012202331000 220332303122120013 020020032010001223 313200120033323030
        000203223002313003 003331101113200131 010022101011331323 220000230332013102 031010220011302322
        320203310010030123 010102301333210310 013313101210111332 020113200010022211 333010131210200133
        022022301013031110 201033102001012333 002112201333313232 310200033120132233 311201010010222003
        002033313220003011 011020311033013111 003302310210301113 102000223303301302 032111121330123131
    """,
    24: """
        103132312010123010333000 103220200201130333023300 100211023101102232011300 203101332122301000130100
        130013112323110232102100 012002203110232101020000 032312020210100001112200 023121303101031110110330
        020311103210123121200000 221012202120300310230200 000130323201102232103230 031321113322233200120230
        303102321101303113300300 031313322023030012301100 020113230213310301100030 011020011312132013221100
        002133012112211302021110 313120220030111110012200 020200202000002002202200 003321112012130101120310
        001110210130203033211200 312130223103203111120000 020302032101000023123330 012011222331212110003210
        031011131130130301322100 021001201022122333121210 131133111310232200010100 300133013222313013132100
        020202232001231032100000 301231101310103132203000
    """,
}
"""NR's tables 5.2.2.2-1 to -4 by length, with a word for each group. Digit d is the phase (2d - 3) π / 4."""


def _prime_below(limit: int) -> int:
    return next(n for n in range(limit - 1, 1, -1) if all(n % divisor for divisor in range(2, isqrt(n) + 1)))


def base_sequence(group: int, number: int, length: int, phases: Mapping[int, str] = _PHASES) -> Complexes:
    """[length] the standard's r̄ for u = `group` and v = `number`. The length is a multiple of 6."""
    if length in phases:
        digits = np.array([int(digit) for digit in phases[length].split()[group]])
        return np.exp(0.25j * np.pi * (2 * digits - 3))
    if length == 30:
        period, root, places = 31, group + 1, np.arange(1, 31)
    else:
        period = _prime_below(length)
        halves = 2 * period * (group + 1) // 31  # floor(2 q̄), in integers so that no rounding can tip it.
        root, places = (halves + 1) // 2 + number * (-1) ** halves, np.arange(length) % period
    return np.exp(-2j * np.pi / period * (root * (places * (places + 1) // 2) % period))


def hopped_sequences(
    hopping: str,
    identity: int,
    group_seed: int,
    symbols: Sequence[int],
    length: int,
    number_seed: int | None = None,
    phases: Mapping[int, str] = _PHASES,
) -> Complexes:
    """[symbols, length] the base sequence of each symbol, or in LTE each slot, counted from the radio frame's start.

    `group_seed` starts the pattern of group hopping, and `number_seed` or else `identity` that of sequence hopping.
    """
    choices = []
    for symbol in symbols:
        hop = number = 0
        if hopping == "group":
            hop = gold_byte(group_seed, 8 * symbol)
        elif hopping == "sequence" and length >= _SHORTEST_WITH_TWO:
            number = int(gold_bits(identity if number_seed is None else number_seed, symbol, 1)[0])
        choices.append(((identity + hop) % GROUPS, number))
    sequences = {choice: base_sequence(*choice, length, phases) for choice in set(choices)}
    return np.array([sequences[choice] for choice in choices])


def other_identities(identity: int) -> list[int]:
    """An identity of each other group, the nearest first. Without hopping, all those of a group give one sequence."""
    steps = (sign * distance for distance in range(1, GROUPS) for sign in (-1, 1))
    nearest: dict[int, int] = {}
    for other in (identity + step for step in steps if identity + step >= 0):
        nearest.setdefault(other % GROUPS, other)
    return list(nearest.values())
