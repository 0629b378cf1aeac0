"""The lines of a Touchstone file, in the one spelling that scikit-rf reads rightly."""

import re
from typing import NamedTuple

from app.errors import quoted
from app.files.formats import unreadable

_MOST_PORTS = 64
_NOISE_COLUMNS = 5
_OPTIONS = ("hz khz mhz ghz", "s y z g h", "ri ma db")
_USUAL_OPTIONS = ("ghz", "s", "ma")
_KEYWORD = re.compile(r"\[([^]]*)](.*)")
_CONTINUED = ("reference", "mixed-mode order")  # Their values may run over several lines.
_ON_NETWORK = ("number of frequencies", "matrix format", "two-port data order", *_CONTINUED)


class Network(NamedTuple):
    """A file without its comments, its information and its noise data. All is in lower case."""

    keywords: dict[str, str]
    option_line: str | None
    data: list[str]
    ports: int

    @property
    def is_version_1(self) -> bool:
        return not self.keywords.get("version", "1").startswith("2")

    @property
    def is_half(self) -> bool:
        return self.keywords.get("matrix format", "full") != "full"


def network_of(text: str) -> Network:
    keywords: dict[str, str] = {}
    option_line, keyword, data = None, "", []
    for line in filter(None, (line.partition("!")[0].strip().lower() for line in text.splitlines())):
        name = " ".join(found[1].replace("_", " ").split()) if (found := _KEYWORD.match(line)) else None
        if keyword == "begin information" and name != "end information":
            continue
        if name in ("noise data", "end"):
            break
        if found and name is not None:
            keywords[keyword := name] = found[2].strip()
        elif line[0] == "#":
            option_line = option_line or line
        elif _continues(line, keyword, keywords):
            keywords[keyword] += f" {line}"
        else:
            data.append(_with_points(line))
    if not data:
        raise unreadable("The Touchstone file holds no frequencies.")
    if keywords.get("matrix format", "full") not in ("full", "upper", "lower"):
        raise unreadable(f"[Matrix Format] is {quoted(keywords['matrix format'])}, but should be Full, Upper or Lower.")
    ports = _ports(keywords, data)
    network = Network(keywords, option_line, _without_noise(data) if ports == 2 else data, ports)
    _check_counts(network)
    return network


def standard_text(network: Network) -> str:
    """Always in version 2, where scikit-rf neither scales the values nor takes any for noise."""
    keywords = {name: value for name, value in network.keywords.items() if name in _ON_NETWORK}
    if network.is_half:  # In the other order, scikit-rf mirrors the half that it never filled.
        keywords["two-port data order"] = "12_21"
    options, resistances = _options(network.option_line or "#")
    if network.is_version_1:  # Y, Z, H and G are normalised to the reference, and so are those of a system of 1 Ω.
        resistances = ["1"]
    if "reference" in keywords:
        keywords["reference"] = _with_points(keywords["reference"])
        if len(keywords["reference"].split()) != network.ports:
            raise unreadable(f"[Reference] should list a resistance for each of the {network.ports} ports.")
    if "mixed-mode order" in keywords:
        keywords["mixed-mode order"] = " ".join(mixed_modes(network))
    head = ["[version] 2.0", " ".join(["#", *options, "r", *resistances])]
    return "\n".join([*head, *(f"[{name}] {value}" for name, value in keywords.items()), *network.data])


def mixed_modes(network: Network) -> list[str]:
    """Such as d1,2, c1,2 and s3: the mode and the ports of each row. Empty if the file is single-ended."""
    return re.sub(r"\s*,\s*", ",", network.keywords.get("mixed-mode order", "")).split()


def _check_counts(network: Network) -> None:
    """Each frequency starts a line."""
    wanted = 1 + network.ports * (network.ports + 1 if network.is_half else 2 * network.ports)
    count, first = 0, ""
    for words in map(str.split, network.data):
        if count + len(words) > wanted and count:
            break
        count, first = count + len(words), first if count else words[0]
        if count > wanted:
            break
        count %= wanted
    if count:
        raise unreadable(f"The frequency {quoted(first)} has {count - 1} numbers, but should have {wanted - 1}.")


def _continues(line: str, keyword: str, keywords: dict[str, str]) -> bool:
    if keyword == "reference":
        return str(len(keywords[keyword].split())) != keywords.get("number of ports")
    return keyword in _CONTINUED and line[0].isalpha()


def _with_points(line: str) -> str:
    """Some locales write decimal commas."""
    return line if "." in line else line.replace(",", ".")


def _options(line: str) -> tuple[list[str], list[str]]:
    """The unit, the parameter and the form, which may stand in any order; and the resistances."""
    words = line[1:].split()
    resistances = words[words.index("r") + 1 :] if "r" in words else []
    resistances = [_with_points(word) for word in resistances if word[0].isdigit()]
    if strange := [word for word in words if word[0].isalpha() and word not in " ".join((*_OPTIONS, "r")).split()]:
        raise unreadable(f"The option line holds {quoted(strange[0])}, which is no Touchstone option.")
    options = [
        next((word for word in words if word in known.split()), usual)
        for known, usual in zip(_OPTIONS, _USUAL_OPTIONS, strict=True)
    ]
    return options, resistances or ["50"]


def _ports(keywords: dict[str, str], data: list[str]) -> int:
    """From the numbers of the first frequency, which are 1 + 2 ports². A further line of them holds only pairs."""
    declared = keywords.get("number of ports")
    counts = [len(line.split()) for line in data[: _MOST_PORTS**2]]
    following = next((index for index, count in enumerate(counts[1:], 1) if count % 2), len(counts))
    ports = int(declared) if declared else (sum(counts[:following]) // 2) ** 0.5
    if ports != int(ports) or not 1 <= ports <= _MOST_PORTS or not (declared or counts[0] % 2):
        raise unreadable(f"The Touchstone file does not hold the parameters of 1 to {_MOST_PORTS} ports.")
    return int(ports)


def _without_noise(data: list[str]) -> list[str]:
    """Version 1 has no keyword for it. It is the short lines at the end, from a frequency that does not rise."""
    end = len(data)
    while end and len(data[end - 1].split()) == _NOISE_COLUMNS:
        end -= 1
    last = next((words for line in reversed(data[:end]) if len(words := line.split()) % 2), None)
    return data[:end] if last and end < len(data) and float(data[end].split()[0]) <= float(last[0]) else data
