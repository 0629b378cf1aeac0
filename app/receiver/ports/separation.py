"""Ports that share pilots through an orthogonal cover code (OCC), separated by a Wiener filter for their windows.

A port's channel is taken to fill its window evenly, so that its part of the pilots has the covariance
Cₚ = xₚ xₚᴴ ⊙ sinc(width Δf) exp(-2jπ middle Δf). With C = Σ Cₚ and a ratio ρ of signal to noise, the Wiener estimate of
that part is Cₚ (C + I / ρ)⁻¹ y. This is worked in overlapping pieces of the band, which mostly share their matrices.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from app.numerics.floors import TINY
from app.numerics.kernels.cache import remember
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Complexes, Floats, Integers
from app.phy.cdm_groups import CdmGroup, groups_of
from app.signal_model.pilots import PilotPattern, Window

_ELEMENTS_FOR_A_PORT, _FEWEST_ELEMENTS = 24, 48  # In a piece. Windows then have skirts of a sixth of their room.
_LOUD = 300.0
_AS_LIKELY = 0.25  # In log-likelihood.
_PURITY, _FEWEST_PURE_MODES = 8, 6.0  # A mode counts by its share of noise to this power, if so many are left.
_RATIOS = np.append(0, 2.0 ** np.arange(-6, 35))


class Separation(NamedTuple):
    alone: dict[int, Complexes]  # [antennas, elements] for each port; of use only where it sends.
    noise_variance: Floats  # [antennas]
    dof: float  # Its effective degrees of freedom.
    leak: Floats | float = 0.0  # [antennas] the error in what was taken out of a port's pilots, in noise variances.
    spare: float = np.inf  # The elements of an instant that would be left to the noise by a loud channel, on average.


class _Pieces(NamedTuple):
    """Those that share their matrices."""

    elements: Integers  # [pieces, size]
    core: slice  # The elements that no other piece has nearer its middle.
    strengths: Floats  # [modes], the eigenvalues of C.
    to_modes: Complexes  # [size, modes]
    to_others: Complexes  # [ports, modes, core], by C - Cₚ.
    leaks: Floats  # [ratios] the mean error of that, over the core and the ports, for unit noise.


def separate(pattern: PilotPattern, windows_s: Mapping[int, Window], received: Complexes) -> Separation:
    """For the ports that have a window, from [antennas, elements] descrambled values."""
    alone = {}
    energy, dof, leak = np.zeros((3, len(received)))
    spares: list[float] = []
    for group in groups_of(pattern, tuple(windows_s)):
        own_s = tuple(windows_s[port] for port in group.ports)
        kinds = remember(("pieces", pattern.key, group.ports, own_s), partial(_kinds_of_pieces, pattern, group, own_s))
        pieces: list[Complexes] = [received.take(each.elements, axis=1) for each in kinds]
        modes: list[Complexes] = [
            (values.reshape(-1, values.shape[2]) @ each.to_modes).reshape(values.shape)
            for values, each in zip(pieces, kinds, strict=True)
        ]
        ratios, noise_variance, own_dof = _likeliest(kinds, modes)
        energy, dof = energy + noise_variance * own_dof, dof + own_dof
        left = sum(each.elements[:, each.core].size * np.mean(1 / (1 + _LOUD * each.strengths)) for each in kinds)
        spares.append(float(left) / len(group.instants))
        if len(group.ports) == 1:
            alone[group.ports[0]] = received
            continue
        shares = [each.elements[:, each.core].size for each in kinds]
        leak = np.maximum(leak, np.average([each.leaks for each in kinds], 0, shares)[_RATIOS.searchsorted(ratios)])
        alone |= {port: np.zeros_like(received) for port in group.ports}
        for each, values, coordinates in zip(kinds, pieces, modes, strict=True):
            coordinates *= (ratios[:, None] / (1 + np.outer(ratios, each.strengths)))[:, None]
            others = coordinates.reshape(-1, coordinates.shape[2]) @ each.to_others
            own, elements = values[..., each.core], each.elements[:, each.core]
            for port, part in zip(group.ports, others, strict=True):
                alone[port][:, elements] = own - part.reshape(own.shape)
    return Separation(alone, energy / dof, float(dof.mean()), leak, sum(spares) / len(spares))


def _likeliest(kinds: list[_Pieces], modes: list[Complexes]) -> tuple[Floats, Floats, Floats]:
    """[antennas] ρ and the noise variance that explain the modes' energies best, and its degrees of freedom."""
    overlaps = [(each.core.stop - each.core.start) / len(each.strengths) for each in kinds]
    counts = np.concatenate([np.full(m.shape[2], share * m.shape[1]) for m, share in zip(modes, overlaps, strict=True)])
    energies = np.hstack([share * np.vecdot(m.mT, m.mT).real for m, share in zip(modes, overlaps, strict=True)])
    shares = 1 / (1 + np.outer(np.concatenate([each.strengths for each in kinds]), _RATIOS))
    variances = energies @ shares / counts.sum() + TINY
    likelihoods = counts @ np.log(shares) - counts.sum() * np.log(variances)
    # Where the windows leave little room, any high ratio is as likely. The lowest claims the least.
    best = np.argmax(likelihoods > likelihoods.max(axis=1, keepdims=True) - _AS_LIKELY, axis=1)
    # A channel that does not fill its window misleads that variance. The modes that no window reaches cannot.
    own = shares.T[best]
    weights = own**_PURITY
    dof = weights @ counts
    pure = np.vecdot(energies * own, weights) / (dof + TINY) + TINY
    has_room = dof > _FEWEST_PURE_MODES
    return (
        _RATIOS[best],
        np.where(has_room, pure, variances[np.arange(len(best)), best]),
        np.where(has_room, dof, own @ counts),
    )


