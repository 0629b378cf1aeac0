"""The urban uplink of Sionna Bench, built from Sionna's own parts. Importing this needs Sionna."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import config as sionna_config
from sionna.phy import mapping, ofdm
from sionna.phy.channel import ApplyOFDMChannel, GenerateOFDMChannel, gen_single_sector_topology, tr38901
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mimo import StreamManagement
from sionna.phy.utils import complex_normal, ebnodb2no

import chanest
from benchmarks.accuracy.cuda_random import CudaRandom

Estimator = Callable[[torch.Tensor, torch.Tensor], tuple[torch.Tensor, torch.Tensor]]
"""From the grid and its noise variance to the channel and its error variance, in Sionna's shapes."""

_PHONES, _BLOCKS = 4, 12
_SUBCARRIERS, _SPACING_HZ, _PREFIX_SAMPLES = 624, 15e3, 44
_SYMBOLS, _PILOT_SYMBOLS, _PILOT_SEED = 14, [2, 11], 42
_CARRIER_HZ, _SPEED_M_S = 2.6e9, 3 / 3.6
_BITS_PER_SYMBOL, _CODE_RATE = 4, 0.6
_BATCHES, _BATCH_SLOTS = 63, 4
_FIRST_CUDA_SEED = 2027  # The leaderboard's is 2026, and Sionna adds 1 for the first GPU.

# A block is put through the decoder only if its LLRs carry between these amounts of information, in bits for each coded
# bit. Of 1000 blocks between 0.55 and 0.8, on channels of seed 1, none decoded below 0.62 and none failed above 0.66.
_HOPELESS_BITS, _SAFE_BITS = 0.6, 0.69


class Slot(NamedTuple):
    channel: torch.Tensor  # [1, 1, antennas, phones, 1, symbols, subcarriers]
    bits: torch.Tensor  # [blocks, information bits]
    codewords: torch.Tensor  # [blocks, coded bits]
    clean: torch.Tensor  # [1, 1, antennas, symbols, subcarriers], as received without noise.
    noise: torch.Tensor  # The same shape, of unit variance.

    def power(self) -> float:
        return _mean_square(self.channel)


class Reception(NamedTuple):
    """The arguments of Sionna's detector."""

    y: torch.Tensor
    h_hat: torch.Tensor
    err_var: torch.Tensor
    no: torch.Tensor

    def mse(self, slot: Slot) -> float:
        return _mean_square(self.h_hat - slot.channel)


def _mean_square(values: torch.Tensor) -> float:
    return 2 * float(torch.view_as_real(values).square().mean())


