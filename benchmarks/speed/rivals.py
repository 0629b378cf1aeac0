"""What a user would run instead. Each maker returns a function from pilots to the response, or None to be skipped."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from app.numerics.delay.synthesis import steering
from app.numerics.subspace.toeplitz import even_runs
from benchmarks.pilots import Pilots, even_over
from benchmarks.speed.cases import NOISE_VARIANCE, Case
from benchmarks.speed.racing import Contender

_MOST_PILOTS = 1000  # Past this, a dense rival takes minutes or gigabytes.
_WEAKEST_MODE = 1e-3  # Of the noise.


def textbook(case: Case, paths: int) -> Contender | None:
    """Algorithm 4 with Block-ESPRIT and a dense SVD. It is told the order, and computes no bound."""
    step, runs = even_runs(case.subcarriers)
    columns, period_s = min(run.stop - run.start for run in runs) // 2, 1 / (step * case.spacing_hz)

    def estimate(pilots: np.ndarray) -> np.ndarray:
        hankel = np.vstack([sliding_window_view(pilots[:, run], columns, 1).reshape(-1, columns) for run in runs])
        signal = linalg.svd(hankel, full_matrices=False, check_finite=False)[2][:paths].T
        null = linalg.svd(np.hstack([signal[:-1], signal[1:]]), full_matrices=False)[2][paths:].conj().T
        poles = np.linalg.eigvals(-np.linalg.solve(null[paths:].T, null[:paths].T))
        delays_s = case.window_s[0] + (-np.angle(poles) / (2 * np.pi) * period_s - case.window_s[0]) % period_s
        amplitudes = np.linalg.lstsq(steering(case.subcarriers * case.spacing_hz, delays_s), pilots.T)[0]
        return (steering(case.band * case.spacing_hz, delays_s) @ amplitudes).T

    return estimate if len(case.subcarriers) <= _MOST_PILOTS else None


def low_rank_filter(pilots: Pilots, subcarriers: np.ndarray, noise_variance: float) -> Contender:
    """The window's Wiener filter, told the noise: two thin products in single precision, built before the clock starts.

    Modes far below the noise get no gain, so leaving them out changes no error.
    """
    correlation = even_over(pilots.window_s)
    strengths, modes = np.linalg.eigh(pilots.covariance(correlation, pilots.subcarriers))
    is_kept = strengths > _WEAKEST_MODE * noise_variance
    strengths, modes = strengths[is_kept], modes[:, is_kept]
    to_modes = np.ascontiguousarray(modes.conj(), np.complex64)
    to_band = pilots.covariance(correlation, subcarriers) @ modes / (strengths + noise_variance)
    from_modes = np.ascontiguousarray(to_band.T, np.complex64)
    return lambda received: received.astype(np.complex64, copy=False) @ to_modes @ from_modes


def low_rank_lmmse(case: Case, paths: int) -> Contender | None:
    return low_rank_filter(case, case.band, NOISE_VARIANCE) if len(case.subcarriers) <= _MOST_PILOTS else None


def _sionna(case: Case, is_lmmse: bool) -> Contender:
    import torch
    from sionna.phy import ofdm

    torch.set_num_threads(1)
    mask = np.isin(case.band, case.subcarriers)
    pattern = ofdm.PilotPattern(mask.reshape(1, 1, 1, -1), np.ones((1, 1, len(case.subcarriers)), np.complex64))
    grid = ofdm.ResourceGrid(1, len(case.band), case.spacing_hz, pilot_pattern=pattern)
    if is_lmmse:
        over_frequency = torch.tensor(
            replace(case, subcarriers=case.band).covariance(even_over(case.window_s), case.band), dtype=torch.complex64
        )
        over_time = torch.ones(1, 1, dtype=torch.complex64)
        estimator = ofdm.LMMSEChannelEstimator(grid, cov_mat_freq=over_frequency, cov_mat_time=over_time, order="f-t")
    else:
        estimator = ofdm.LSChannelEstimator(grid, interpolation_type="lin")

    def estimate(pilots: np.ndarray) -> np.ndarray:
        received = np.zeros((1, 1, len(pilots), 1, len(mask)), np.complex64)
        received[0, 0, :, 0][:, mask] = pilots
        with torch.inference_mode():
            return (
                estimator(torch.from_numpy(received), torch.tensor(NOISE_VARIANCE))[0].numpy().reshape(len(pilots), -1)
            )

    return estimate


def sionna_linear(case: Case, paths: int) -> Contender | None:
    return _sionna(case, False) if find_spec("sionna") else None


def sionna_lmmse(case: Case, paths: int) -> Contender | None:
    """Told the noise. It solves for each antenna in each call, so 64 of them need gigabytes."""
    is_feasible = case.antennas * len(case.subcarriers) <= 4 * _MOST_PILOTS
    return _sionna(case, True) if find_spec("sionna") and is_feasible else None


RIVALS = {
    "textbook": textbook,
    "low-rank LMMSE": low_rank_lmmse,
    "Sionna linear": sionna_linear,
    "Sionna LMMSE": sionna_lmmse,
}
