"""Warnings on a radio's faults: what was seen, what was done about it, and what the user can do."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.notices import Notice
from app.numerics.impairments.diagnosis import Diagnosis
from app.numerics.impairments.mixing import Mixing
from app.numerics.impairments.placement import Cluster
from app.numerics.impairments.skew import Skews
from app.numerics.types import Booleans, Integers

_MOST_LISTED = 16

UNCHECKED = Notice(
    "unchecked",
    "The frame shows signs of a radio's fault, but looking for it would pass CHANEST_MAX_WORK_S, so the pilots were "
    "taken at face value. Send fewer frames in a batch, or raise that limit.",
)
TOO_LARGE_TO_CHECK = Notice(
    UNCHECKED.code,
    "The pilots show signs of a radio's fault, but are too many to look for it, so they were taken at face value. Send "
    "fewer antennas at a time, or raise CHANEST_MAX_OUTPUT_VALUES.",
)


class Labels(NamedTuple):
    """The user's numbers for a diagnosed frame."""

    antennas: Integers  # [rows]
    subcarriers: Integers  # [pilots]


def listed(values: Iterable[object], style: str = "") -> str:
    words = [format(value, style) for value in values]
    return ", ".join(words[:_MOST_LISTED]) + f" and {len(words) - _MOST_LISTED} more" * (len(words) > _MOST_LISTED)


def _where(is_marked: Booleans, labels: Labels) -> str:
    """The antennas that have a mark among their [rows, ...] values."""
    hit, every = (
        np.unique(labels.antennas[is_marked.reshape(len(is_marked), -1).any(axis=1)]),
        np.unique(labels.antennas),
    )
    if len(hit) == len(every):
        return "on every antenna" if len(hit) > 1 else "on the antenna"
    return f"on antenna{'s' if len(hit) > 1 else ''} {listed(hit)}"


def outlier_subcarriers(diagnosis: Diagnosis, labels: Labels) -> Integers:
    return labels.subcarriers[diagnosis.explanation.noise.is_outlier.any(axis=0)]


def notices_of(diagnosis: Diagnosis, labels: Labels) -> list[Notice]:
    found = [describe(diagnosis, labels) for describe in (_clipping, _outliers, _uneven_noise, _steps)]
    if diagnosis.skews is not None:
        found.append(antenna_skew(diagnosis.skews, labels.antennas, "its times of arrival include"))
    if diagnosis.mixing is not None:
        found.append(correlated_noise(diagnosis.mixing))
    return [notice for notice in found if notice]


def _clipping(diagnosis: Diagnosis, labels: Labels) -> Notice | None:
    if (is_clipped := diagnosis.is_clipped) is None:
        return None
    outcome = (
        "were set aside" if diagnosis.is_clipping_mended else "the rest cannot stand in for them: expect false paths"
    )
    share = np.ceil(100 * is_clipped.mean(axis=1).max())
    return Notice(
        "clipping",
        f"Up to {share:.0f} % of the pilots sit on a limit {_where(is_clipped, labels)}, and {outcome}. "
        "Lower the receiver's gain, or save the pilots with more headroom.",
    )


def _outliers(diagnosis: Diagnosis, labels: Labels) -> Notice | None:
    is_outlier = diagnosis.explanation.noise.is_outlier
    if is_outlier.any():
        places = f"subcarriers {listed(outlier_subcarriers(diagnosis, labels))}"
    elif diagnosis.is_wild_code is not None and (is_outlier := diagnosis.is_wild_code).any():
        places = f"coefficients {listed(np.flatnonzero(is_outlier.any(axis=0)))}"
    else:
        return None
    return Notice(
        "outlier_pilots",
        f"Pilots that fit no channel were set aside {_where(is_outlier, labels)}: {places}. "
        "Look there for carrier leakage, a spur, an interferer or a wrong reference symbol.",
    )


def _uneven_noise(diagnosis: Diagnosis, labels: Labels) -> Notice | None:
    noise = diagnosis.explanation.noise
    if not (is_uneven := noise.unevenness > 1).any():
        return None
    row = noise.unevenness.argmax()
    loudness, subcarriers = (each[~noise.is_outlier[row]] for each in (noise.loudness[row], labels.subcarriers))
    first, last = subcarriers[loudness == loudness.max()][[0, -1]]
    return Notice(
        "uneven_noise",
        f"The noise differs by up to {10 * np.log10(loudness.max() / loudness.min()):.0f} dB over the band "
        f"{_where(is_uneven, labels)}, and is loudest on subcarriers {first} to {last}. The pilots were weighted by "
        "it. Look for an interferer there, or for a filter that shapes the noise.",
    )


def _steps(diagnosis: Diagnosis, labels: Labels) -> Notice | None:
    if (steps := diagnosis.steps) is None:
        return None
    subcarriers = labels.subcarriers[steps.starts]
    largest = steps.sizes[abs(np.exp(steps.sizes) - 1).argmax(axis=0), np.arange(len(subcarriers))]
    jumps = (
        f"{np.degrees(np.angle(np.exp(size))):.0f}°{f' and {8.686 * size.real:.1f} dB' * bool(size.real)} at {place}"
        for size, place in zip(largest, subcarriers, strict=True)
    )
    return Notice(
        "phase_step",
        f"The response jumps between parts of the band, by subcarrier: {listed(jumps)}. The paths are those without "
        "the jumps, and frequency_response keeps them. If they are the same in every frame, give them as calibration.",
    )


def antenna_skew(skews: Skews, antennas: Integers, consequence: str) -> Notice:
    delays = ", ".join(
        f"{antenna}: {1e9 * delay_s:.2f} ns" for antenna, delay_s in zip(antennas, skews.delays_s, strict=True)
    )
    return Notice(
        "antenna_skew",
        f"The antennas have the same paths, each after a delay of its own ({delays}), which "
        f"{consequence}. If cables are the cause, give a capture made through them as calibration.",
    )


def correlated_noise(mixing: Mixing) -> Notice:
    rows, mixtures = mixing.colouring.shape
    if mixtures < rows:
        cause = f"The {rows} antennas hold only {mixtures} different signals, so some are copies of others."
    else:
        cause = (
            f"The antennas share their noise: {100 * mixing.shared:.0f} % of it is one signal, as from an interferer."
        )
    return Notice("correlated_noise", f"{cause} The fit and its bounds allow for that.")


def other_port(paths: Cluster, is_foreign: Booleans) -> Notice:
    share = paths.energies[is_foreign].sum() / paths.energies.sum()
    return Notice(
        "other_port",
        f"Another port shares these pilots: it has {100 * share:.0f} % of the power, and shows from "
        f"{paths.only(is_foreign).start_s:.4g} s. It was taken out, so do not widen delay_window_s to reach it, unless "
        "it is an echo. For every port's channel, send the slot to /estimate/slot.",
    )
