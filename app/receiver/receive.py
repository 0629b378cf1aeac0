"""The one loop: fit the channel, and while the residual is not noise, take the best mitigation and fit again."""

from typing import NamedTuple

import numpy as np

from app.errors import RequestError
from app.impairments.noise_notices import noise_notices, outlier_subcarriers
from app.impairments.protocol import Impairment
from app.impairments.registry import IMPAIRMENTS
from app.impairments.scoring.hypothesis import Hypothesis
from app.notices import Notice
from app.numerics.kernels.deadline import OutOfTimeError, check_deadline, spare_from_deadline
from app.numerics.types import Integers
from app.receiver import notices
from app.receiver.data.grid import DataGrid
from app.receiver.data.improving import Improver
from app.receiver.data.reading import DataReading
from app.receiver.data.results import DataResults
from app.receiver.direct import DirectFit
from app.receiver.joint.fit import JointFit
from app.receiver.settings import Memory, Receiver
from app.signal_model.channel import ChannelModel
from app.signal_model.noise import NoiseModel
from app.signal_model.pilots import Pilots, Ports

Fit = DirectFit | JointFit


class Reception(NamedTuple):
    """On the live antennas, in the pilots' units."""

    channels: dict[int, ChannelModel]  # For each port that was asked for, as the data sees it.
    silent: Ports  # Those of them on which nothing stands out of the noise.
    noise: NoiseModel
    impairments: tuple[Impairment, ...]
    outlier_subcarriers: Integers
    notices: list[Notice]
    memory: Memory | None  # For the next frame or slot of a tracked stream.
    data: DataResults | None = None  # Of a slot.

    @staticmethod
    def of_silence(data: DataGrid) -> "Reception":
        """For a slot whose every antenna is dead."""
        nothing = np.empty(0, np.int64)
        return Reception({}, (), NoiseModel(np.empty(0)), (), nothing, [], None, DataResults.nothing(data, 0))

    @property
    def is_empty(self) -> bool:
        """Whether no port holds the reference."""
        return len(self.silent) == len(self.channels)


def fit_channel(pilots: Pilots, receiver: Receiver, memory: Memory | None) -> Fit:
    if pilots.pattern.single is not None:
        return DirectFit(pilots, receiver, memory)
    return JointFit(pilots, receiver, memory)


def receive(
    pilots: Pilots, receiver: Receiver, memory: Memory | None = None, spared_s: float = 0.0, first: Fit | None = None
) -> Reception:
    """The channel, the noise and the impairments that explain the pilots best.

    Args:
        memory: Of a tracked stream.
        spared_s: Mitigation stops so long before the deadline.
        first: `fit_channel` of these pilots, where the caller has begun that already.
    """
    fit, impairments, found = _mitigated(first or fit_channel(pilots, receiver, memory), receiver, memory, spared_s)
    assert isinstance(fit, DirectFit)
    return _reception(fit, fit.channels(), impairments, found + fit.notices(), receiver, fit.memory)


def receive_slot(
    pilots: Pilots, receiver: Receiver, memory: Memory | None, grid: DataGrid, spared_s: float, groups: int = 1
) -> Reception:
    """As `receive`, and then with the whole grid. `groups`, as in `JointFit`, are not searched for faults."""
    first = JointFit(pilots, receiver, memory, groups)
    fit, impairments, found = _mitigated(first, receiver, memory, spared_s) if groups == 1 else (first, (), [])
    assert isinstance(fit, JointFit)
    improver, error_growth = Improver(DataReading(grid, fit, impairments)), 1.0
    try:
        with spare_from_deadline(spared_s):
            improver.reject_interference(None if fit is first or impairments else first)
            if offsets := improver.offsets():
                fit = JointFit(fit.pilots._replace(offsets=offsets), receiver, memory, groups)
                improver = Improver(DataReading(grid, fit, impairments))
                improver.reject_interference()
            improver.use_data()
            improver.reading.read().reject_on_data()
            error_growth = improver.refit.error_growth() if improver.refit else 1.0
    except OutOfTimeError:
        found.append(notices.UNIMPROVED)
    reading, last = improver.reading.read(), improver.refit or improver.reading.fit
    fit = reading.fit
    found = [
        *notices.on_corrections(pilots, fit.pilots),
        *improver.notices,
        *found,
        *notices.on_ports(fit.placement),
        *notices.on_families(last.fits, fit.placement),
        *reading.notices(receiver.is_robust),
    ]
    channels = {
        p: own._replace(error_variance=own.error_variance * error_growth) for p, own in reading.channels().items()
    }
    reception = _reception(fit, channels, impairments, found, receiver, last.memory)
    return reception._replace(data=DataResults.of(reading, reception.channels))


