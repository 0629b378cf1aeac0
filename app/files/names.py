"""What the name of a column or an array says of it."""

import re

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

_UNITS = re.compile(r"[kKMGT]Hz|(?i:(?<![a-z])[kmgt]hz)|dBm?")
_FREQUENCY = re.compile(r"f|freqs?|frequency|frequencies|frequenz|stimulus")
_BESIDE_FREQUENCY = {"in", "offset", "baseband", "rf", "axis", "subcarrier", "tone", "pilot", *HERTZ}

Words = list[str]


def words_of(name: str) -> Words:
    """In lower case: "FreqMHz" gives freq and mhz, and "S21(°)" gives s, 21 and deg."""
    name = _UNITS.sub(lambda unit: f" {unit[0].lower()} ", name).replace("°", " deg ").replace("º", " deg ")
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"\b(freq|frequency)(?=[kmgt]?hz)", r"\1 ", name))


def is_frequency(words: Words) -> bool:
    rest = [word for word in words if word not in _BESIDE_FREQUENCY]
    return bool(_FREQUENCY.fullmatch(" ".join(rest))) if rest else bool(HERTZ.keys() & set(words))
