"""What every impairment of the registry must do. A new one needs an entry in PLANTED."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import hadamard

from app.impairments.protocol import GainImpairment
from app.impairments.registry import IMPAIRMENTS
from app.impairments.scoring.hypothesis import Hypothesis
from app.pipeline import Pipeline
from app.receiver.receive import fit_channel, receive
from benchmarks.faults import DELAYS_S, FAULTS, SPACING_HZ, SUBCARRIERS, Case
from tests.channels import GAINS, decibels, gaussian, squared_error, vectors
from tests.servers import ROOT

PIPELINE = Pipeline()
EVERY_IMPAIRMENT = pytest.mark.parametrize("kind", IMPAIRMENTS, ids=lambda kind: kind.__name__)


class Planted(NamedTuple):
    request: dict
    sound_request: dict  # The same without the fault.
    response: np.ndarray  # As the data sees it.
    oracle: np.ndarray  # By least squares, told the delays and all about the fault.


def least_squares(design, values, is_kept=True):
    """[antennas, paths] of [antennas, samples] values, for a [samples, paths] design or one for each antenna."""
    design = design * np.broadcast_to(is_kept, values.shape)[..., None]
    return (np.linalg.pinv(design) @ values[..., None])[..., 0]


def on_a_comb(fault):
    def plant(rng):
        sound = Case.sound(rng)
        case = FAULTS[fault][0](sound)
        design = (case.response / sound.response)[..., None] * vectors(SUBCARRIERS * SPACING_HZ, DELAYS_S)
        is_kept = np.isclose(case.added, sound.added) if fault == "Clipping" else True
        amplitudes = least_squares(design, case.response + sound.added, is_kept)
        return Planted(case.request, sound.request, case.response, (design @ amplitudes[..., None])[..., 0])

    return plant


def a_jammed_code(rng):
    """Codes 128 to 255 of 256, each sent as a one, through a cyclic channel."""
    transform, hz = hadamard(256) / 16, np.fft.fftfreq(256, 1e-7)
    paths = vectors(hz, DELAYS_S).T
    design = (np.fft.ifft(paths * np.fft.fft(transform[128:].sum(axis=0))) @ transform[128:].T).T
    sound = {"layout": {"type": "wht", "size": 256, "chip_rate_hz": 1e7}, "pilots": GAINS @ design.T}
    sound["pilots"] += 0.05 * gaussian(rng, 2, 128)
    is_jammed = np.arange(128) == 37
    amplitudes, over_band = least_squares(design, sound["pilots"], ~is_jammed), np.fft.fftshift(paths, axes=1)
    return Planted(
        sound | {"pilots": sound["pilots"] + 6 * is_jammed}, sound, GAINS @ over_band, amplitudes @ over_band
    )


PLANTED = {
    "AntennaSkew": on_a_comb("Cables of different lengths"),
    "Clipping": on_a_comb("Clipping"),
    "OtherPort": on_a_comb("A second port"),
    "OutlierCodes": a_jammed_code,
    "PhaseSteps": on_a_comb("A sweep in four segments"),
}


def prepared(request):
    job = PIPELINE.prepare(request)
    return job.reduction.pilots, job.recipe.receiver


@EVERY_IMPAIRMENT
def test_it_alone_is_found_and_the_manual_names_its_warning(kind, rng):
    pilots, receiver = prepared(PLANTED[kind.__name__](rng).request)
    assert kind.detect(fit_channel(pilots, receiver, None))
    (found,) = receive(pilots, receiver).impairments
    assert type(found) is kind
    assert f"`{found.warning(pilots).code}`" in (ROOT / "docs/api.md").read_text()


@EVERY_IMPAIRMENT
def test_the_response_is_near_that_of_an_oracle_which_is_told_the_fault(kind, rng):
    cases = [PLANTED[kind.__name__](rng) for _ in range(8)]
    ours = [squared_error(PIPELINE.estimate(case.request)["frequency_response"], case.response) for case in cases]
    oracle = [squared_error(case.oracle, case.response) for case in cases]
    assert decibels(np.mean(ours) / np.mean(oracle)) < 1.5  # The unknown delays and steps cost 0.5 to 1 dB.


@EVERY_IMPAIRMENT
def test_undoing_it_leaves_noise_and_applying_it_gives_the_pilots_back(kind, rng):
    pilots, receiver = prepared(PLANTED[kind.__name__](rng).request)
    hypothesis = kind.fit(Hypothesis.of(fit_channel(pilots, receiver, None)))
    (found,) = hypothesis.impairments
    fit = fit_channel(hypothesis.corrected_pilots, receiver, None)
    assert not fit.residual_test.has_failed
    channel = fit.channels()[0]
    if isinstance(found, GainImpairment):
        undone = channel._replace(spectra=found.undo(pilots).values[:, None])
        np.testing.assert_allclose(found.apply(undone).at(0), pilots.values)
    else:
        assert found.apply(channel) is channel


@EVERY_IMPAIRMENT
def test_it_does_not_win_on_a_sound_frame_even_if_it_is_tried(kind, rng):
    for _ in range(4):
        pilots, receiver = prepared(PLANTED[kind.__name__](rng).sound_request)
        base = Hypothesis.of(fit_channel(pilots, receiver, None))
        rival = kind.fit(base)
        assert rival is None or rival.lead_over(base) <= 0
