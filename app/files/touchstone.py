"""Touchstone files of network parameters, such as .s1p and .s2p."""

import io
import re

import numpy as np

from app.errors import RequestError, quoted
from app.files.formats import text_of, unreadable
from app.files.hints import Reading, Request
from app.files.sweeps import frequency_layout

_BYTES_PER_NUMBER = 32  # As a Python float in a list.
_MOST_PORTS = 64
_NOISE_COLUMNS = 5
_OPTIONS = ("hz khz mhz ghz", "s y z g h", "ri ma db")
_USUAL_OPTIONS = ("ghz", "s", "ma")


def touchstone_requests(content: bytes, reading: Reading) -> list[Request]:
    """A row for each parameter that --variable lists. By default that is S21, or S11 if there is one port."""
    from skrf.io import Touchstone  # Not skrf.Network, which tries to unpickle a file first.

    text = text_of(content)
    reading.check_unpacked(_BYTES_PER_NUMBER * (len(text) // 8 + text.count("\n")))
    lines = [own for line in text.splitlines() if (own := line.partition("!")[0].strip())]
    ports = _ports(lines)
    stream = io.StringIO("\n".join(map(_standard, lines)))
    stream.name = f"file.s{ports}p"
    file = Touchstone(stream)
    if not len(file.f):
        raise unreadable("The Touchstone file holds no frequencies.")
    if file.noise is not None and file.noise.shape[1] != _NOISE_COLUMNS:
        raise unreadable("The frequencies of the Touchstone file do not rise.")
    if file.frequency_nb not in (None, len(file.f)):
        raise unreadable(f"The Touchstone file declares {file.frequency_nb} frequencies, but holds {len(file.f)}.")
    if not any(line[0] == "#" for line in lines):
        reading.warn("units_assumed", "The file has no option line, so it was read as GHz, magnitudes and degrees.")
    reading.limits.check("max_pilots", len(file.f), "pilots", "pilots")
    names = (reading.hints.variable or ("S21" if ports > 1 else "S11")).split(",")
    reading.limits.check("max_antennas", len(names), "variable", "antennas")
    pilots = np.array([file.s[:, *_place(name, ports)] for name in names])
    return [{"pilots": pilots, "layout": frequency_layout(file.f, reading)}]


def _standard(line: str) -> str:
    """scikit-rf wants the options in one order, though the format does not; and some locales write decimal commas."""
    if line[0] != "#":
        return line if line[0] == "[" or "." in line else line.replace(",", ".")
    words = line[1:].lower().split()
    resistances = words[words.index("r") + 1 :] if "r" in words else []
    resistances = [word.replace(",", ".") for word in resistances if word[0].isdigit()]
    if strange := [word for word in words if word[0].isalpha() and word not in " ".join((*_OPTIONS, "r")).split()]:
        raise unreadable(f"The option line holds {quoted(strange[0])}, which is no Touchstone option.")
    options = [
        next((word for word in words if word in known.split()), usual)
        for known, usual in zip(_OPTIONS, _USUAL_OPTIONS, strict=True)
    ]
    return " ".join(["#", *options, "r", *(resistances or ["50"])])


def _ports(lines: list[str]) -> int:
    """From the numbers of the first frequency, which are 1 + 2 ports². A further line of them holds only pairs."""
    declared = next((found for line in lines if (found := re.match(r"\[number of ports]\s*(\d+)", line, re.I))), None)
    counts = [len(line.split()) for line in lines if line[0] not in "#["]
    following = next((index for index, count in enumerate(counts[1:], 1) if count % 2), len(counts))
    ports = int(declared[1]) if declared else (sum(counts[:following]) // 2) ** 0.5
    if ports != int(ports) or not 1 <= ports <= _MOST_PORTS or not (declared or counts[0] % 2):
        raise unreadable(f"The Touchstone file does not hold the parameters of 1 to {_MOST_PORTS} ports.")
    return int(ports)


def _place(name: str, ports: int) -> tuple[int, int]:
    """S21 is row 1 and column 0. Past nine ports, S10_2 keeps the numbers apart."""
    found = re.fullmatch(r"s(\d)(\d)|s(\d{1,2})_(\d{1,2})", name.strip(), re.IGNORECASE)
    row, column = [int(number) for number in found.groups() if number] if found else (0, 0)
    if not (0 < row <= ports and 0 < column <= ports):
        last = f"S{ports}_{ports}" if ports > 9 else f"S{ports}{ports}"
        known = "only S11" if ports == 1 else f"S11 to {last}"
        raise RequestError("variable", f"--variable names {quoted(name)}, but the file holds {known}.")
    return row - 1, column - 1
