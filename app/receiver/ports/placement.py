"""Which ports a slot holds, and in which window each one's paths lie."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from app.numerics.delay.synthesis import steering
from app.numerics.delay.transform import to_delays
from app.numerics.sparse.window import Cluster, window_around
from app.numerics.types import Complexes
from app.phy.cdm_groups import default_window_s, groups_of, with_neighbours
from app.receiver.ports.detection import Detection, detect_ports, effective_rows, search_range_s
from app.receiver.ports.families import families_of
from app.receiver.ports.separation import Separation, separate
from app.receiver.settings import Receiver
from app.signal_model.pilots import PilotPattern, Pilots, Ports, Window

_WINDOW_STEPS = 16  # A window grows by such parts of the usual one, so that the slots of a series share their filters.
_FEW_PILOTS = 64  # With fewer, a channel may fill most delays, and no peak need stand out of the rest.
_SURE_LEVEL = 3.0  # Where the window holds few samples, no level could be proof. A warning would then be mostly false.
_FEWEST_SPARE_PILOTS = 1.5  # In each instant.
_NARROW_SAMPLES, _NARROW_NOISE = 0.2, 0.5  # A window so wide is taken instead if it leaves that share of the noise.
_FALSE_PORT_RATE, _FEWEST_NOISE_VALUES = 1e-4, 4.0
# Of the strongest port: what taking it out leaves in another's window. Covers over symbols leave more, and so do its
# paths outside its window, which must not pass for a port that was not asked for.
_LEAK, _WIDE_LEAK = 1e-5, 0.02


class _Level(NamedTuple):
    level: float  # The power inside a port's window, over the noise.
    threshold: float  # What noise seldom passes.
    sure_threshold: float  # What a wrong reference seldom passes: its bumps are more alike on the antennas than noise.


class Placement(NamedTuple):
    """Of the ports that were asked for, and then the others that are there too."""

    pilots: Pilots  # Without the foreign symbols.
    transmitters: dict[int, int]  # By port. A silent or an unasked port has one of its own.
    windows_s: dict[int, Window]
    search_range_s: Window  # No window may leave it.
    silent: Ports
    separation: Separation
    is_crowded: bool  # Whether the usual windows take up nearly every pilot, and leave none to check the ports by.

    @property
    def is_empty(self) -> bool:
        return len(self.silent) == len(self.transmitters)

    def widened(self, transmitters: set[int]) -> "Placement":
        """With the whole search range for these."""
        ports = [port for port, own in self.transmitters.items() if own in transmitters]
        windows_s = self.windows_s | dict.fromkeys(ports, self.search_range_s)
        separation = separate(self.pilots.pattern, windows_s, self.pilots.imputed)
        return self._replace(windows_s=windows_s, separation=separation)

    def revived(self, alone: Callable[[int], Separation]) -> "Placement | None":
        """With the silent ports that a fit shows after all: a louder one's leak had hidden them. None if none."""
        if self.is_empty:
            return None
        levels = {port: _level(self.pilots.pattern, port, self.windows_s[port], alone(port)) for port in self.silent}
        found = {port: self.pilots.transmitters[port] for port, each in levels.items() if each.level > each.threshold}
        silent = tuple(port for port in self.silent if port not in found)
        return self._replace(transmitters=self.transmitters | found, silent=silent) if found else None


def place_ports(pilots: Pilots, receiver: Receiver) -> Placement:
    """Of pilots whose noise is balanced."""
    pattern, asked, values = pilots.pattern, pilots.ports, pilots.imputed
    usual_s = receiver.window_s or default_window_s(pattern, asked)
    ports = with_neighbours(pattern, asked, usual_s[1] - usual_s[0]) if receiver.is_robust else asked
    seen = detect_ports(pattern, ports, values, usual_s)
    if receiver.is_robust and seen.is_foreign.any():
        rest = pattern.without_symbols(tuple(pattern.symbol_numbers[seen.is_foreign].tolist()))
        if rest.covers[list(asked)].any(axis=(1, 2)).all():
            return place_ports(pilots._replace(pattern=rest), receiver)

    range_s = usual_s
    senders = dict(enumerate(pilots.transmitters)) | {port: len(asked) + port for port in ports[len(asked) :]}
    windows_s = dict.fromkeys(ports, usual_s)
    if receiver.is_robust and receiver.window_s is None:
        range_s = search_range_s(usual_s, min(group.reach_s for group in groups_of(pattern, ports)))
        windows_s |= _grown(senders, pattern, seen, usual_s, range_s)
    present = _present(pattern, values, seen, windows_s, asked)
    windows_s = {port: window_s for port, window_s in windows_s.items() if port in asked or port in present}
    separation = separate(pattern, windows_s, values)
    is_crowded = separation.spare < _FEWEST_SPARE_PILOTS
    if is_crowded and receiver.window_s is None and receiver.is_robust:
        narrow_s = _narrowed(pattern, values, senders, windows_s)
        rival = separate(pattern, narrow_s, values)
        if rival.noise_variance.sum() < _NARROW_NOISE * separation.noise_variance.sum():
            windows_s, separation = narrow_s, rival
    return Placement(
        pilots=pilots,
        transmitters={port: senders[port] if port in present else len(asked) + port for port in windows_s},
        windows_s=windows_s,
        search_range_s=range_s,
        silent=tuple(port for port in asked if port not in present),
        separation=separation,
        is_crowded=is_crowded,
    )


