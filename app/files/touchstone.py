"""Touchstone files of network parameters, such as .s1p and .s2p."""

import io
import re

import numpy as np

from app.errors import RequestError, quoted
from app.files.formats import text_of, unreadable
from app.files.hints import Reading, Request
from app.files.sweeps import frequency_layout
from app.files.touchstone_text import Network, mixed_modes, network_of, standard_text

_BYTES_PER_NUMBER = 32  # As a Python float in a list.
_PARAMETER = re.compile(r"s(?:([dcs])([dcs]))?(?:(\d)(\d)|(\d{1,2})_(\d{1,2}))")

Port = dict[str, int]
"""scikit-rf's row for each of its modes: `s` of a single-ended port, or `d` and `c` of a balanced one."""


def touchstone_requests(content: bytes, reading: Reading) -> list[Request]:
    """A row for each parameter that --variable lists. By default that is S21, or S11 if there is one port."""
    from skrf.io import Touchstone  # Not skrf.Network, which tries to unpickle a file first.

    text = text_of(content)
    reading.check_unpacked(_BYTES_PER_NUMBER * (len(text) // 8 + text.count("\n")))
    network = network_of(text)
    ports = _ports(network)
    stream = io.StringIO(standard_text(network))
    stream.name = f"file.s{network.ports}p"
    file = Touchstone(stream)
    if network.is_version_1 and network.ports == 2 and (np.diff(file.f) < 0).any():  # That would start noise data.
        raise unreadable("The frequencies of the Touchstone file do not rise.")
    if file.frequency_nb not in (None, len(file.f)):
        raise unreadable(f"The Touchstone file declares {file.frequency_nb} frequencies, but holds {len(file.f)}.")
    _tell_what_was_assumed(network, ports, reading)
    reading.limits.check("max_pilots", len(file.f), "pilots", "pilots")
    names = (reading.hints.variable or ("S21" if len(ports) > 1 else "S11")).split(",")
    reading.limits.check("max_antennas", len(names), "variable", "antennas")
    pilots = np.array([file.s[:, *_place(name, ports)] for name in names])
    return [{"pilots": pilots, "layout": frequency_layout(file.f, reading)}]


def _tell_what_was_assumed(network: Network, ports: list[Port], reading: Reading) -> None:
    if network.option_line is None:
        reading.warn("units_assumed", "The file has no option line, so it was read as GHz, magnitudes and degrees.")
    needs_order = network.ports == 2 and not network.is_version_1 and not network.is_half
    if needs_order and "two-port data order" not in network.keywords:
        reading.warn("units_assumed", "The file has no [Two-Port Data Order], so S21 was taken to come before S12.")
    if mixed_modes(network):
        listed = "; ".join(" and ".join(str(row + 1) for row in port.values()) for port in ports[:8])
        reading.note(
            "mixed_mode",
            f"The file is in mixed mode, and its ports count in this order: {listed}. A pair is read in its "
            "differential mode, unless --variable names another, such as Scd11.",
        )


def _ports(network: Network) -> list[Port]:
    """A balanced pair counts as one. scikit-rf puts its differential mode in the row of its lower port."""
    if not (modes := mixed_modes(network)):
        return [{"s": row} for row in range(network.ports)]
    ports: dict[tuple[int, ...], Port] = {}
    for mode in modes:
        if not re.fullmatch(r"[dc]\d{1,2},\d{1,2}|s\d{1,2}", mode):
            raise unreadable(f"[Mixed-Mode Order] holds {quoted(mode)}, but should list such as D1,2 C1,2 S3.")
        rows = tuple(sorted(int(number) - 1 for number in mode[1:].split(",")))
        ports.setdefault(rows, {})[mode[0]] = rows[mode[0] == "c"]
    taken = sorted(row for port in ports.values() for row in port.values())
    if taken != list(range(len(modes))) or not len(modes) == sum(map(len, ports)) == network.ports:
        raise unreadable(f"[Mixed-Mode Order] should name each of the {network.ports} ports: alone, or in a D and a C.")
    return [dict(sorted(ports[rows].items(), key=lambda item: item[1])) for rows in sorted(ports)]


def _place(name: str, ports: list[Port]) -> tuple[int, int]:
    """S21 is row 1 and column 0. Past nine ports, S10_2 keeps the numbers apart. Sdc21 names the modes as well."""
    if found := _PARAMETER.fullmatch(name.strip().lower()):
        numbers = [int(number) for number in found.groups()[2:] if number]
        if all(0 < number <= len(ports) for number in numbers):
            ends = (ports[number - 1] for number in numbers)
            row, column = (port.get(mode or next(iter(port))) for port, mode in zip(ends, found.groups(), strict=False))
            if row is not None and column is not None:
                return row, column
    count = len(ports)
    known = "only S11" if count == 1 else f"S11 to S{count}{'_' * (count > 9)}{count}"
    if any("d" in port for port in ports):
        known += ", with the modes d and c of a pair and s of a single port, as in Sdc11"
    raise RequestError("variable", f"--variable names {quoted(name)}, but the file holds {known}.")
