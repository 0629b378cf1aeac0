"""The requests that a release is recorded on, in msgpack: slots, arrays, faults and listed frequencies.

Channels have two clear paths, so that a better estimator finds the same ones. A name with "diffuse" marks the others.
"""

import numpy as np

import chanest
from benchmarks.faults import FAULTS, Case

PUSCH = {"type": "nr-pusch", "subcarrier_spacing_hz": 30e3, "slot": 3, "dmrs_symbols": [2, 11], "scrambling_id": 17}
SRS = {"type": "nr-srs", "subcarrier_spacing_hz": 30e3, "slot": 3, "srs_symbols": [12, 13], "sequence_id": 17}
LAYERS = PUSCH | {"ports": [0, 1]}
SIGNALS = {
    "nr-pusch": LAYERS,
    "one pilot symbol": PUSCH | {"dmrs_symbols": [2]},
    "transform precoding": PUSCH | {"transform_precoding": True, "hopping": "group"},
    "nr-pdsch": PUSCH | {"type": "nr-pdsch", "ports": [1000, 1002], "config_type": 2, "dmrs_symbols": [2, 7, 11],
                         "start_resource_block": 10, "allocated_resource_blocks": [1, 2, 3, 4, 5, 6, 7]},
    "nr-srs": SRS | {"ports_per_user": 2, "comb_offset": 1},
    "lte-crs": {"type": "lte-crs", "cell_id": 301, "subframe": 4, "ports": [0, 1]},
}  # fmt: skip
PATHS = {"type": "paths", "toa_s": [200e-9, 1100e-9], "powers_db": [0, -3]}
WAVES = PATHS | {"azimuth_rad": [-0.4, 0.3]}
LINE = {"positions_m": [[0, 0.0428 * n] for n in range(4)], "carrier_hz": 3.5e9, "azimuth_window_rad": [-1.5, 1.5]}
PANEL = LINE | {"positions_m": [[0, 0.0428 * y, 0.0428 * z] for y in range(3) for z in range(2)]}
COMB = {"type": "dft", "subcarrier_spacing_hz": 312.5e3, "start": -16, "count": 32}
FRAME_FAULTS = ["Leakage at the carrier", "A sign step", "Clipping", "Cables, filters and a step, calibrated"]
_ONE_SYMBOL = {"symbols": [7], "precision": "single"}
_BLOCKS = 8


def slots(signal, **scene):
    """In single precision, which halves the record."""
    usual = {"resource_blocks": _BLOCKS, "antennas": 2, "channel": PATHS, "snr_db": 30, "frequency_offset_hz": 150}
    requests = [frame.request for frame in chanest.simulate(signal=signal, **usual | scene).frames]
    return [each | {"grid": each["grid"].astype(np.complex64), "output": _ONE_SYMBOL} for each in requests]


def frame(layout, channel, **scene):
    return chanest.simulate(layout=layout, channel=channel, snr_db=30, **scene).frames[0].request


def _sound_slots():
    for name, signal in SIGNALS.items():
        yield name, slots(signal, antennas=len(signal.get("ports", [0])))[0]
    reference = np.zeros((4, 48), complex)
    reference[[0, 3]] = 1j ** np.random.default_rng(1).integers(4, size=(2, 48))
    custom = {"type": "custom", "subcarrier_spacing_hz": 30e3, "symbol_duration_s": 35.7e-6, "reference": reference}
    yield "custom", slots(custom, resource_blocks=None)[0] | {"output": {}}
    (plain,) = slots(PUSCH, resource_blocks=6, seed=1)
    for estimator in ("scs-fri", "lmmse"):
        yield f"slot by {estimator}", plain | {"estimator": estimator}
    yield "slot with all given", plain | {"num_paths": 2, "noise_variance": 1e-3, "delay_window_s": [0, 2e-6]}
    yield "equalised", slots(LAYERS, modulation="16qam", antennas=3)[0] | {"output": _ONE_SYMBOL | {"equalised": True}}
    phones = {"transmitters": [0, 1], "timing_offset_s": [0, 3e-7], "frequency_offset_hz": [150, -250]}
    yield "transmitters", slots(PUSCH | {"ports": [0, 2]}, **phones)[0]
    cables = np.exp(-1j * np.outer([0.02, 0.05], np.arange(72)) + 1j * (np.arange(72) > 40)).astype(np.complex64)
    yield "slot calibrated", plain | {"grid": plain["grid"] * cables[:, None], "calibration": cables}
    yield "doppler", slots(PUSCH | {"dmrs_symbols": [2, 5, 8, 11]}, max_doppler_hz=200)[0]
    yield "diffuse slot", slots(PUSCH, channel={"type": "profile", "name": "TDLC300"}, snr_db=20)[0]
    yield "slot on an array", slots(PUSCH, channel=WAVES, array=LINE, antennas=None, resource_blocks=6)[0]


