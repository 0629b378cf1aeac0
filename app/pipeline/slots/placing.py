"""Which ports a slot holds, and in which window each one's paths lie."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.impairments.placement import Cluster, window_around
from app.numerics.types import Booleans
from app.pipeline.slots.prepare import SlotRecipe
from app.slots.families import families_of
from app.slots.groups import Ports, Window, default_window_s, groups_of, with_neighbours
from app.slots.reception import Reception
from app.slots.separation import Separation, separate
from app.slots.survey import Survey, survey, territory_s

_WINDOW_STEPS = 16  # A window grows by such parts of the usual one, so that the slots of a series share their filters.
_FEW_PILOTS = 64  # With fewer, a channel may fill most delays, and no peak need stand out of the rest.
_PRESENT = 2.0  # Times the noise: the power of a port's pilots, once the other ports are taken out.
_LEAK, _LEAK_IN_TIME = 1e-5, 0.015  # Of the strongest port: what that leaves of it, and with covers over symbols.


class Placement(NamedTuple):
    """Of the ports that were asked for, and then the others that are there too."""

    reception: Reception  # Without the foreign symbols.
    transmitters: dict[int, int]  # A silent or an unasked port has one of its own.
    windows_s: dict[int, Window]
    territory_s: Window  # No window may leave it.
    silent: Ports
    is_foreign: Booleans  # [pilot symbols] those that do not hold the reference.
    separation: Separation

    def widened(self, transmitters: set[int]) -> "Placement":
        """With the whole territory for these."""
        windows_s = self.windows_s | {
            p: self.territory_s for p, own in self.transmitters.items() if own in transmitters
        }
        separation = separate(self.reception.covers, windows_s, self.reception.evened)
        return self._replace(windows_s=windows_s, separation=separation)


def place(recipe: SlotRecipe, reception: Reception) -> Placement:
    covers, asked = reception.covers, recipe.pilots.ports
    usual_s = recipe.window_s or default_window_s(covers, asked)
    ports = with_neighbours(covers, asked, usual_s[1] - usual_s[0]) if recipe.is_robust else asked
    seen = survey(covers, ports, reception.evened, usual_s)
    is_foreign = seen.is_foreign & recipe.is_robust
    if is_foreign.any() and (covers.values[list(asked)][:, ~is_foreign].any(axis=(1, 2))).all():
        rest = place(recipe, reception._replace(covers=covers.times(~is_foreign[:, None])))
        return rest._replace(is_foreign=rest.is_foreign | is_foreign)

    wide_s = territory_s(usual_s, min(group.room_s for group in groups_of(covers, ports)))
    may_move = recipe.is_robust and recipe.window_s is None
    windows_s = dict.fromkeys(asked, usual_s) | (_grown(recipe, reception, seen, usual_s, wide_s) if may_move else {})
    windows_s |= dict.fromkeys(ports[len(asked) :], wide_s)
    present = _present(reception, seen, windows_s, asked)
    windows_s = {port: window_s for port, window_s in windows_s.items() if port in asked or port in present}
    own = {port: number for port, number in enumerate(recipe.transmitters) if port in present}
    return Placement(
        reception=reception,
        transmitters={port: own.get(port, len(asked) + port) for port in windows_s},
        windows_s=windows_s,
        territory_s=wide_s if may_move else usual_s,
        silent=tuple(port for port in asked if port not in present),
        is_foreign=np.zeros_like(is_foreign),
        separation=separate(covers, windows_s, reception.evened),
    )


def _grown(
    recipe: SlotRecipe, reception: Reception, seen: Survey, usual_s: Window, wide_s: Window
) -> dict[int, Window]:
    """The windows of the transmitters that were seen outside the usual one."""
    windows_s: dict[int, Window] = {}
    step_s = (usual_s[1] - usual_s[0]) / _WINDOW_STEPS
    for transmitter in set(recipe.transmitters):
        ports = [port for port, own in enumerate(recipe.transmitters) if own == transmitter]
        paths = Cluster(*(np.concatenate(each) for each in zip(*(seen.sightings[p][1:] for p in ports), strict=True)))
        if (paths.delays_s == np.clip(paths.delays_s, *usual_s)).all():
            continue
        grid = families_of(reception.covers, {ports[0]: 0}, {ports[0]: usual_s})[0].grid
        earliest_s, latest_s = window_around(paths, np.empty(0), grid, wide_s[1] - wide_s[0])
        earliest_s = max(usual_s[0] + step_s * math.floor((earliest_s - usual_s[0]) / step_s), wide_s[0])
        latest_s = min(usual_s[1] + step_s * math.ceil((latest_s - usual_s[1]) / step_s), wide_s[1])
        windows_s |= dict.fromkeys(ports, (earliest_s, latest_s))
    return windows_s


def _present(reception: Reception, seen: Survey, windows_s: dict[int, Window], asked: Ports) -> set[int]:
    covers, present = reception.covers, {port for port, sighting in seen.sightings.items() if sighting.strength}
    if present.issuperset(asked) and np.count_nonzero(covers.values[0].any(axis=0)) >= _FEW_PILOTS:
        return present
    alone, noise_variance, _ = separate(covers, windows_s, reception.evened)
    powers = {
        port: np.mean(abs(values[:, covers.values[port].ravel() != 0]) ** 2 / noise_variance[:, None])
        for port, values in alone.items()
    }
    for group in groups_of(covers, tuple(windows_s)):
        leak = _LEAK_IN_TIME if max(map(len, group.instants)) > 1 else _LEAK
        least = _PRESENT + leak * max(powers[port] for port in group.ports)
        present |= {port for port in group.ports if powers[port] > least}
    return present
