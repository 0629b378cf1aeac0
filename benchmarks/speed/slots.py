"""Time, peak memory and error on whole slots, beside the fastest linear filter and Sionna's estimators."""

from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec

import numpy as np

import chanest
from benchmarks.markdown import Rows
from benchmarks.pilots import Pilots, even_over
from benchmarks.slot_cases import SlotCase, pusch
from benchmarks.speed.cases import NOISE_VARIANCE, SNR_DB
from benchmarks.speed.racing import Contender, Result, race
from benchmarks.speed.rivals import low_rank_filter

CASES = [SlotCase(pusch(2), blocks, 4, "TDLB100", 30) for blocks in (27, 273)]
_SLOTS, _WINDOW_S = 12, (-0.3e-6, 2.6e-6)
_MOST_BLOCKS_FOR_SIONNAS_LMMSE = 50  # It solves anew in each call, over all subcarriers.


def _ours(case: SlotCase, estimator: str) -> Contender:
    fields = {"signal": case.signal, "estimator": estimator, "output": {"precision": "single"}}
    return lambda grid: chanest.estimate_slot(grid, **fields).frequency_response


def low_rank_lmmse(case: SlotCase) -> Contender:
    """For ports 0 and 1: neighbours averaged to undo the cover, the window's Wiener filter, and a line in time."""
    reference = case.reference()
    first, last = symbols = reference.pilot_symbols
    pilots = Pilots(reference.subcarriers[1::4], reference.spacing_hz, _WINDOW_S)  # Midway between each pair.
    over_frequency = low_rank_filter(pilots, reference.subcarriers, NOISE_VARIANCE / 4)
    undoing = (0.5 / reference.values[..., ::2]).astype(np.complex64)
    later = (np.arange(len(reference.times_s)) - first) / (last - first)
    over_time = np.column_stack([1 - later, later]).astype(np.complex64)

    def estimate(grid: np.ndarray) -> np.ndarray:
        undone = grid[:, None, symbols, ::2] * undoing
        pairs = (undone[..., ::2] + undone[..., 1::2]).reshape(-1, len(pilots.subcarriers))
        response: np.ndarray = over_time @ over_frequency(pairs).reshape(len(grid), 2, 2, -1)
        return response

    return estimate


def _sionna(case: SlotCase, is_lmmse: bool) -> Contender:
    import torch
    from sionna.phy import nr, ofdm

    torch.set_num_threads(1)
    config = nr.PUSCHConfig(num_layers=2, num_antenna_ports=2, n_size_bwp=case.blocks)
    config.carrier.subcarrier_spacing, config.carrier.n_size_grid = 30, case.blocks
    config.carrier.slot_number, config.carrier.n_cell_id = case.signal["slot"], case.signal["scrambling_id"]
    config.dmrs.additional_position = 1
    grid, pattern = nr.PUSCHTransmitter(config).resource_grid, (1, 1, 2)
    if is_lmmse:
        band = Pilots(case.reference().subcarriers, 30e3, _WINDOW_S)
        over_frequency = torch.tensor(band.covariance(even_over(_WINDOW_S), band.subcarriers), dtype=torch.complex64)
        over_time = ofdm.tdl_time_cov_mat("B", case.doppler_hz * 0.3, 1e9, grid.ofdm_symbol_duration, 14)
        estimator = nr.PUSCHLMMSEChannelEstimator(grid, *pattern, over_time, over_frequency, order="f-t")
    else:
        estimator = nr.PUSCHLSChannelEstimator(grid, *pattern, interpolation_type="lin")

    def estimate(received: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            response, _ = estimator(torch.from_numpy(received)[None, None], torch.tensor(NOISE_VARIANCE))
        return np.asarray(response[0, 0, :, 0])

    return estimate


@cache
def _race(index: int) -> dict[str, Result]:
    case = CASES[index]
    makers: dict[str, Callable[[SlotCase], Contender]] = {
        name: partial(_ours, estimator=name) for name in ("auto", "scs-fri")
    }
    makers["low-rank LMMSE"] = low_rank_lmmse
    if find_spec("sionna"):
        makers["Sionna LS"] = partial(_sionna, is_lmmse=False)
        if case.blocks <= _MOST_BLOCKS_FOR_SIONNAS_LMMSE:
            makers["Sionna LMMSE"] = partial(_sionna, is_lmmse=True)
    slots = case.slots(SNR_DB, _SLOTS)
    grids = [slot["request"]["grid"].astype(np.complex64) for slot in slots]
    truths = [slot["truth"]["frequency_response"] for slot in slots]
    return race({name: make(case) for name, make in makers.items()}, grids, truths)


def table() -> Rows:
    yield ["", *(f"{case.blocks} blocks" for case in CASES)]
    races, cell = [_race(index) for index in range(len(CASES))], "{:.3g} / {:.1f} / {:.0f}"
    for name in races[0]:
        yield [name, *(cell.format(*each[name]) if name in each else "" for each in races)]