def _faulty_slots():
    (plain,) = slots(PUSCH, antennas=1)
    spur = 8 * (np.arange(12 * _BLOCKS) == 30)
    yield "slot with a spur", plain | {"grid": plain["grid"] + spur.astype(np.complex64)}
    yield "slot with another port", slots(LAYERS, seed=2)[0] | {"signal": PUSCH, "transmitters": None}
    yield "slot with a silent port", plain | {"signal": PUSCH | {"ports": [0, 2]}, "transmitters": None}
    yield "refused: grid", plain | {"grid": plain["grid"][:1, :3, :12]}


def _frames():
    for estimator in ("scs-fri", "auto"):
        yield f"line by {estimator}", frame(COMB, WAVES, array=LINE, estimator=estimator)
    yield "panel", frame(COMB, WAVES | {"elevation_rad": [0.1, -0.3]}, array=PANEL)
    yield "array unused", frame(COMB, WAVES, array=LINE, estimator="lowpass")
    yield "mirror image", frame(COMB, WAVES, array={"positions_m": LINE["positions_m"], "carrier_hz": 3.5e9})
    rng = np.random.default_rng(2)
    for name, steps in (("even", np.arange(32)), ("uneven", np.arange(32) + rng.uniform(-0.3, 0.3, 32))):
        layout = {"type": "frequencies", "frequencies_hz": 2.4e9 + 312.5e3 * steps}
        yield f"{name} frequencies", frame(layout, PATHS, antennas=2, delay_window_s=[0, 2e-6])
    for name in FRAME_FAULTS:
        request = FAULTS[name][0](Case.sound(np.random.default_rng(3), antennas=2)).request
        output = {"subcarriers": {"start": -280, "step": 16, "count": 36}}
        yield name.lower(), request | {"pilots": request["pilots"].astype(np.complex64), "output": output}


def _simulations():
    scene = {"channel": PATHS, "snr_db": 20, "seed": 5, "resource_blocks": 1, "output": {"symbols": [7]}}
    radio = {"max_doppler_hz": [50, 5], "frequency_offset_hz": [100, -70], "timing_offset_s": [0, 1e-7]}
    phones = {"transmitters": [0, 1], "power_db": [0, -3], "modulation": "64qam", "frames": 2}
    yield "nr-pusch", scene | radio | phones | {"signal": LAYERS}
    yield "nr-srs", scene | {"signal": SRS, "resource_blocks": 4, "channel": {"type": "profile", "name": "TDLA30"}}
    yield "lte-crs", scene | {"signal": SIGNALS["lte-crs"] | {"ports": [1]}, "resource_blocks": 6}
    yield "slot on an array", scene | {"signal": PUSCH, "channel": WAVES, "array": LINE}
    yield "drawn directions", {"layout": COMB, "channel": PATHS, "array": PANEL, "snr_db": 20, "seed": 5}


def cases():
    """Name, route and body. The body of a stream is a list of messages."""
    yield from ((name, "/estimate/slot", body) for name, body in (*_sound_slots(), *_faulty_slots()))
    yield from ((name, "/estimate", body) for name, body in _frames())
    yield from ((f"simulate {name}", "/simulate", body) for name, body in _simulations())
    described = {"layout": COMB, "toa_s": PATHS["toa_s"], "snr_db": 20, "amplitudes": np.array([1, 0.5j])}
    yield "bounds of a line", "/bounds", described | {"array": LINE, "azimuth_rad": [-0.4, 0.3]}
    angles = {"azimuth_rad": [-0.4, 0.3], "elevation_rad": [0.1, -0.3]}
    yield "bounds of a panel", "/bounds", described | angles | {"array": PANEL}

    small = {"frames": 4, "seed": 4, "resource_blocks": 4}
    series = [{name: each[name] for name in ("id", "grid", "signal")} for each in slots(PUSCH, **small)]
    mixed = [{"grid": series[0]["grid"]}, {"id": "bad", "grid": "text"}, frame(COMB, PATHS, antennas=2)]
    yield "batch", "/estimate/batch", {"defaults": {"signal": PUSCH, "output": _ONE_SYMBOL}, "requests": mixed}
    yield "tracked slots", "/stream", [{"configure": {"track": True, "output": _ONE_SYMBOL}}, *series]