def _narrowed(
    pattern: PilotPattern, values: Complexes, senders: dict[int, int], windows_s: dict[int, Window]
) -> dict[int, Window]:
    """About each transmitter's strongest delay. Windows that fill the pilots cannot tell a channel from noise."""
    narrow_s: dict[int, Window] = {}
    for family in families_of(pattern, {port: senders[port] for port in windows_s}, windows_s):
        grid, matched = family.grid, family.matched(values)
        delays_s = np.linspace(*grid.window_s, _WINDOW_STEPS * grid.cells)
        powers = abs(matched @ steering(grid.subcarriers * grid.spacing_hz, delays_s).conj()) ** 2
        peak_s, half_s = float(delays_s[powers.sum(axis=(0, 1, 2)).argmax()]), _NARROW_SAMPLES * grid.resolution_s / 2
        narrow_s |= dict.fromkeys(family.ports, (peak_s - half_s, peak_s + half_s))
    return narrow_s


def _grown(
    senders: dict[int, int], pattern: PilotPattern, seen: Detection, usual_s: Window, range_s: Window
) -> dict[int, Window]:
    """The windows of the transmitters that were seen outside the usual one."""
    windows_s: dict[int, Window] = {}
    step_s = (usual_s[1] - usual_s[0]) / _WINDOW_STEPS
    for transmitter in set(senders.values()):
        ports = [port for port, own in senders.items() if own == transmitter]
        delays_s = np.concatenate([seen.peaks[port].delays_s for port in ports])
        if (delays_s == np.clip(delays_s, *usual_s)).all():
            continue
        paths = Cluster(delays_s, np.concatenate([seen.peaks[port].energies for port in ports]))
        (family,) = families_of(pattern, {ports[0]: 0}, {ports[0]: usual_s})
        earliest_s, latest_s = window_around(paths, np.empty(0), family.grid, range_s[1] - range_s[0])
        earliest_s = max(usual_s[0] + step_s * math.floor((earliest_s - usual_s[0]) / step_s), range_s[0])
        latest_s = min(usual_s[1] + step_s * math.ceil((latest_s - usual_s[1]) / step_s), range_s[1])
        windows_s |= dict.fromkeys(ports, (earliest_s, latest_s))
    return windows_s


def _present(
    pattern: PilotPattern, values: Complexes, seen: Detection, windows_s: dict[int, Window], asked: Ports
) -> set[int]:
    present = {port for port, peaks in seen.peaks.items() if peaks.strength}
    if present.issuperset(asked) and np.count_nonzero(pattern.covers[0].any(axis=0)) >= _FEW_PILOTS:
        return present
    separation = separate(pattern, windows_s, values)
    if separation.spare < _FEWEST_SPARE_PILOTS:
        return set(asked)
    is_sure = bool(present)
    for group in groups_of(pattern, tuple(windows_s)):
        levels = {port: _level(pattern, port, windows_s[port], separation) for port in group.ports}
        strongest = max(each.level for each in levels.values())
        has_time_cover = max(map(len, group.instants)) > 1
        for port, (level, threshold, sure_threshold) in levels.items():
            leak = _LEAK if port in asked and not has_time_cover else _WIDE_LEAK
            if level > threshold + leak * strongest:
                present.add(port)
                is_sure |= level > min(sure_threshold, _SURE_LEVEL)
    return present if is_sure else set()


def _level(pattern: PilotPattern, port: int, window_s: Window, separation: Separation) -> _Level:
    family = families_of(pattern, {port: 0}, {port: window_s})[0]
    bins, matched = family.grid.bins, family.matched(separation.alone[port])[:, 0]
    matched /= np.sqrt(separation.noise_variance)[:, None, None]
    instants = [list(each) for each in family.instants[0] if family.energies[0, list(each)].any()]
    rows = np.vstack([matched[:, each].sum(axis=1) / np.sqrt(family.energies[0, each].sum()) for each in instants])
    parts = to_delays(bins.transform._replace(taper=np.ones(family.grid.pilots)), np.ascontiguousarray(rows))
    spectra = (parts[:, 0] + 1j * parts[:, 1]).reshape(len(instants), len(matched), -1)
    inside, outside = np.hstack(list(spectra[..., bins.is_inside])), np.hstack(list(spectra[..., ~bins.is_inside]))
    independent_rows = 1.0
    if outside.shape[1] >= _FEWEST_NOISE_VALUES:
        independent_rows = effective_rows(outside, outside.shape[1] * bins.fill)
    values = np.array([max(inside.shape[1] * bins.fill, 1), max(separation.dof, _FEWEST_NOISE_VALUES)])
    thresholds = (
        float(fdtri(*2 * count * values, 1 - _FALSE_PORT_RATE))
        for count in (independent_rows, max(independent_rows / 2, 1))
    )
    return _Level(float(np.sum(abs(inside) ** 2) / max(inside.size, 1)), *thresholds)