def _mitigated(
    first: Fit, receiver: Receiver, memory: Memory | None, spared_s: float
) -> tuple[Fit, tuple[Impairment, ...], list[Notice]]:
    if not (receiver.is_robust and len(first.pilots.values) and _is_suspect(first)):
        return first, (), []
    if not receiver.may_mitigate:
        return first, (), [notices.TOO_LARGE_TO_CHECK]
    fit, hypothesis, found = first, None, []
    try:
        with spare_from_deadline(spared_s):
            while (better := best_mitigation(fit, hypothesis)) is not None:
                fit, hypothesis = fit_channel(better.corrected_pilots, receiver, memory), better
    except OutOfTimeError:
        found.append(notices.UNCHECKED)
    except RequestError:  # Too few pilots may be left, or the options may name delays outside a window that moved.
        pass
    # Under a wrong reference there is much to mitigate, and that leaves noise with bumps in it.
    if hypothesis is None or (first.is_empty and not fit.is_clear):
        return first, (), found
    on_impairments = [each.warning(first.pilots) for each in hypothesis.impairments]
    return fit, hypothesis.impairments, on_impairments + noise_notices(fit.pilots) + found


def _is_suspect(fit: Fit) -> bool:
    return fit.residual_test.has_failed or fit.ignores_weights or any(kind.detect(fit) for kind in IMPAIRMENTS)


def best_mitigation(fit: Fit, current: Hypothesis | None) -> Hypothesis | None:
    """The hypothesis with the highest score, unless that is the `current` one, under which the fit was made.

    The rivals are the current one and, for each impairment that its detector suspects, the same with that undone too.
    """
    if (base := current or Hypothesis.of(fit)) is None:
        return None
    best, best_lead = base, 0.0
    for kind in IMPAIRMENTS:
        if kind not in base.tried and kind.detect(fit):
            check_deadline()
            base.tried.add(kind)
            rival = kind.fit(base)
            if rival is not None and rival.lead_over(base) > best_lead:
                best, best_lead = rival, rival.lead_over(base)
    if best is current or (current is None and not fit.ignores_weights and _changes_nothing(best, fit)):
        return None
    return best


def _changes_nothing(hypothesis: Hypothesis, fit: Fit) -> bool:
    corrected = hypothesis.corrected_pilots
    has_same_window = corrected.pattern.single is fit.pilots.pattern.single
    return has_same_window and not hypothesis.impairments and not noise_notices(corrected)


def _reception(
    fit: Fit,
    as_fitted: dict[int, ChannelModel],
    impairments: tuple[Impairment, ...],
    found: list[Notice],
    receiver: Receiver,
    memory: Memory | None,
) -> Reception:
    """The channels are put back through the impairments, in the reverse order of their undoing."""
    noise = fit.noise
    channels = {port: as_fitted[port] for port in range(len(fit.pilots.transmitters))}
    for port, channel in channels.items():
        for impairment in reversed(impairments):
            channel = impairment.apply(channel)
        channels[port] = channel
    has_channel = len(fit.pilots.values) > 0 and not fit.is_empty
    if receiver.beams is not None and has_channel and channels[0].paths.azimuth_rad is None:
        found.append(notices.ARRAY_UNUSED)
    outliers = outlier_subcarriers(fit.pilots)
    return Reception(channels, fit.silent, noise, impairments, outliers, found, memory)
