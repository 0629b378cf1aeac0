"""CDM groups: ports that share elements by code-division multiplexing, and where they can be told apart."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components

from app.errors import RequestError
from app.numerics.kernels.cache import remember
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Complexes, Integers
from app.phy.layouts.standards.base import guard_window_s
from app.signal_model.pilots import PilotPattern, Ports, Window

Instants = tuple[tuple[int, ...], ...]
"""Runs of pilot symbols."""

_ALIKE = 0.7  # Two pulses that correlate more than this are aliases.
_HOLE_GAPS = 4  # So many of the usual gaps between pilots make a hole in the allocation.
_COMPARED_SUBCARRIERS = 96  # Covers repeat well within this.
_SHORT_OF_RANGE, _SHORT_OF_ALIAS = 0.75, 0.9  # What is left shows the noise, and keeps the ports' skirts apart.
_MOST_SHARING = 24  # As in Release 18 of NR. The work of separating ports grows with their fourth power.
_SKIRT_SAMPLES = 3.5  # Of both edges together, 30 dB down.
_PAST_THE_GUARD = 1.25  # TDLC300, a channel of the conformance tests, outlasts the prefix at 30 kHz by a ninth.
_NEARLY = 0.95
_ROOM_FOR_OTHERS = 1.1  # In widths of the window. A port that would leave less cannot be told from an echo.


class CdmGroup(NamedTuple):
    ports: Ports
    instants: Instants  # The shortest runs of pilot symbols that each measure all their ports.
    alias_s: float  # A path looks like one so much later, of its own port or of another.
    room_s: float  # The widest window that leaves the ports apart and the noise in sight.
    reach_s: float  # The same, less the skirts that a narrow band gives a window. None grows past it unasked.


def usual_gap(subcarriers: Integers) -> int:
    """Above the median, so that pilots in pairs count by the gap between the pairs."""
    return int(np.quantile(np.diff(subcarriers), 0.7, method="lower"))


def runs_of(subcarriers: Integers) -> list[Integers]:
    """Positions in the list, split at its holes."""
    if len(subcarriers) < 2:
        return [np.arange(len(subcarriers))]
    holes = np.flatnonzero(np.diff(subcarriers) > _HOLE_GAPS * usual_gap(subcarriers))
    return np.split(np.arange(len(subcarriers)), holes + 1)


def groups_of(pattern: PilotPattern, ports: Ports) -> list[CdmGroup]:
    """Raises RequestError if the ports cannot be measured."""

    def build() -> list[CdmGroup]:
        is_sent = (pattern.covers[list(ports)] != 0).reshape(len(ports), -1).astype(np.float32)
        count, labels = connected_components(is_sent @ is_sent.T)
        return [_group(pattern, tuple(np.compress(labels == label, ports).tolist())) for label in range(count)]

    return remember(("groups", pattern.key, ports), build)


def default_window_s(pattern: PilotPattern, ports: Ports) -> Window:
    return guard_window_s(_PAST_THE_GUARD * pattern.guard_s, min(group.room_s for group in groups_of(pattern, ports)))


def with_neighbours(pattern: PilotPattern, ports: Ports, width_s: float) -> Ports:
    """These ports, then those of the reference's others that would not pass for echoes in a window so wide."""

    def build() -> Ports:
        kept, is_used = ports, pattern.covers[list(ports)].any(axis=0)
        for other in range(len(ports), len(pattern.covers)):
            check_deadline()
            if pattern.covers[other, is_used].any() and _reach_s(pattern, (*kept, other)) > _ROOM_FOR_OTHERS * width_s:
                kept = (*kept, other)
        return kept

    return remember(("neighbours", pattern.key, ports, width_s), build)


def _reach_s(pattern: PilotPattern, ports: Ports) -> float:
    try:
        return next(group.reach_s for group in groups_of(pattern, ports) if ports[-1] in group.ports)
    except RequestError:
        return 0.0


