"""What the sounding reference signals of NR and LTE share: ports on combs, told apart by cyclic shifts."""

from collections.abc import Iterator, Mapping, Sequence
from math import gcd
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from app.numerics.types import Complexes
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.base import Signal
from app.phy.signals.fields import IntegerList, require_each
from app.phy.signals.timing import others_by_distance
from app.wire.model import FieldError

_SHIFTS_OF_COMB = {2: 8, 4: 12, 8: 6}  # TS 38.211, table 6.4.1.4.2-1.


class _Port(NamedTuple):
    comb_offset: int
    shift: int


def _user_ports(first: _Port, count: int, comb_size: int) -> Iterator[_Port]:
    """Where the standard puts the `count` ports of one resource."""
    shifts = _SHIFTS_OF_COMB[comb_size]
    # Ports that the shifts cannot space evenly take turns on several combs, and so share shifts.
    sharing = count // gcd(count, shifts)
    combs = 2 if sharing == 1 and count >= 4 and first.shift >= shifts // 2 else sharing
    for port in range(count):
        yield _Port(
            (first.comb_offset + port % combs * comb_size // combs) % comb_size,
            (first.shift + shifts * (port - port % sharing) // count) % shifts,
        )


class SoundingPorts(Signal):
    """The ports of one user, or of several that share a sequence and a band."""

    comb_size: Annotated[int, one_of(tuple(_SHIFTS_OF_COMB))] = 2
    comb_offset: IntegerList = (0,)
    """Below `comb_size`: one for all users, or one for each."""
    cyclic_shifts: IntegerList = (0,)
    """One for each user: below 8, 12 or 6 for a comb of 2, 4 or 8."""
    ports_per_user: Annotated[int, one_of((1, 2, 4, 8))] = 1
    """The reply lists the first user's ports, then the second's, and so on."""

    @property
    def _shifts(self) -> int:
        return _SHIFTS_OF_COMB[self.comb_size]

    @property
    def _ports(self) -> list[_Port]:
        offsets = self.comb_offset * (len(self.cyclic_shifts) // len(self.comb_offset))
        users = map(_Port, offsets, self.cyclic_shifts)
        return [port for user in users for port in _user_ports(user, self.ports_per_user, self.comb_size)]

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        condition, users = f"for comb_size {self.comb_size}", len(self.cyclic_shifts)
        require_each("comb_offset", self.comb_offset, self.comb_size, condition)
        require_each("cyclic_shifts", self.cyclic_shifts, self._shifts, condition)
        if len(self.comb_offset) not in (1, users):
            complaint = f"lists {len(self.comb_offset)} numbers, but should be one number"
            raise FieldError("comb_offset", f"{complaint}, or list as many as cyclic_shifts, which lists {users}")
        ports = self._ports
        for index, port in enumerate(ports):
            if (earlier := ports.index(port)) < index:
                raise FieldError(
                    "cyclic_shifts",
                    f"puts users {earlier // self.ports_per_user} and {index // self.ports_per_user} both on shift "
                    f"{port.shift} of comb offset {port.comb_offset}, but each port needs a shift of its own",
                )
        return self

    def _on_combs(self, sequences: Complexes, blocks: Sequence[int], width: int) -> Complexes:
        """[ports, symbols, width] from the [symbols, pilots] base sequences of these adjacent blocks."""
        band, ports = slice(BLOCK_SUBCARRIERS * blocks[0], BLOCK_SUBCARRIERS * (blocks[-1] + 1)), self._ports
        turns = np.exp(2j * np.pi * np.arange(self._shifts) / self._shifts)
        values = np.zeros((len(ports), len(sequences), width), complex)
        for row, port in zip(values[..., band], ports, strict=True):
            ramp = turns[port.shift * np.arange(sequences.shape[1]) % self._shifts]
            row[:, port.comb_offset :: self.comb_size] = sequences * ramp
        return values

    def with_every_port(self) -> Self | None:
        """The other shifts of these ports' combs follow, the furthest from these ports first."""
        own, shifts = self._ports, self._shifts

        def distance(port: _Port) -> int:
            steps = [(port.shift - shift) % shifts for offset, shift in own if offset == port.comb_offset]
            return min(min(step, shifts - step) for step in steps)

        every = [
            _Port(offset, shift) for offset in sorted({port.comb_offset for port in own}) for shift in range(shifts)
        ]
        others = sorted((port for port in every if port not in own), key=distance, reverse=True)
        if not others:
            return None
        comb_offset, cyclic_shifts = zip(*own, *others, strict=True)
        return self._changed(comb_offset=comb_offset, cyclic_shifts=cyclic_shifts, ports_per_user=1)

    def _comb_changes(self) -> Iterator[Mapping[str, object]]:
        for step in range(1, self.comb_size):
            yield {"comb_offset": [(offset - step) % self.comb_size for offset in self.comb_offset]}

    def _shift_changes(self) -> Iterator[Mapping[str, object]]:
        for step in others_by_distance(0, self._shifts):
            yield {"cyclic_shifts": [(shift + step) % self._shifts for shift in self.cyclic_shifts]}
