"""Grade three estimators with no truth at hand, and then check the grades: python examples/grading.py [URL]"""

import sys

import numpy as np
from numpy.typing import NDArray

from chanest import ChanestError, Client

Complexes = NDArray[np.complex128]

SYMBOLS, SUBCARRIERS, SPACING_HZ = 14, 288, 30e3
PILOT_SYMBOLS, PILOT_COLUMNS = [2, 11], np.arange(0, SUBCARRIERS, 2)
PILOTS = np.exp(1j * np.pi * np.arange(len(PILOT_COLUMNS)) ** 2 / len(PILOT_COLUMNS))
CHANNEL = {"type": "profile", "name": "TDLA30"}


def linear(measured: Complexes) -> Complexes:
    """Each estimator takes one antenna's least-squares values on the pilots to every subcarrier."""
    return np.interp(np.arange(SUBCARRIERS), PILOT_COLUMNS, measured)


def block_mean(measured: Complexes) -> Complexes:
    return measured.reshape(SUBCARRIERS // 12, -1).mean(axis=1).repeat(12)


def wiener(measured: Complexes, longest_s: float = 400e-9, noise_share: float = 0.05) -> Complexes:
    """For a channel whose power is spread evenly from 0 to `longest_s`."""
    cycles = np.subtract.outer(np.arange(SUBCARRIERS), PILOT_COLUMNS) * SPACING_HZ * longest_s
    correlation = np.sinc(cycles) * np.exp(-1j * np.pi * cycles)
    return correlation @ np.linalg.solve(correlation[PILOT_COLUMNS] + noise_share * np.eye(len(PILOTS)), measured)


def main(url: str = "http://127.0.0.1:8000") -> None:
    reference = np.zeros((SYMBOLS, SUBCARRIERS), complex)
    reference[np.ix_(PILOT_SYMBOLS, PILOT_COLUMNS)] = PILOTS
    signal = {"type": "custom", "subcarrier_spacing_hz": SPACING_HZ, "symbol_duration_s": 35.7e-6}
    signal |= {"reference": reference}
    with Client(url) as client:
        (slot,) = client.simulate(signal=signal, channel=CHANNEL, antennas=4, snr_db=10, modulation="16qam").frames
        grid, truth = slot.request["grid"], slot.truth.frequency_response
        measured = grid[:, PILOT_SYMBOLS][..., PILOT_COLUMNS].mean(axis=1) / PILOTS
        print(f"{'NMSE, dB':10} {'pilots alone':>14} {'with data':>14} {'true':>7} {'loss, dB':>9}")
        for estimator in (linear, block_mean, wiener):
            # [antennas][ports][symbols][subcarriers]
            candidate = np.broadcast_to(np.array([estimator(row) for row in measured])[:, None, None], truth.shape)
            alone = client.estimate_slot(**slot.request, candidate=candidate)
            with_data = client.estimate_slot(**slot.request, candidate=candidate, data=slot.truth.data)
            grades = [f"{r.candidate_nmse_db[0]:7.1f} ± {r.candidate_nmse_std_db[0]:4.1f}" for r in (alone, with_data)]
            true_db = 10 * np.log10(np.sum(abs(candidate - truth) ** 2) / np.sum(abs(truth) ** 2))
            print(f"{estimator.__name__:10}", *grades, f"{true_db:7.1f} {with_data.candidate_loss_db[0]:9.2f}")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except ChanestError as error:
        sys.exit(str(error))
