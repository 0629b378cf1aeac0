"""NR's sounding reference signal: TS 38.211, 6.4.1.4."""

from collections.abc import Iterator, Mapping
from math import gcd
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from app.errors import RequestError
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.layouts.standards.parameters import one_of
from app.phy.signals.base import Reference
from app.phy.signals.fields import IntegerList, IntegerSet, counted_from_zero, require_adjacent, require_each
from app.phy.signals.low_papr import HOPPINGS, Hopping, hopped_sequences, other_identities
from app.phy.signals.nr import NrSignal
from app.phy.signals.timing import others_by_distance
from app.wire.model import FieldError

_SHIFTS_OF_COMB = {2: 8, 4: 12, 8: 6}  # Table 6.4.1.4.2-1.
_WHOLE_BANDS = range(4, 273, 4)  # Every m_SRS is among these numbers of blocks.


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


class NrSrsSignal(NrSignal):
    """5G NR sounding reference signal of one user, or of several that share a sequence and a band."""

    type: Literal["nr-srs"]
    srs_symbols: IntegerSet
    """Every symbol with SRS, counted from 0 in the slot."""
    sequence_id: Annotated[int, one_of(range(2**16))]
    comb_size: Annotated[int, one_of(tuple(_SHIFTS_OF_COMB))] = 2
    comb_offset: IntegerList = (0,)
    """Below `comb_size`: one for all users, or one for each."""
    cyclic_shifts: IntegerList = (0,)
    """One for each user: below 8, 12 or 6 for a comb of 2, 4 or 8."""
    ports_per_user: Annotated[int, one_of((1, 2, 4, 8))] = 1
    """The reply lists the first user's ports, then the second's, and so on."""
    hopping: Hopping = "neither"
    """Whether the sequence's group or its number changes from symbol to symbol."""

    example: ClassVar = {
        "subcarrier_spacing_hz": 30e3,
        "slot": 3,
        "srs_symbols": [12, 13],
        "sequence_id": 17,
        "comb_size": 2,
        "ports_per_user": 2,
    }
    example_shape: ClassVar = (14, 288)
    likely_fields: ClassVar = (
        "sequence_id",
        "allocated_resource_blocks",
        "comb_size",
        "comb_offset",
        "cyclic_shifts",
        "hopping",
        "slot",
    )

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

    @model_validator(mode="after")
    def _check_allocation(self) -> Self:
        require_each("srs_symbols", self.srs_symbols, self._slot_symbols, "in a slot")
        if blocks := self.allocated_resource_blocks:
            require_adjacent("allocated_resource_blocks", blocks, "in an SRS")
            step = self.comb_size // 2  # Sequences come in multiples of 6 pilots.
            if len(blocks) % step or len(blocks) > _WHOLE_BANDS[-1]:
                raise FieldError(
                    "allocated_resource_blocks",
                    f"lists {len(blocks)} blocks, but should list {step} to {_WHOLE_BANDS[-1]}"
                    + (f" in steps of {step} for comb_size {self.comb_size}" if step > 1 else ""),
                )
        return self

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        _, symbols, width = shape
        blocks = self._blocks_in(shape, "srs_symbols", self.srs_symbols)
        if not self.allocated_resource_blocks and len(blocks) not in _WHOLE_BANDS:
            raise RequestError(
                "grid",
                f"grid has {len(blocks)} blocks, but an SRS that fills it needs a multiple of {_WHOLE_BANDS.step}. "
                "List those that are sounded as signal.allocated_resource_blocks.",
            )
        band = slice(BLOCK_SUBCARRIERS * blocks[0], BLOCK_SUBCARRIERS * (blocks[-1] + 1))
        length, identity, ports = BLOCK_SUBCARRIERS * len(blocks) // self.comb_size, self.sequence_id, self._ports
        sequences = hopped_sequences(self.hopping, identity, identity, self._in_frame(self.srs_symbols), length)
        turns = np.exp(2j * np.pi * np.arange(self._shifts) / self._shifts)
        values = np.zeros((len(ports), len(sequences), width), complex)
        for row, port in zip(values[..., band], ports, strict=True):
            ramp = turns[port.shift * np.arange(length) % self._shifts]
            row[:, port.comb_offset :: self.comb_size] = sequences * ramp
        is_allocated = np.zeros(width, bool)
        is_allocated[band] = True
        is_data = np.zeros((symbols, width), bool)
        return self._reference(tuple(range(len(ports))), self.srs_symbols, values, is_allocated, is_data)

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

    def near_misses(self) -> Iterator[tuple[str, Self]]:
        return self._slips(self._likely_changes())

    def _likely_changes(self) -> Iterator[Mapping[str, object]]:
        yield from ({"hopping": hopping} for hopping in HOPPINGS)
        yield {"srs_symbols": counted_from_zero(self.srs_symbols)}
        for step in range(1, self.comb_size):
            yield {"comb_offset": [(offset - step) % self.comb_size for offset in self.comb_offset]}
        if self.hopping != "neither":
            yield from ({"slot": slot} for slot in self._other_slots())
        else:  # The slot plays no part, and the identity only picks the group.
            yield from ({"sequence_id": identity} for identity in other_identities(self.sequence_id))
        for step in others_by_distance(0, self._shifts):
            yield {"cyclic_shifts": [(shift + step) % self._shifts for shift in self.cyclic_shifts]}
