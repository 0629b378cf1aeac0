"""Sionna's coded uplink beside another cell's user, with receivers that reject it. Importing this needs Sionna."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from scipy.constants import speed_of_light
from sionna.phy import mapping, nr, ofdm
from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mimo import StreamManagement

import chanest
from app.numerics.types import Floats
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from benchmarks.accuracy.pusch_link import Link
from examples.sionna_receiver import signal_of

if TYPE_CHECKING:
    from benchmarks.accuracy.block_errors_neighbour import NeighbourCase

_CELL_ID, _CARRIER_HZ = 500, 3.5e9
_DMRS_POWER = 2  # Over the data's, with two CDM groups free of data.


class NeighbourLink(Link):
    """The neighbour sends one layer, with another DMRS sequence on port 0. Its power does not follow the SNR."""

    def __init__(self, case: "NeighbourCase", slots: int, rng: np.random.Generator) -> None:
        super().__init__(case.own, slots, rng)
        config = nr.PUSCHConfig(n_size_bwp=self._config.n_size_bwp)
        config.carrier.subcarrier_spacing = self._config.carrier.subcarrier_spacing
        config.carrier.n_cell_id, config.dmrs.additional_position = _CELL_ID, self._config.dmrs.additional_position
        antennas = self.channels.shape[2]
        speed_m_s = case.own.doppler_hz * speed_of_light / _CARRIER_HZ
        fading = TDL(case.own.profile, case.own.delay_spread_s, _CARRIER_HZ, min_speed=speed_m_s, num_rx_ant=antennas)
        draw = GenerateOFDMChannel(fading, self._grid)
        # [slots, 1, antennas, 1, 1, symbols, subcarriers]
        self.neighbours = 10 ** (case.power_db / 20) * torch.cat([draw(1) for _ in range(slots)])
        self.neighbours[..., BLOCK_SUBCARRIERS * case.blocks :] = 0
        sent, _ = nr.PUSCHTransmitter(config)(slots)
        self._clean = self._clean + self.neighbours[:, :, :, 0, 0] * sent

        transmitter, bits = nr.PUSCHTransmitter(self._config), self._config.tb.num_bits_per_symbol
        # Sionna rejects the streams that belong to another receiver. So the neighbour gets one, and a silent layer.
        other = self._config.clone()
        other.dmrs.dmrs_port_set = [port for port in range(4) if port not in case.own.ports]
        both = nr.PUSCHTransmitter([self._config, other]).resource_grid
        streams = StreamManagement(np.eye(2, dtype=int), self._config.num_layers)
        self._detector = ofdm.LinearDetector("lmmse", "bit", "maxlog", both, streams, "qam", bits)
        self._demapper = mapping.Demapper("maxlog", "qam", bits)
        self._lmmse, self._told_share = self.lmmse(), case.told_share
        self._decoder = nr.PUSCHReceiver(transmitter, "perfect", mimo_detector=lambda llr, *_: llr)

    def hardness_db(self) -> Floats:
        """[slots] how much zero forcing, of the neighbour too, would raise the noise, on average in decibels."""
        matrices = torch.cat([self.channels, self.neighbours], dim=4)[:, 0, :, 0].permute(0, 3, 4, 1, 2).numpy()
        grams = matrices.conj().mT @ matrices + 0.1 * np.eye(matrices.shape[-1])
        gains = np.linalg.inv(grams).diagonal(axis1=-2, axis2=-1).real[..., :-1]
        return np.asarray(10 * np.log10(gains).mean(axis=(1, 2, 3)))

    def is_decoded(self, estimator: str, slot: int, snr_db: float) -> bool:
        y, no = self.received(slot, snr_db)
        with torch.no_grad():
            bits = self._decoder(self.llrs(estimator, slot, y, no), no, self.channels[[slot]])
        return torch.equal(bits[0], self._bits[slot])

    def llrs(self, receiver: str, slot: int, y: torch.Tensor, no: torch.Tensor) -> torch.Tensor:
        """[1, 1, layers, bits]"""
        neighbour = self.neighbours[[slot]]
        if receiver == "chanest":
            return self._chanest(y)
        if receiver == "perfect":
            return self._rejecting(y, self.channels[[slot]], torch.zeros(()), neighbour, no)
        return self.rival_llrs(y, no, neighbour, self._told_share)

    def rival_llrs(self, y: torch.Tensor, no: torch.Tensor, neighbour: torch.Tensor, told_share: float) -> torch.Tensor:
        """Sionna's estimator takes a noise variance for each antenna, so it works along the mean covariance's axes.

        It is told only a share of the neighbour's power there, since the detector rejects most of what leaks through.
        """
        rows = neighbour.reshape(y.shape[2], -1)
        powers, axes = torch.linalg.eigh(rows @ rows.mH / rows.shape[1])
        y, neighbour = (torch.einsum("ab,nra...->nrb...", axes.conj(), each) for each in (y, neighbour))
        pairs = zip(y.split(1, dim=2), no + told_share * _DMRS_POWER * powers.clamp(min=0), strict=True)
        h_hat, err_var = (torch.cat(each, dim=2) for each in zip(*(self._lmmse(*pair) for pair in pairs), strict=True))
        return self._rejecting(y, h_hat, err_var, neighbour, no)

    def _rejecting(
        self, y: torch.Tensor, h_hat: torch.Tensor, err_var: torch.Tensor, neighbour: torch.Tensor, no: torch.Tensor
    ) -> torch.Tensor:
        """Sionna's LMMSE detector, told the neighbour's channel on every element."""
        other = torch.cat([neighbour, torch.zeros_like(h_hat[:, :, :, :, 1:])], dim=4)
        h_hat, err_var = (
            torch.cat([h_hat, other], dim=3),
            torch.cat([err_var.expand(other.shape), 0 * other.real], dim=3),
        )
        # The second receiver's output is dropped. Any channel that it can invert will do.
        h_hat = torch.cat([h_hat, h_hat.flip(3)], dim=1)
        return self._detector(torch.cat([y, y], dim=1), h_hat, torch.cat([err_var, err_var], dim=1), no)[:, :1]

    def _chanest(self, y: torch.Tensor) -> torch.Tensor:
        output = {"equalised": True, "symbols": []}
        reply = chanest.estimate_slot(y[0, 0].numpy(), signal=signal_of([self._config]), output=output)
        is_data = ~self._grid.pilot_pattern.mask[0, 0].bool()
        points, variances = (torch.tensor(each)[:, is_data] for each in (reply.equalised, reply.equalised_variance))
        return self._demapper(points.to(y), variances.to(y.real))[None, None]
