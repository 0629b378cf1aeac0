"""From a family's fit to the `ChannelModel` of each of its ports. All antennas of a port are given the same delays."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.numerics.delay.spread import DelayStatistics, FirstArrival, tap_statistics
from app.numerics.floors import TINY
from app.numerics.sparse.refinement import LEAST_RIDGE, solve
from app.numerics.types import Complexes, Integers
from app.receiver.joint.family_fit import FamilyFit, modes_of
from app.receiver.settings import Receiver
from app.signal_model.channel import ChannelModel, pooled, weighted_mean
from app.signal_model.paths import Paths
from app.signal_model.pilots import PilotPattern

# So few may hide a fast Doppler by chance, which the error must allow for.
_FEW_FADES, _FEW_ROWS = 6, 2
_TOGETHER, _PROBED_SUBCARRIERS = 0.2, 32  # Of the change that independent fades would leave outside the paths' shapes.
_ALIKE_FADES = 1.0  # On one row, close paths hardly fade apart, and are counted so much too often.
_LITTLE_DIFFUSE = 0.1  # Of the power. With more, the paths do not count all that fades.


def channel_models(fit: FamilyFit, pattern: PilotPattern, receiver: Receiver) -> Iterator[tuple[int, ChannelModel]]:
    """Each with its port."""
    family, modes, estimate, noise = fit.family, fit.modes, fit.estimate, fit.observation.noise_variance
    assert noise is not None
    spectra, powers = fit.spectra.over_band(), fit.powers
    antennas, ports = powers.shape
    errors = np.einsum("psm,apm->aps", abs(modes.basis) ** 2, fit.spectra.errors)
    statistics = estimate.delay_statistics or tap_statistics(estimate.paths.toa_s, abs(estimate.paths.amplitudes) ** 2)
    for index, port in enumerate(family.ports):
        rows, own_powers = np.arange(antennas) * ports + index, powers[:, index]
        clearest = np.full(antennas, rows[np.argmax(own_powers / noise[rows])])
        first_symbol = pattern.symbol_numbers[family.energies[index].any(axis=1).argmax()]
        paths = _paths(fit, index, rows, clearest, first_symbol)
        count, diffuse_fraction = paths.toa_s.shape[1], weighted_mean(estimate.diffuse_fraction[rows], own_powers)
        is_sparse = count > 0 and not diffuse_fraction > _LITTLE_DIFFUSE
        doppler, unexplained = fit.doppler.for_paths(count) if is_sparse else fit.doppler, modes.unexplained[index]
        apart = ports if is_sparse and _fade_together(paths, spectra[:, index, 1:]) else antennas * ports
        if apart <= _FEW_ROWS or (is_sparse and count * apart <= _FEW_FADES):
            doppler = doppler.with_fewer_fades(antennas * ports / apart * (1 + _ALIKE_FADES / apart**2))
            doubtful = modes_of(family, doppler, receiver.times_s, pattern.times_s)
            unexplained = np.maximum(unexplained, doubtful.unexplained[index])
        further_modes = fit.spectra.on_pilots[:, index, 1:]
        channel = ChannelModel(
            basis=modes.basis[index],
            spectra=spectra[:, index],
            subcarriers=receiver.subcarriers,
            error_variance=errors[:, index] + own_powers[:, None] * unexplained,
            paths=paths,
            first_arrival=FirstArrival(*(each[clearest] for each in estimate.first_arrival)),
            delay_statistics=pooled(DelayStatistics(*(each[rows] for each in statistics)), own_powers, antennas),
            diffuse_fraction=np.full(antennas, diffuse_fraction),
            doppler=doppler,
            grid=family.grid,
            samples=np.concatenate([fit.observation.samples[rows, None], further_modes], axis=1),
            sample_noise=noise[rows],
        )
        yield port, channel


def _fade_together(paths: Paths, further_modes: Complexes) -> bool:
    """Whether each path keeps its shape over the antennas, as a plane wave does. The modes are [antennas, ...]."""
    antennas, count = paths.amplitudes.shape
    if count >= antennas or not further_modes.size:
        return False
    changes = further_modes[..., :: further_modes.shape[2] // _PROBED_SUBCARRIERS + 1].reshape(antennas, -1)
    inside = np.linalg.qr(paths.amplitudes)[0].conj().T @ changes
    total = np.vdot(changes, changes).real
    return bool(total - np.vdot(inside, inside).real < _TOGETHER * (1 - count / antennas) * total)


def _paths(fit: FamilyFit, index: int, rows: Integers, clearest: Integers, symbol: int) -> Paths:
    """Of the family's port at `index`, on one symbol. The delays of its clearest row stand for those of all `rows`."""
    grid, found, noise = fit.family.grid, fit.estimate.paths, fit.observation.noise_variance
    columns = np.flatnonzero(~np.isnan(found.toa_s[clearest[0]]))
    paths = found.take(clearest, columns)
    if not len(columns):
        return paths
    assert noise is not None
    assert paths.amplitude_std is not None
    assert found.amplitude_std is not None
    toa_s, basis = paths.toa_s[0], fit.modes.basis[index, symbol]
    # Where the rows share their delays, the estimator's own amplitudes go with its bounds, and are kept.
    are_common = bool((found.toa_s[rows][:, columns] == toa_s).all())
    if fit.further_amplitudes is None:
        modes = slice(1 if are_common else 0, None)
        cells = grid.to_cells(toa_s).clip(grid.earliest, grid.latest)
        tables = grid.tables(basis[modes] @ fit.spectra.on_pilots[:, index, modes])
        amplitudes = grid.at_carrier(cells, solve(tables, cells, LEAST_RIDGE).amplitudes)
    else:
        amplitudes = fit.further_amplitudes[rows] @ basis[1:]
    if are_common:
        amplitudes += basis[0] * found.amplitudes[rows][:, columns]
        variance = found.amplitude_std[rows][:, columns] ** 2
    else:
        variance = (noise[rows] / noise[clearest])[:, None] * paths.amplitude_std**2
    errors = fit.spectra.errors[:, index]
    variance *= (np.nan_to_num(errors / (errors[:, :1] + TINY), nan=1.0) @ abs(basis) ** 2)[:, None]
    variance += fit.modes.unexplained[index, symbol] * abs(amplitudes) ** 2
    amplitudes *= np.exp(2j * np.pi * fit.family.shifts[index] * grid.spacing_hz * toa_s)
    return replace(paths, amplitudes=amplitudes, amplitude_std=np.sqrt(variance))