class Link:
    """Four phones send three LDPC blocks of 16-QAM each to a panel of 4 x 4 antennas."""

    def __init__(self) -> None:
        torch.set_num_threads(1)
        sionna_config.seed = _PILOT_SEED
        self._grid = ofdm.ResourceGrid(
            _SYMBOLS,
            _SUBCARRIERS,
            _SPACING_HZ,
            num_tx=_PHONES,
            cyclic_prefix_length=_PREFIX_SAMPLES,
            pilot_pattern="kronecker",
            pilot_ofdm_symbol_indices=_PILOT_SYMBOLS,
        )
        self._panel = tr38901.AntennaArray(4, 4, "single", "V", "38.901", _CARRIER_HZ)
        self._umi = tr38901.UMi(
            _CARRIER_HZ,
            "low",
            tr38901.Antenna("single", "V", "omni", _CARRIER_HZ),
            self._panel,
            "uplink",
            enable_pathloss=False,
            enable_shadow_fading=False,
            spec_version="19.2",
        )
        coded_bits = _PHONES * int(self._grid.num_data_symbols) * _BITS_PER_SYMBOL // _BLOCKS
        self._encoder = LDPC5GEncoder(round(_CODE_RATE * coded_bits), coded_bits, _BITS_PER_SYMBOL)
        self._decoder = LDPC5GDecoder(self._encoder)
        self._mapper, self._grid_mapper = mapping.Mapper("qam", _BITS_PER_SYMBOL), ofdm.ResourceGridMapper(self._grid)
        streams = StreamManagement(np.ones((1, _PHONES), int), 1)
        self._detector = ofdm.LinearDetector("lmmse", "bit", "maxlog", self._grid, streams, "qam", _BITS_PER_SYMBOL)

    def channels(self, seed: int) -> Iterator[torch.Tensor]:
        """Without end. The first 252 of seed 0 are the leaderboard's, and each further seed starts 252 later."""
        for batch in count(seed * _BATCHES):
            with CudaRandom(_FIRST_CUDA_SEED + batch) as random:
                speeds = {"min_ut_velocity": _SPEED_M_S, "max_ut_velocity": _SPEED_M_S}
                self._umi.set_topology(*gen_single_sector_topology(_BATCH_SLOTS, _PHONES, "umi", **speeds))
                random.skip_tensor()  # The leaderboard draws its bits here.
                channels = GenerateOFDMChannel(self._umi, self._grid)(_BATCH_SLOTS)
            yield from channels.split(1)

    def send(self, channel: torch.Tensor, rng: np.random.Generator) -> Slot:
        """Bits and noise are drawn once. Only the noise's scale follows Eb/N0."""
        sionna_config.seed = int(rng.integers(2**31))
        bits = mapping.BinarySource()([_BLOCKS, self._encoder.k])
        codewords = self._encoder(bits)
        clean = ApplyOFDMChannel()(self._grid_mapper(self._mapper(codewords.reshape(1, _PHONES, 1, -1))), channel)
        return Slot(channel, bits, codewords, clean, complex_normal(clean.shape))

    def least_squares(self) -> Estimator:
        return ofdm.LSChannelEstimator(self._grid, "lin")

    def chanest(self, fields: dict[str, Any]) -> Estimator:
        """`fields` are further ones of `chanest.estimate_slot`. The panel's geometry is added to an `array`."""
        no_data = torch.zeros(1, _PHONES, 1, int(self._grid.num_data_symbols), dtype=torch.complex64)
        signal = {
            "type": "custom",
            "subcarrier_spacing_hz": _SPACING_HZ,
            "symbol_duration_s": self._grid.ofdm_symbol_duration,
            "reference": self._grid_mapper(no_data)[0, :, 0].numpy(),
        }
        request = {"signal": signal, "transmitters": list(range(_PHONES)), "output": {"precision": "single"}} | fields
        if "array" in fields:
            geometry = {"positions_m": self._panel.ant_pos.double().numpy(), "carrier_hz": _CARRIER_HZ}
            request["array"] = geometry | fields["array"]

        def estimate(y: torch.Tensor, no: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
            reply = chanest.estimate_slot(y[0, 0].numpy(), noise_variance=float(no), **request)
            h_hat = torch.tensor(reply.frequency_response, dtype=y.dtype)[None, None, :, :, None]
            err_var = torch.tensor(reply.error_variance, dtype=no.dtype)[None, None, :, :, None, :, None]
            return h_hat, err_var.expand(h_hat.shape)

        return estimate

    def receive(self, slot: Slot, estimator: Estimator, ebn0_db: float) -> Reception:
        no = ebnodb2no(float(ebn0_db), _BITS_PER_SYMBOL, _CODE_RATE, self._grid)
        y = slot.clean + no.sqrt() * slot.noise
        return Reception(y, *estimator(y, no), no)

    def detect(self, reception: Reception) -> torch.Tensor:
        """[blocks, coded bits] LLRs, positive for a 1."""
        return self._detector(*reception).reshape(_BLOCKS, -1)

    def information_bits(self, slot: Slot, llrs: torch.Tensor) -> NDArray[np.float32]:
        """[blocks] the generalised mutual information of a coded bit and its LLR, clipped as the decoder clips it."""
        against = (1 - 2 * slot.codewords) * llrs.clamp(-self._decoder.llr_max, self._decoder.llr_max)
        return 1 - torch.nn.functional.softplus(against).mean(dim=1).numpy() / np.log(2)

    def is_lost(self, slot: Slot, llrs: torch.Tensor, block: int) -> bool:
        """The decoder's own verdict."""
        return not torch.equal(self._decoder(llrs[[block]])[0], slot.bits[block])

    def lost_blocks(self, slot: Slot, reception: Reception) -> int:
        llrs = self.detect(reception)
        return sum(
            bool(bits < _HOPELESS_BITS or (bits < _SAFE_BITS and self.is_lost(slot, llrs, block)))
            for block, bits in enumerate(self.information_bits(slot, llrs))
        )
