"""Another estimator's response, scored against our own, which stands in for the truth.

Ours is the posterior mean, so a candidate c that saw no more of the slot has E‖c - H‖² = ‖c - Ĥ‖² + E‖Ĥ - H‖².
"""

from typing import NamedTuple

import numpy as np

from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats, Integers
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.receiver.data.equalising import BySymbol, in_independent_noise
from app.receiver.data.received import Channels, Received

_CLAIM_DOUBT = 0.4  # Of our own error: how far `error_variance` is from the true error of one slot.


class Score(NamedTuple):
    """Each is [ports], in the pilots' units, as a sum over the antennas, the symbols and the band."""

    distance: Floats  # ‖c - Ĥ‖²
    own_error: Floats
    power: Floats
    dof: Floats  # Complex degrees of freedom of our own error.
    loss_db: Floats  # Summed over the blocks.
    blocks: Floats

    @staticmethod
    def nothing(ports: int) -> "Score":
        return Score(*np.zeros((len(Score._fields), ports)))

    def plus(self, other: "Score") -> "Score":
        return Score(*(np.add(self, other)))

    def figures_db(self) -> tuple[Floats, Floats, Floats]:
        """The candidate's NMSE, the deviation of that, and the SINR that it costs."""
        with np.errstate(all="ignore"):
            total = self.distance + self.own_error
            # A candidate as near as our own error may be the better one. It is then less wrong by twice the distance.
            doubt = 2 * self.distance * (self.own_error / total) ** 2
            variance = 2 * self.distance * self.own_error / self.dof + (_CLAIM_DOUBT * self.own_error) ** 2 + doubt**2
            return (
                10 * np.log10(total / self.power),
                10 / np.log(10) * np.sqrt(variance) / total,
                self.loss_db / self.blocks,
            )


def score_candidate(
    candidate: Complexes, symbols: Integers, seen: Channels, received: Received, channels: Channels, on_data: BySymbol
) -> Score:
    """Of [antennas, ports, these symbols, the grid's subcarriers] values.

    Args:
        seen: The channels of the asked ports that send, as the reply has them.
        channels: Of all that send, as `received` takes them.
    """
    score, candidate = Score.nothing(candidate.shape[1]), candidate[..., received.columns]
    is_used = (received.is_data | received.is_pilot)[symbols].any(axis=1) | ~received.is_data.any()
    symbols, candidate = symbols[is_used], candidate[:, :, is_used]
    changes_of = {}
    for port, channel in seen.items():
        own, width = channel.at(symbols), len(channel.subcarriers)
        score.distance[port] = np.sum(abs(candidate[:, port] - own) ** 2)
        score.own_error[port] = width * channel.error_variance[:, symbols].sum()
        score.power[port] = np.sum(abs(own) ** 2)
        score.dof[port] = len(own) * max(channel.paths.toa_s.shape[1], 1)
        changes_of[port] = candidate[:, port] - own
    errors = np.zeros((2, len(channels), len(received.columns)))
    for place, symbol in enumerate(symbols.tolist()):
        if received.is_data[symbol].any():
            _, ours, noise = in_independent_noise(received, channels, on_data[symbol], symbol)
            changes = np.stack(
                [changes_of[p][:, place] if p in changes_of else 0 * ours[:, 0] for p in channels], axis=1
            )
            theirs = ours + on_data[symbol].rotated(changes * received.calibration[:, None]) / received.amplitude
            errors += [_error_powers(each, ours, noise) * received.is_data[symbol] for each in (ours, theirs)]
    starts = np.flatnonzero(np.diff(received.columns // BLOCK_SUBCARRIERS, prepend=-1))
    by_block = np.add.reduceat(errors, starts, axis=2)
    for place, port in enumerate(channels):
        if port in seen and (has_data := by_block[0, place] > 0).any():
            score.loss_db[port] = 10 * np.log10(by_block[1, place, has_data] / by_block[0, place, has_data]).sum()
            score.blocks[port] = has_data.sum()
    return score


def _error_powers(assumed: Complexes, true: Complexes, noise: Floats) -> Floats:
    """[ports, subcarriers] after an unbiased LMMSE equaliser for the assumed channel, on the true one."""
    roots = (1 / np.sqrt(noise)).T[..., None]
    assumed, true, identity = assumed.transpose(2, 0, 1) * roots, true.transpose(2, 0, 1) * roots, np.eye(true.shape[1])
    matched = assumed.conj().swapaxes(1, 2)
    filters = np.linalg.solve(matched @ assumed + identity, matched)
    filters /= np.einsum("npa,nap->np", filters, assumed).real[..., None] + np.sqrt(TINY)
    return (np.sum(abs(filters @ true - identity) ** 2, axis=2) + np.sum(abs(filters) ** 2, axis=2)).T
