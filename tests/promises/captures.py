"""The files that a release is recorded on, one for each reader, and the commands that read them."""

import json
from pathlib import Path

import numpy as np
from cases import COMB, LAYERS, LINE, PUSCH, WAVES, frame, slots
from scipy.io import savemat

from benchmarks import sample_files as files
from tests.files.on_air import recording

_PUSCH = "--signal nr-pusch --spacing-hz 30000 --param slot=3 --param dmrs_symbols=2,11 --param scrambling_id=17"
_GRID = f"{_PUSCH} --param ports=0,1 --modulation qpsk"
_LTE = "--signal lte-crs --param cell_id=301 --param subframe=1 --resource-blocks 6"
# Each ends with the file that it saves. What --requests saves is the reader's work alone.
COMMANDS = [
    "estimate polar.csv --requests saved-polar.json",
    "estimate bare.csv --parts mag,rad --frequency-unit GHz --requests saved-bare.json",
    "estimate sweep.s2p --variable S21,S11 --requests saved-touchstone.json",
    "estimate sweep.xlsx --requests saved-workbook.json",
    "estimate struct.mat --requests saved-struct.json",
    "estimate hdf5.mat --variable run.H --requests saved-hdf5.json",
    "estimate frames.npy --axes pilots,frames --spacing-hz 5e6 --start 0 --frames 1 2 --requests saved-frames.json",
    "estimate intel.dat --requests saved-intel.json",
    "estimate nexmon.pcap --chip 4358 --requests saved-nexmon.json",
    "estimate esp32.csv --no-robust --requests saved-esp32.json",
    "estimate polar.csv --calibration through.csv --out saved-calibrated.npz",
    "estimate waves.npz --array line.json --out saved-waves.csv",
    f"estimate grid.npy {_GRID} --out saved-slot.npz",
    f"estimate grid.mat {_PUSCH} --out saved-slot.mat",
    f"estimate grid.npy {_GRID} --out saved-slot.csv",
    f"estimate air.sigmf-meta {_PUSCH} --resource-blocks 8 --modulation qpsk --out saved-recording.npz",
    f"estimate lte.cf32 {_LTE} --sample-rate-hz 1.92e6 --max-offset-hz 5000 --out saved-recording.csv",
]


def write_captures():
    """Into the current folder."""
    rng = np.random.default_rng(6)
    _write_sweeps(rng)
    _write_wifi()
    _write_recordings(rng)
    pilots = frame(COMB, WAVES, array=LINE)["pilots"]
    np.savez("waves.npz", pilots=pilots, subcarriers=np.arange(-16, 16), subcarrier_spacing_hz=312.5e3)
    Path("line.json").write_text(json.dumps(LINE))
    grid = slots(LAYERS, resource_blocks=6)[0]["grid"]
    np.save("grid.npy", grid)
    savemat("grid.mat", {"rx": grid.T})


def _write_sweeps(rng):
    hz = 3.4e9 + 5e6 * np.arange(24)
    noise = 0.02 * rng.standard_normal((len(hz), 2)) @ [1, 1j]
    values = np.exp(-2j * np.pi * np.outer(hz, [18e-9, 54e-9])) @ [1, 0.5j] + noise
    polar, through = files.in_parts(values, "db,deg"), 0.8 * np.exp(-2j * np.pi * hz * 6e-9)
    header = "Freq(Hz),S21(DB),S21(DEG)"
    Path("polar.csv").write_text(files.table(header, hz, *polar))
    Path("through.csv").write_text(files.table(header, hz, *files.in_parts(through, "db,deg")))
    Path("bare.csv").write_text(files.table("", hz / 1e9, *files.in_parts(values, "mag,rad"), separator=";"))
    columns = [part for gain in (0.1, 1, 0.9j, 0.2) for part in files.in_parts(gain * values, "db,deg")]
    Path("sweep.s2p").write_text(files.table("# Hz S DB R 50", hz, *columns, separator=" "))
    rows = [["MHz", "I", "Q"], *zip(hz / 1e6, values.real, values.imag, strict=True)]
    Path("sweep.xlsx").write_bytes(files.workbook(first=rows))
    run = {"run": {"H": values, "frequencies_hz": hz}}
    savemat("struct.mat", run)
    Path("hdf5.mat").write_bytes(files.written(files.save_mat73, run))
    np.save("frames.npy", np.outer(values, [1, 1j, -1]))


def _write_wifi():
    bins = np.rint(60 * np.exp(-0.2j * np.fft.fftfreq(64, 1 / 64)) * (abs(np.arange(64) - 32) > 3))
    Path("esp32.csv").write_text(files.esp32_line(bins))
    Path("nexmon.pcap").write_bytes(files.nexmon_capture([(1, core, 0, bins * 1j**core) for core in (0, 1)], "4358"))
    chains = np.rint(50 * np.exp(-1j * np.outer(np.arange(30), [0.3, 0.4, 0.5])))
    Path("intel.dat").write_bytes(files.intel_record(chains[:, :, None]))


def _write_recordings(rng):
    paths, radio = {0.0: [[1]], 1.04e-6: [[0.5j]]}, {"offset_hz": 2100.0, "noise": 1e-3}
    times_s = 1.4e-3 + np.arange(4600) / 3.84e6
    samples = recording(rng, PUSCH, 8, [3, 4], times_s, paths, carrier_hz=3.5e9, **radio)
    np.rint(4000 * samples[0].view(float)).astype("<i2").tofile("air.sigmf-data")
    meta = {"global": {"core:datatype": "ci16_le", "core:sample_rate": 3.84e6, "core:version": "1.0.0"}}
    meta |= {"captures": [{"core:sample_start": 0, "core:frequency": 3.5e9}], "annotations": []}
    Path("air.sigmf-meta").write_text(json.dumps(meta))
    lte, times_s = {"type": "lte-crs", "cell_id": 301}, 0.9e-3 + np.arange(2400) / 1.92e6
    recording(rng, lte, 6, [1], times_s, {0.0: [[1]], 2.1e-6: [[0.5j]]}, **radio).astype("<c8").tofile("lte.cf32")
