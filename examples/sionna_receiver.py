"""Use chanest as the channel estimator of Sionna's 5G uplink receiver. No service is needed.

pip install torch sionna-no-rt
python examples/sionna_receiver.py
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from sionna.phy import config as sionna_config
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.nr import PUSCHConfig, PUSCHReceiver, PUSCHTransmitter

import chanest


def signal_of(configs: Sequence[PUSCHConfig]) -> dict[str, Any]:
    """The DMRS of all transmitters, with a port for each layer."""
    carrier, dmrs, spacing_hz = configs[0].carrier, configs[0].dmrs, 1e3 * configs[0].carrier.subcarrier_spacing
    sequences = {(c.dmrs.n_id[c.dmrs.n_scid] if c.dmrs.n_id else c.carrier.n_cell_id, c.dmrs.n_scid) for c in configs}
    if len(sequences) > 1:  # `nr-pusch` has one sequence for all its ports.
        pilots = np.concatenate([config.dmrs_grid for config in configs]).transpose(0, 2, 1)
        return {
            "type": "custom",
            "subcarrier_spacing_hz": spacing_hz,
            "symbol_duration_s": 1 / spacing_hz + carrier.cyclic_prefix_length,
            "reference": pilots[:, : sum(configs[0].symbol_allocation)],
        }
    ((scrambling_id, n_scid),) = sequences
    # No start_resource_block: Sionna starts the sequence at the grid's first block, wherever that lies.
    return {
        "type": "nr-pusch",
        "subcarrier_spacing_hz": spacing_hz,
        "cyclic_prefix": carrier.cyclic_prefix,
        "slot": carrier.slot_number,
        "ports": [port for config in configs for port in config.dmrs.dmrs_port_set or range(config.num_layers)],
        "dmrs_symbols": configs[0].dmrs_symbol_indices,
        "config_type": dmrs.config_type,
        "dmrs_length": dmrs.length,
        "scrambling_id": scrambling_id,
        "n_scid": n_scid,
        "cdm_groups_without_data": dmrs.num_cdm_groups_without_data,  # It also sets the DMRS's power.
    }


class ChanestEstimator:
    """A `channel_estimator` for PUSCHReceiver. `fields` are further ones of `chanest.estimate_slot`."""

    def __init__(self, configs: Sequence[PUSCHConfig], **fields: Any) -> None:
        self._streams = len(configs), configs[0].num_layers
        self._first_symbol, symbols = configs[0].symbol_allocation
        self._fields = {
            "signal": signal_of(configs),
            "transmitters": np.repeat(range(len(configs)), configs[0].num_layers),
            "output": {"symbols": self._first_symbol + np.arange(symbols)},
        } | fields

    def __call__(self, y: torch.Tensor, no: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """From y [batch, receivers, antennas, symbols, subcarriers] to h_hat and err_var.

        Both are [batch, receivers, antennas, transmitters, layers, symbols, subcarriers]. The noise variance `no` goes
        unused, since chanest measures it.
        """
        # Sionna's grid starts at the first allocated symbol, and chanest's at the slot's first.
        grids = np.pad(y.flatten(0, 1).numpy(force=True), [(0, 0), (0, 0), (self._first_symbol, 0), (0, 0)])
        replies = [chanest.estimate_slot(grid, **self._fields) for grid in grids]
        shape = *y.shape[:3], *self._streams, y.shape[3], -1
        h_hat = torch.from_numpy(np.stack([reply.frequency_response for reply in replies])).reshape(shape)
        err_var = torch.from_numpy(np.stack([reply.error_variance for reply in replies])).reshape(shape)
        return h_hat.to(y), err_var.to(y.real).expand(h_hat.shape)


def main(slots: int = 40, snr_db: float = 4.0) -> None:
    """Two layers of 16-QAM reach four antennas at 54 km/h."""
    sionna_config.seed = 1
    config = PUSCHConfig(num_layers=2, num_antenna_ports=2, n_size_bwp=16)
    config.carrier.subcarrier_spacing = 30
    config.dmrs.additional_position = 1
    transmitter = PUSCHTransmitter(config)
    fading = TDL("C", 300e-9, 3.5e9, min_speed=15.0, num_rx_ant=4, num_tx_ant=2)
    no = torch.tensor(10 ** (-snr_db / 10))

    x, bits = transmitter(slots)
    y, h = OFDMChannel(fading, transmitter.resource_grid, return_channel=True)(x, no)
    estimators = {"perfect channel": "perfect", "chanest": ChanestEstimator([config]), "Sionna's default": None}
    for name, estimator in estimators.items():
        decoded = PUSCHReceiver(transmitter, channel_estimator=estimator)(y, no, h)
        print(f"{name}: {int((decoded != bits).any(-1).sum())} of {slots} blocks lost")


if __name__ == "__main__":
    main()
