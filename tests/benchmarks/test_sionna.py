"""The Sionna example and the link around it. Sionna is optional, so these skip without it, in CI too."""

import re

import numpy as np
import pytest

from benchmarks.accuracy import block_errors, block_errors_neighbour
from benchmarks.accuracy.setting import Run, error_db

pytest.importorskip("sionna")

import torch
from sionna.phy import config as sionna_config
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.nr import PUSCHConfig, PUSCHReceiver, PUSCHTransmitter

from benchmarks.accuracy.neighbour_link import NeighbourLink
from benchmarks.accuracy.pusch_link import Link
from examples import sionna_receiver

TWO_LAYERS = {"num_layers": 2, "num_antenna_ports": 2}
SETUPS = {  # For each transmitter, the settings that differ from Sionna's defaults.
    "defaults": [{}],
    "data beside the pilots": [TWO_LAYERS | {"dmrs.num_cdm_groups_without_data": 1, "carrier.n_cell_id": 77}],
    "type 2, double symbols": [
        TWO_LAYERS
        | {"dmrs.config_type": 2, "dmrs.length": 2, "dmrs.num_cdm_groups_without_data": 3, "dmrs.dmrs_port_set": [4, 7]}
    ],
    "late start": [{"mapping_type": "B", "symbol_allocation": [4, 8], "dmrs.additional_position": 1}],
    "other sequence": [{"dmrs.n_id": [5, 900], "dmrs.n_scid": 1, "carrier.slot_number": 7, "n_start_bwp": 5}],
    "extended prefix": [
        {"carrier.subcarrier_spacing": 60, "carrier.cyclic_prefix": "extended", "symbol_allocation": [0, 12]}
    ],
    "codebook": [{"num_layers": 2, "num_antenna_ports": 4, "precoding": "codebook", "tpmi": 7}],
    "two users": [TWO_LAYERS | {"dmrs.dmrs_port_set": ports} for ports in ([2, 3], [0, 1])],
    "two sequences": [
        {"dmrs.dmrs_port_set": [port], "dmrs.n_id": 9 + port, "mapping_type": "B", "symbol_allocation": [2, 10]}
        for port in (0, 2)
    ],
}


def configured(settings):
    config = PUSCHConfig(n_size_bwp=8)
    for name, value in settings.items():
        part, _, field = name.rpartition(".")
        setattr(getattr(config, part) if part else config, field, value)
    return config


@pytest.mark.parametrize("setup", SETUPS)
def test_the_estimate_is_sionnas_channel(setup):
    sionna_config.seed = 1
    configs = [configured(settings) for settings in SETUPS[setup]]
    transmitter, no = PUSCHTransmitter(configs), torch.tensor(1e-3)
    x, bits = transmitter(3)
    fading = TDL("A", 100e-9, 3.5e9, num_rx_ant=6, num_tx_ant=x.shape[1] * x.shape[2])
    y, h = OFDMChannel(fading, transmitter.resource_grid, return_channel=True)(x.flatten(1, 2)[:, None], no)
    h = h.reshape(*y.shape[:3], *x.shape[1:]).numpy()
    if configs[0].precoding == "codebook":
        h = np.einsum("...psn,pl->...lsn", h, configs[0].precoding_matrix)
    estimator = sionna_receiver.ChanestEstimator(configs)
    h_hat, err_var = estimator(y, no)
    assert h_hat.shape == err_var.shape == h.shape
    assert (h_hat.dtype, err_var.dtype) == (torch.complex64, torch.float32)
    assert error_db(h_hat.numpy(), h) < -35
    assert 10 * np.log10(float(err_var.mean())) == pytest.approx(error_db(h_hat.numpy(), h), abs=5)
    assert torch.equal(PUSCHReceiver(transmitter, channel_estimator=estimator)(y, no), bits)


def test_the_example_ranks_the_receivers(capsys):
    sionna_receiver.main(slots=16)
    perfect, ours, default = map(int, re.findall(r"(\d+) of", capsys.readouterr().out))
    assert perfect <= ours < default


@pytest.mark.parametrize("case", block_errors.CASES, ids=str)
def test_the_rival_is_told_the_truth(case):
    # Wrong covariances, or a wrong noise, would show as an error that it does not expect.
    link = Link(case, 4, np.random.default_rng(1))
    h_hat, err_var = zip(*(link.estimators["lmmse"](*link.received(slot, 15.0)) for slot in range(4)), strict=True)
    expected_db = 10 * np.log10(float(torch.cat(err_var).mean()))
    assert error_db(torch.cat(h_hat).numpy(), link.channels.numpy()) == pytest.approx(expected_db, abs=1)


def test_the_table_has_a_row_for_each_receiver():
    titles, *rows = block_errors.table(Run(share=0.05), block_errors.CASES[:1])
    perfect_db, ours_db, _, default_db = (float(row[titles.index("SNR for 10 %, dB")].split()[0]) for row in rows)
    assert perfect_db <= ours_db < default_db


@pytest.mark.parametrize("case", block_errors_neighbour.CASES, ids=str)
def test_beside_a_neighbour_the_rival_is_told_the_share_that_suits_it(case):
    link = NeighbourLink(case, 6, np.random.default_rng(1))
    signs = torch.cat([link.llrs("perfect", slot, *link.received(slot, 50.0)).sign() for slot in range(6)])

    def information_bits(share):
        llrs = [link.rival_llrs(*link.received(slot, 8.0), link.neighbours[[slot]], share) for slot in range(6)]
        return 1 - float(torch.nn.functional.softplus(-signs * torch.cat(llrs)).mean()) / np.log(2)

    bits = {share: information_bits(share) for share in (0, 0.1, 0.3, 1, 2)}
    assert bits[case.told_share] > max(bits.values()) - 0.002


def test_beside_a_neighbour_each_receiver_decodes_only_above_the_noise():
    link = NeighbourLink(block_errors_neighbour.CASES[1], 1, np.random.default_rng(1))
    for receiver in ("perfect", "chanest", "lmmse"):
        assert [link.is_decoded(receiver, 0, snr_db) for snr_db in (-3.0, 18.0)] == [False, True]
