"""A slot's data through its estimated channel, and how far that lies from the constellation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.numerics.types import Booleans, Complexes, Floats
from app.phy.constellations import nearest_points, spacing
from app.pipeline.slots.mending import Repair
from app.pipeline.slots.ports import PortFit
from app.pipeline.slots.prepare import SlotJob
from app.receiver.equaliser import equalise

_RELIABLE = 0.1  # Error power over the squared spacing. One decision in twenty is then wrong, and the EVM 0.5 dB low.


class Data(NamedTuple):
    equalised: Complexes  # [ports, symbols, subcarriers]
    evm_db: Floats  # [ports]
    is_unreliable: Booleans  # [ports] whether wrong decisions flatter that.


def no_data(job: SlotJob) -> Data:
    ports = len(job.recipe.transmitters)
    equalised = np.full((ports, *job.recipe.shape[1:]), complex(np.nan, np.nan))
    return Data(equalised, np.full(ports, np.nan), np.zeros(ports, bool))


def data_of(job: SlotJob, ports: Mapping[int, PortFit], noise_variance: Floats, repair: Repair) -> Data:
    """With the fits and the noise of the rows that were fitted. Ports that were not asked for count as interferers."""
    recipe, (equalised, evm_db, is_unreliable) = job.recipe, no_data(job)
    reference, size = recipe.pilots.reference, recipe.pilots.size
    columns, asked = np.flatnonzero(reference.is_allocated), [port for port in ports if port in recipe.pilots.ports]
    if not asked:
        return Data(equalised, evm_db, is_unreliable)
    gains: Complexes = np.ones((len(job.received), len(columns)), complex)
    for each in (repair.gains, job.calibration and job.calibration.shapes):
        gains *= 1 if each is None else each[:, columns]
    inverse_gains: np.ndarray = np.divide(1, gains, out=np.full_like(gains, np.nan), where=gains != 0)
    loudness: Floats = np.ones((1, len(columns)))
    if repair.mixing is None:
        loudness = np.reshape(repair.loudness, (-1, 1)) * np.nan_to_num(np.abs(inverse_gains) ** 2, nan=1.0)
    fits, expected = [ports[port] for port in (*asked, *(ports.keys() - asked))], np.zeros(equalised.shape)
    for symbol in np.flatnonzero(reference.is_data.any(axis=1)):
        is_data = reference.is_data[symbol, columns]
        received = job.grid[job.is_live, symbol][:, columns]
        with np.errstate(all="ignore"):  # What was not measured stays NaN.
            received = np.where(np.isfinite(received), received, np.nan) * (inverse_gains / job.scale)
            received = received if repair.mixing is None else repair.mixing.whitening @ received
            channel = np.stack([fit.shapes[symbol] / size @ fit.spectra for fit in fits], axis=1)
            doubt = np.nansum([fit.error_variance[:, symbol] for fit in fits], axis=0) / size**2
            noise = noise_variance[:, None] * loudness + doubt[:, None]
            data, errors = equalise(channel[..., is_data], received[:, is_data], noise[:, is_data], reference.is_spread)
        at = np.ix_(asked, columns[is_data])
        equalised[:, symbol][at], expected[:, symbol][at] = data[: len(asked)], errors[: len(asked)]
    for port in asked if recipe.modulation else ():
        assert recipe.modulation is not None
        if (is_known := np.isfinite(equalised[port])).any():
            data = equalised[port, is_known]
            error = np.mean(abs(data - nearest_points(data, recipe.modulation)) ** 2)
            evm_db[port] = 10 * np.log10(error + 1e-30)
            is_unreliable[port] = (
                max(error, expected[port, is_known].mean()) > _RELIABLE * spacing(recipe.modulation) ** 2
            )
    return Data(equalised, evm_db, is_unreliable)
