"""Sionna's coded uplink, with a receiver for each channel estimator. Importing this needs Sionna."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import torch
from scipy.constants import speed_of_light
from sionna.phy import config as sionna_config
from sionna.phy import nr, ofdm
from sionna.phy.channel import ApplyOFDMChannel, GenerateOFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.utils import complex_normal

from app.numerics.types import Floats
from examples.sionna_receiver import ChanestEstimator

if TYPE_CHECKING:
    from benchmarks.accuracy.block_errors import Case

Estimator = Callable[[torch.Tensor, torch.Tensor], tuple[torch.Tensor, torch.Tensor]]

_BLOCKS, _ANTENNAS, _CARRIER_HZ = 16, 4, 3.5e9
_MCS = {"16-QAM": (1, 14), "256-QAM": (2, 22)}  # Table and index, for code rates of 0.54 and 0.74.


def _antenna_by_antenna(estimator: Estimator) -> Estimator:
    """The same result, sooner: the filters' matrices stay small enough to reuse their memory."""

    def estimate(y: torch.Tensor, no: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        h_hat, err_var = zip(*(estimator(row, no) for row in y.split(1, dim=2)), strict=True)
        return torch.cat(h_hat, dim=2), torch.cat(err_var, dim=2)

    return estimate


class Link:
    """Slots whose bits, channel and noise are drawn once. Only the noise's scale follows the SNR."""

    def __init__(self, case: "Case", slots: int, rng: np.random.Generator) -> None:
        torch.set_num_threads(1)
        sionna_config.seed = int(rng.integers(2**31))
        config = nr.PUSCHConfig(num_layers=2, num_antenna_ports=2, n_size_bwp=_BLOCKS)
        config.carrier.subcarrier_spacing = 30
        config.dmrs.additional_position, config.dmrs.dmrs_port_set = 1, list(case.ports)
        config.tb.mcs_table, config.tb.mcs_index = _MCS[case.modulation]
        transmitter = nr.PUSCHTransmitter(config)
        self._case, self._config, self._grid = case, config, transmitter.resource_grid
        self._speed_m_s = case.doppler_hz * speed_of_light / _CARRIER_HZ
        fading = TDL(
            case.profile,
            case.delay_spread_s,
            _CARRIER_HZ,
            min_speed=self._speed_m_s,
            num_rx_ant=_ANTENNAS,
            num_tx_ant=2,
        )
        sent, self._bits = transmitter(slots)
        draw = GenerateOFDMChannel(fading, self._grid)
        self.channels = torch.cat([draw(1) for _ in range(slots)])  # All at once, the taps would take gigabytes.
        self._clean = ApplyOFDMChannel()(sent, self.channels)
        self._noise = complex_normal(self._clean.shape)
        self.estimators = {
            "perfect": "perfect",
            "chanest": ChanestEstimator([config]),
            "lmmse": _antenna_by_antenna(self.lmmse()),
            "ls": None,
        }
        self._receivers = {name: nr.PUSCHReceiver(transmitter, each) for name, each in self.estimators.items()}

    def lmmse(self, order: str = "f-t") -> Estimator:
        """Told the true covariances. The antennas fade independently, so there is none to tell in space."""
        case, grid, dmrs = self._case, self._grid, self._config.dmrs
        over_time = ofdm.tdl_time_cov_mat(
            case.profile, self._speed_m_s, _CARRIER_HZ, grid.ofdm_symbol_duration, grid.num_ofdm_symbols
        )
        over_frequency = ofdm.tdl_freq_cov_mat(
            case.profile, grid.subcarrier_spacing, grid.fft_size, case.delay_spread_s
        )
        if len(set(dmrs.cdm_groups)) == len(case.ports):  # With no cover code to undo, averaging would only blur.
            return ofdm.LMMSEChannelEstimator(grid, over_time, over_frequency, order=order)
        pattern = dmrs.length, dmrs.additional_position, dmrs.num_cdm_groups_without_data
        averaging = nr.PUSCHLMMSEChannelEstimator(grid, *pattern, over_time, over_frequency, order=order)
        leak_variance = (1 - over_frequency[0, 2].real) / 2  # Of the other port, into the mean of two pilots.

        def estimate(y: torch.Tensor, no: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
            h_hat, err_var = averaging(y, 2 * no)  # It counts each pair's mean twice, as if the two were independent.
            return h_hat, err_var + leak_variance

        return estimate

    def hardness_db(self) -> Floats:
        """[slots] how much zero forcing would raise the noise, on average in decibels."""
        matrices = self.channels[:, 0, :, 0].permute(0, 3, 4, 1, 2).numpy()
        gains = np.linalg.inv(matrices.conj().mT @ matrices).diagonal(axis1=-2, axis2=-1).real
        return 10 * np.log10(gains, dtype=float).mean(axis=(1, 2, 3))

    def received(self, slot: int, snr_db: float) -> tuple[torch.Tensor, torch.Tensor]:
        """y [1, 1, antennas, symbols, subcarriers] and its noise variance. The SNR is one layer's on one antenna."""
        noise_variance = torch.tensor(10 ** (-snr_db / 10), dtype=torch.float32)
        return self._clean[[slot]] + noise_variance.sqrt() * self._noise[[slot]], noise_variance

    def is_decoded(self, estimator: str, slot: int, snr_db: float) -> bool:
        with torch.no_grad():
            bits = self._receivers[estimator](*self.received(slot, snr_db), self.channels[[slot]])
        return torch.equal(bits[0], self._bits[slot])