def _cuts(pattern: PilotPattern, group: CdmGroup) -> Iterator[tuple[Integers, slice]]:
    """Each piece's elements, by rising frequency, and its core."""
    is_sent = np.asarray(pattern.covers[list(group.ports)].any(axis=0))
    for instant in group.instants:
        columns, symbols = np.nonzero(is_sent[list(instant)].T)
        elements = np.array(instant)[symbols] * is_sent.shape[1] + columns
        size = max(_FEWEST_ELEMENTS, _ELEMENTS_FOR_A_PORT * len(group.ports))
        starts = np.append(np.arange(0, len(elements) - size, size // 2), max(len(elements) - size, 0))
        edges = [0, *((starts[1:] + starts[:-1] + size) // 2).tolist(), len(elements)]
        for start, first, stop in zip(starts.tolist(), edges, edges[1:], strict=False):
            yield elements[start : start + size], slice(first - start, stop - start)


def _kinds_of_pieces(pattern: PilotPattern, group: CdmGroup, windows_s: tuple[Window, ...]) -> list[_Pieces]:
    values = pattern.covers[list(group.ports)].reshape(len(group.ports), -1)
    subcarriers, alike = np.tile(pattern.subcarriers, len(pattern.times_s)), defaultdict(list)
    for elements, core in _cuts(pattern, group):
        offsets = subcarriers[elements] - subcarriers[elements[0]]
        alike[offsets.tobytes(), values[:, elements].tobytes(), core.start, core.stop].append(elements)
    earliest_s, latest_s = np.transpose(windows_s)[:, :, None, None]
    kinds = []
    for (*_, first, stop), pieces in alike.items():
        check_deadline()
        sent, lags_hz = values[:, pieces[0]], pattern.spacing_hz * np.subtract.outer(*[subcarriers[pieces[0]]] * 2)
        each = np.sinc(lags_hz * (latest_s - earliest_s)) * np.exp(-1j * np.pi * lags_hz * (earliest_s + latest_s))
        each *= sent[:, :, None] * sent[:, None].conj()
        strengths, vectors = np.linalg.eigh(each.sum(axis=0))
        others, strengths = (each.sum(axis=0) - each)[:, first:stop], strengths.clip(0)
        to_others = (others @ vectors).transpose(0, 2, 1).copy()
        # ρ Cₒ - ρ² Cₒ (ρ C + I)⁻¹ Cₒ, on its diagonal.
        explained = (_RATIOS[:, None] / (1 + np.outer(_RATIOS, strengths))) @ np.mean(abs(to_others) ** 2, axis=(0, 2))
        leaks = _RATIOS * (others.diagonal(first, 1, 2).real.mean() - explained).clip(0)
        kinds.append(_Pieces(np.array(pieces), slice(first, stop), strengths, vectors.conj(), to_others, leaks))
    return kinds
