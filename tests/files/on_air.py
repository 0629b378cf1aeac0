"""Time samples of NR and LTE, from the formulas of TS 38.211, 5.3.1 and 5.4, in continuous time."""

import numpy as np

from tests.channels import gaussian
from tests.phy.signals.grids import reference_of

UNIT_S = 1 / 30.72e6  # κ Tc


def symbols_of(spacing_hz, is_extended):
    """The start, the prefix and the useful length of each symbol in a subframe, in seconds."""
    scale = round(spacing_hz / 15e3)
    numbers = np.arange((12 if is_extended else 14) * scale)
    prefixes = (
        np.full(len(numbers), 512 / scale) if is_extended else 144 / scale + 16 * np.isin(numbers, (0, 7 * scale))
    )
    ends = np.cumsum(prefixes + 2048 / scale)
    return UNIT_S * (ends - prefixes - 2048 / scale), UNIT_S * prefixes, UNIT_S * 2048 / scale


def slot_start_s(signal, slot):
    spacing_hz, is_extended = signal.get("subcarrier_spacing_hz", 15e3), signal.get("cyclic_prefix") == "extended"
    subframes, within = divmod(slot, round(spacing_hz / 15e3))
    return 1e-3 * subframes + symbols_of(spacing_hz, is_extended)[0][within * (12 if is_extended else 14)]


def recording(rng, signal, blocks, slots, times_s, paths, offset_hz=0.0, carrier_hz=0.0, noise=1e-4, labels=None):
    """[antennas, times] with QPSK data. Slot 0 starts at time 0. `paths` is {delay: [ports][antennas] gains}.

    `noise` is that of one resource element. `labels` are the slots' numbers in their reference, if not their own.
    """
    spacing_hz, is_extended = signal.get("subcarrier_spacing_hz", 15e3), signal.get("cyclic_prefix") == "extended"
    is_lte, count, scale = signal["type"] == "lte-crs", 12 if is_extended else 14, round(spacing_hz / 15e3)
    starts_s, prefixes_s, useful_s = symbols_of(spacing_hz, is_extended)
    places = np.arange(12 * blocks) - 6 * blocks
    hz = spacing_hz * (places + (is_lte & (places >= 0)))
    samples = np.zeros((np.shape(next(iter(paths.values())))[1], len(times_s)), complex)
    for slot, label in zip(slots, labels or slots, strict=True):
        reference = reference_of(signal | {"subframe" if is_lte else "slot": label % (10 * scale)}, blocks, count)
        sent = np.exp(0.5j * np.pi * (rng.integers(4, size=(len(reference.ports), count, len(hz))) + 0.5))
        sent *= reference.is_data
        sent[:, reference.pilot_symbols] += reference.values
        for symbol, (delay_s, gains) in ((symbol, path) for symbol in range(count) for path in paths.items()):
            own = slot % scale * count + symbol
            window_s = starts_s[own] + prefixes_s[own]
            since_s = times_s - delay_s - 1e-3 * (slot // scale) - window_s
            at = np.flatnonzero((since_s >= -prefixes_s[own] - 1e-13) & (since_s < useful_s - 1e-13))
            turn = 1 if is_lte else np.exp(-2j * np.pi * carrier_hz * window_s)
            samples[:, at] += (
                turn * np.transpose(gains) @ sent[:, symbol] @ np.exp(2j * np.pi * np.outer(hz, since_s[at]))
            )
    size = useful_s / (times_s[1] - times_s[0])
    return samples * np.exp(2j * np.pi * offset_hz * times_s) / np.sqrt(size) + np.sqrt(noise) * gaussian(
        rng, *samples.shape
    )
