"""Feed damaged files of every format to the readers. They may read or refuse, and no more."""

import json
import random
import tempfile
import time
import zipfile
from contextlib import suppress
from io import BytesIO
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.io import savemat

from app.errors import RequestError
from app.files.grids import parsed_signal
from app.files.hints import Hints, Reading
from app.files.reading import read_file
from app.files.recordings.opening import Sampling, open_recording
from app.phy.ofdm import Carrier
from app.phy.synchronisation.following import received_slots
from app.settings import Limits
from benchmarks import sample_files as files

_SLOWEST_S = 5
_WORDS = [b"", b",", b";", b"\n", b"\r", b" ", b'"', b"-", b"nan", b"inf", b"1e999", b"0", b"j", b"#", b"!", b"[", b"]"]
_WORDS += [
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"freq",
    b"dB",
    b"phase",
    b"frame",
    b"S11",
    b"99999999999999999999",
    b"null",
]
_LTE = {"type": "lte-crs", "cell_id": 1, "subframe": 0}
_LIMITS = Limits(max_body_bytes=1 << 22)

Sample = tuple[str, bytes, Hints]


def samples() -> list[Sample]:
    tones, hz = np.arange(-6, 6), 3.4e9 + 5e6 * np.arange(12)
    values = np.exp(-0.9j * tones) + 0.3 * np.exp(-2.1j * tones)
    polar, spaced = (
        files.in_parts(values, "db,deg"),
        Hints(layout={"subcarrier_spacing_hz": 1e3, "start": 0, "step": 2}),
    )
    run = {"H": values, "subcarriers": tones, "note": "text"}
    cells = np.array([run, run], object)
    bins = np.rint(60 * np.exp(-0.2j * np.arange(64)) * (abs(np.arange(64) - 32) > 5))
    version_2 = "[Version] 2.0\n# GHz S MA R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Reference] 50 75\n"
    texts = [
        ("a.csv", files.table("subcarrier,re0,im0", tones, values.real, values.imag), spaced),
        ("a.csv", files.table("", tones, values.real, values.imag), Hints()),
        ("a.csv", files.table("frame,antenna,f,mag,phase", tones // 6, tones % 2, hz[tones % 6 // 2], *polar), Hints()),
        (
            "a.csv",
            files.table("BEGIN\nFreq(Hz);S11(DB);S11(DEG);S21(DB);S21(DEG)", hz, *polar * 2, separator=";"),
            spaced,
        ),
        ("a.s2p", files.table("# Hz S DB R 50", hz, *polar * 4, separator=" "), Hints(variable="S12")),
        ("a.ts", files.table(f"{version_2}[Network Data]", hz / 1e9, *polar * 4, separator=" "), Hints()),
        ("a.csv", files.esp32_line(bins) + files.esp32_line(bins, has_commas=True), Hints()),
        ("a.json", json.dumps({"grid": [[[1, 0]] * 72] * 14, "signal": _LTE}), Hints(signal=_LTE)),
    ]
    meta = {"global": {"core:datatype": "ci16_le", "core:sample_rate": 1.92e6, "core:num_channels": 2}}
    meta |= {"captures": [{"core:sample_start": 0, "core:frequency": 1e9, "core:header_bytes": 4}]}  # type: ignore[dict-item]
    rows = [["Run"], ["MHz", "I", "Q"], *zip(hz / 1e6, values.real, values.imag, strict=True)]
    return [
        *((name, text.encode(), hints) for name, text, hints in texts),
        ("a.xlsx", files.workbook(first=rows), Hints()),
        ("a.npz", files.written(np.savez, pilots=values, freq_hz=hz), spaced),
        ("a.npy", files.written(np.save, np.ones((72, 14, 2), np.complex64)), Hints(signal=_LTE)),
        ("a.mat", files.written(savemat, {"run": run, "trace": cells}), Hints(variable="trace")),
        ("a.mat", files.written(savemat, {"run": run}, do_compression=True), spaced),
        ("a.dat", files.intel_record(np.rint(np.resize(50 * values, (30, 3, 2))), is_wide=True) * 2, Hints()),
        ("a.pcap", files.nexmon_capture([(1, core, core, np.tile(bins, 2)) for core in (0, 1)], "4358"), Hints()),
        ("a.sigmf-meta", json.dumps(meta).encode(), Hints()),
    ]


def _damaged(rng: random.Random, content: bytes) -> bytes:
    if content.startswith(b"PK") and rng.random() < 0.8:  # Inside the archive, where its checksums do not notice.
        source, stream = zipfile.ZipFile(BytesIO(content)), BytesIO()
        chosen = rng.choice(source.namelist())
        with zipfile.ZipFile(stream, "w") as archive:
            for name in source.namelist():
                archive.writestr(name, _damaged(rng, source.read(name)) if name == chosen else source.read(name))
        return stream.getvalue()
    body = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(body) + 1) if rng.random() < 0.5 else rng.randrange(min(len(body) + 1, 300))
        insert = rng.choice([rng.randbytes(1), rng.choice(_WORDS), content[rng.randrange(len(content)) :][:12]])
        body[at : at + rng.choice([0, 1, len(insert), len(insert), 20, len(body) * (rng.random() < 0.2)])] = insert
    return bytes(body)


def read_sample(name: str, content: bytes, hints: Hints, folder: Path) -> int:
    """The number of requests. Raises RequestError."""
    if not name.endswith(".sigmf-meta"):
        return len(read_file(content, name, _LIMITS, hints).requests)
    (folder / name).write_bytes(content)
    (folder / name).with_suffix(".sigmf-data").write_bytes(random.Random(0).randbytes(20_000))
    reading = Reading(hints, _LIMITS)
    carrier = Carrier(parsed_signal(_LTE), 6, open_recording(folder / name, Sampling(), reading))
    return len(list(islice(received_slots(carrier, 0, reading.warn, lambda share: None), 1)))


def fuzz_files(seed: int, count: int, seconds: float) -> int:
    """The number of files tried. A fault is raised, with its file in a note."""
    rng, good, stop_s = random.Random(seed), samples(), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        for tried in range(count):
            if time.monotonic() > stop_s:
                return tried
            name, content, hints = rng.choice(good)
            content, start_s = _damaged(rng, content), time.thread_time()
            try:
                with suppress(RequestError):
                    read_sample(name, content, hints, Path(folder))
                if seconds < np.inf and time.thread_time() - start_s > _SLOWEST_S:
                    raise RuntimeError("Reading took too long.")
            except Exception as error:
                error.add_note(f"File {tried} of seed {seed}, {name}: {content[:4000]!r}")
                raise
    return count