def _group(pattern: PilotPattern, ports: Ports) -> CdmGroup:
    values, subcarriers = pattern.covers[list(ports)], pattern.subcarriers
    if len(ports) > _MOST_SHARING:
        raise RequestError("signal", f"{len(ports)} ports share their pilots, but at most {_MOST_SHARING} may.")
    if (values.any(axis=1).sum(axis=1) < 2).any():
        raise RequestError("signal", "A port has usable pilots on fewer than 2 subcarriers, but a delay needs 2.")
    instants = _instants(values, subcarriers, pattern.guard_s * pattern.spacing_hz)
    parts = [values[:, instant] for instant in instants]
    own_range = min(_range(part, subcarriers) for part in parts)
    alias = _nearest_alias(max(parts, key=np.count_nonzero), subcarriers)
    room = min(_SHORT_OF_RANGE * own_range, _SHORT_OF_ALIAS * min(alias, *(_share(p, subcarriers) for p in parts)))
    alias = min(alias, own_range)
    sample = 1 / (np.ptp(subcarriers[_longest_run(values, subcarriers)]) + 1 / own_range)
    reach = min(room, alias - _SKIRT_SAMPLES * float(sample))
    return CdmGroup(ports, instants, *(each / pattern.spacing_hz for each in (alias, room, reach)))


def _instants(values: Complexes, subcarriers: Integers, guard: float) -> Instants:
    """Here and below, values are [ports, symbols, subcarriers], and delays are in units of 1 / spacing."""
    wanted = min(_NEARLY * guard, _range(values, subcarriers))
    instants: list[tuple[int, ...]] = []
    run: tuple[int, ...] = ()
    for symbol in np.flatnonzero(values.any(axis=(0, 2))).tolist():
        run = (*run, symbol)
        if _are_distinct(values[:, run]) and _range(values[:, run], subcarriers) >= wanted:
            instants.append(run)
            run = ()
    if not instants:
        raise RequestError("signal", "Some ports send nearly the same pilots, so their channels cannot be told apart.")
    return (*instants[:-1], instants[-1] + run)


def _unit_rows(values: Complexes) -> Complexes:
    """The ports that send anything, each scaled to unit energy."""
    values = values[values.any(axis=(1, 2))]
    return values / np.linalg.norm(values, axis=(1, 2), keepdims=True)


def _are_distinct(values: Complexes) -> bool:
    rows = _unit_rows(values)
    return bool(np.linalg.eigvalsh(np.tensordot(rows.conj(), rows, ((1, 2), (1, 2))))[0] > 1 - _ALIKE)


def _range(values: Complexes, subcarriers: Integers) -> float:
    """Within which each port alone tells delays apart."""
    each = [subcarriers[own.any(axis=0)] for own in values if own.any()]
    return min(1 / usual_gap(own) if len(own) > 1 else 0.0 for own in each)


def _longest_run(values: Complexes, subcarriers: Integers) -> Integers:
    """Its columns. Across holes, a pulse has ambiguity lobes, which are no aliases."""
    used = np.flatnonzero(values.any(axis=(0, 1)))
    return used[max(runs_of(subcarriers[used]), key=len)]


def _share(values: Complexes, subcarriers: Integers) -> float:
    """Pilots for each port and subcarrier: a wider window would have more unknowns than there are pilots."""
    run = _longest_run(values, subcarriers)
    pilots, span = np.count_nonzero(values[..., run].any(axis=0)), np.ptp(subcarriers[run]) * len(run) / (len(run) - 1)
    return float(pilots / span / np.count_nonzero(values.any(axis=(1, 2))))


def _nearest_alias(values: Complexes, subcarriers: Integers) -> float:
    """The least lag, other than a port's own zero, at which two ports' pulses peak alike."""
    run = _longest_run(values, subcarriers)[:_COMPARED_SUBCARRIERS]
    rows, stride = _unit_rows(values[..., run]), int(np.gcd.reduce(np.diff(subcarriers[run])))
    lattice = (subcarriers[run] - subcarriers[run[0]]) // stride
    size = 24 * (int(lattice[-1]) // 3 + 1)  # Eight lags to a sample, with every cyclic shift of NR among them.
    products = np.zeros((len(rows), len(rows), size), complex)
    products[..., lattice] = np.einsum("psn,qsn->pqn", rows.conj(), rows)
    pulses = abs(fft.fft(products))
    is_peak = (pulses > _ALIKE) & (pulses >= np.roll(pulses, 1, axis=2)) & (pulses >= np.roll(pulses, -1, axis=2))
    lags = np.flatnonzero(is_peak.any(axis=(0, 1))[1:]) + 1
    return float(lags.min(initial=size) / (size * stride))
