import numpy as np
import pytest

from app.phy.ofdm import Carrier
from app.phy.recording import Recording
from app.phy.synchronisation.following import received_slots
from tests.channels import gaussian
from tests.phy.signals.grids import example, parsed, reference_of, spread_out


@pytest.mark.parametrize("name", ["lte-pusch", "lte-srs"])
def test_ltes_uplink_is_read_with_its_shift_of_half_a_subcarrier(rng, name):
    """The samples follow TS 36.211, 5.6, at 7.68 MHz."""
    signal, grids, pieces = example(name), [], [np.zeros(1234)]
    for subframe in (4, 5, 6):
        reference = reference_of(signal | {"subframe": subframe}, 24)
        grids.append(spread_out(reference)[0] + gaussian(rng, 14, 288) * reference.is_data)
        for values, prefix in zip(grids[-1], ([40] + [36] * 6) * 2, strict=True):
            waves = np.exp(2j * np.pi * np.outer(np.r_[-prefix:512], np.r_[-144:144] + 0.5) / 512)
            pieces.append(waves @ values / np.sqrt(512))
    samples = np.concatenate([*pieces, np.zeros(900)])[None]
    samples += 1e-3 * gaussian(rng, *samples.shape)
    recording = Recording(7.68e6, samples.shape[1], 1, None, lambda first, count: samples[:, first : first + count])
    slots = list(received_slots(Carrier(parsed(signal), 24, recording), 5e3, pytest.fail, lambda _: None))
    assert [slot.number for slot in slots] == [4, 5, 6]
    for slot, grid in zip(slots, grids, strict=True):
        assert abs(slot.offset.hz) < 50
        turns = np.exp(2j * np.pi * slot.offset.hz * reference.times_s)[:, None]
        assert np.mean(abs(slot.grid[0] * turns - grid) ** 2) < 1e-3 * np.mean(abs(grid) ** 2)
