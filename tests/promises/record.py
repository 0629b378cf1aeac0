"""Save what the importable chanest offers and answers, into the folder given. Run by scripts/freeze.

The second argument is the release's source, which also supplies `benchmarks` and `tests`.
"""

import json
import pickle
import sys
from contextlib import chdir
from pathlib import Path

import msgpack
import numpy as np
from captures import COMMANDS as FILE_COMMANDS
from captures import write_captures
from cases import cases
from fastapi.testclient import TestClient
from replaying import in_process, over_the_wire
from scipy.io import savemat
from surface import surface
from typer.testing import CliRunner

from app.cli.main import cli
from app.main import create_app
from chanest import Estimate
from chanest.replies import decoded
from tests.wire import pack

COMB = {"type": "dft", "subcarrier_spacing_hz": 312.5e3, "start": -24, "step": 2, "count": 24}
LAYOUTS = {  # With the delay of a second path that the layout resolves.
    "listed": ({"type": "dft", "subcarrier_spacing_hz": 312.5e3, "subcarriers": [*range(1, 13), *range(52, 64)],
                "indexing": "fft", "fft_size": 64}, 600e-9),
    "wht": ({"type": "wht", "size": 64, "chip_rate_hz": 1e7, "codes": list(range(16, 32))}, 600e-9),
    "lte-crs": ({"type": "lte-crs", "resource_blocks": 15, "cell_id": 301, "antenna_port": 1, "symbol": 4}, 2e-6),
    "nr-dmrs": ({"type": "nr-dmrs", "subcarrier_spacing_hz": 30e3, "resource_blocks": 6, "config_type": 2,
                 "antenna_port": 1002, "carrier_resource_blocks": 24, "start_resource_block": 3}, 1.5e-6),
    "nr-srs": ({"type": "nr-srs", "subcarrier_spacing_hz": 30e3, "resource_blocks": 8, "comb_size": 4}, 1.5e-6),
    "dvb-t": ({"type": "dvb-t", "mode": "2k", "symbol": 1, "guard_interval": "1/16"}, 3e-6),
    "wifi": ({"type": "wifi", "standard": "intel-5300"}, 400e-9),
    "is-95": ({"type": "is-95", "codes": list(range(16, 32))}, 6e-6),
    "uwb": ({"type": "uwb", "bandwidth_hz": 998.4e6, "form": "taps", "count": 32}, 20e-9),
}  # fmt: skip
FIELDS = {
    "defaults": {},
    "fri": {"estimator": "fri"},
    "auto": {"estimator": "AUTO"},
    "lowpass": {"estimator": "lowpass", "delay_window_s": [0, 0.8e-6]},
    "lmmse": {"estimator": "lmmse", "options": {"rms_delay_spread_s": 2e-7}, "noise_variance": 1e-3},
    "lmmse with taps": {"estimator": "lmmse", "options": {"delays_s": [120e-9, 600e-9], "powers_db": [0, -6]}},
    "as printed": {"estimator": "scs_fri", "num_paths": 2, "options": {"refine": False}},
    "prony": {"options": {"method": "prony", "cadzow_iterations": 3}, "noise_variance": [1e-3, 1e-3]},
    "single precision": {"output": {"precision": "single", "subcarriers": {"start": -3, "step": 2, "count": 4}}},
    "no response": {"output": {"subcarriers": []}},
    "refused: order": {"num_paths": 40},
    "refused: field": {"colour": 1},
    "refused: limit": {"output": {"subcarriers": {"start": 0, "count": 10**8}}},
}
PICKLED = ["nr-pusch", "slot with a spur", "mirror image", "simulate nr-pusch", "bounds of a panel", "batch"]
SCATTERER = {"toa_s": 1e-7, "azimuth_rad": 0.5}
CHANNELS = [
    {"type": "profile", "name": "TDL-D", "rms_delay_spread_s": 3e-8},
    {"type": "paths", "toa_s": [1e-7, 5e-7], "powers_db": [0, -6]},
    {"type": "spatial", "carrier_hz": 2.6e9, "antenna_positions_m": [[0, 0], [0.05, 0]],
     "scatterers": [SCATTERER | {"kappa": 5}, SCATTERER | {"toa_s": 4e-7, "width_over_distance": 0.1}]},
]  # fmt: skip
COMMANDS = [
    "estimate capture.npz --out result.npz",
    "estimate capture.mat --estimator auto --window-s 0 1e-6 --out result.mat",
    "estimate capture.csv --spacing-hz 312500 --num-paths 2 --out result.csv",
    "estimate request.msgpack --json",
    "simulate --profile EPA --layout lte-crs --param resource_blocks=6 --snr-db 20 --seed 3",
]


def frames(http, layout=COMB, second_s=600e-9, **fields):
    amplitudes = {"re": [[1, 0], [0.3, -0.5]], "im": [[0, 0.5], [0.8, 0]]}
    channel = {"type": "paths", "toa_s": [second_s / 5, second_s], "amplitudes": amplitudes}
    reply = http.post("/simulate", json={"layout": layout, "channel": channel, "noise_variance": 1e-3} | fields)
    return [frame["request"] for frame in reply.raise_for_status().json()["frames"]]


def requests(http):
    """Name, route and body."""
    (frame,), few = frames(http), {"output": {"subcarriers": [1, 2, 3]}}
    yield from ((name, "/estimate", frame | fields) for name, fields in FIELDS.items())
    for name, (layout, second_s) in LAYOUTS.items():
        yield name, "/estimate", frames(http, layout, second_s, **(few if name == "dvb-t" else {}))[0]
    yield "reference", "/estimate", frames(http, reference=[[1, 1], [0, -2], [-1, 0]] * 8, **few)[0]
    pairs = np.stack([frame["pilots"]["re"], frame["pilots"]["im"]], -1).tolist()
    pairs[0][5] = None
    yield "pairs with gaps", "/estimate", frame | {"pilots": [*pairs, [[0, 0]] * 24]}
    batch = [{"pilots": frame["pilots"]}, {"id": "bad", "pilots": "text"}, frame | {"estimator": "lmmse"}]
    yield "batch", "/estimate/batch", {"defaults": {"layout": COMB, "options": {"method": "prony"}}, "requests": batch}
    for channel in CHANNELS:
        moving = {"antennas": 2, "snr_db": 20, "frames": 2, "seed": 5, "jitter_s": 1e-9, "drift_s_per_frame": 2e-9}
        yield f"simulate {channel['type']}", "/simulate", {"layout": COMB, "channel": channel} | moving | few
    described = {"layout": COMB, "toa_s": [1e-7, 5e-7], "snr_db": 20}
    yield "bounds", "/bounds", described | {"amplitudes": [[[1, 0], [0, 0.5]]]}
    yield "fading bounds", "/bounds", described | {"powers_db": [0, -6], "antennas": 4, "trials": 20}
    yield "read", "/read", {"name": "a.csv", "data": "cmUsaW0KMSwyCjMsNAo1LDYK", "preview": True,
                            "layout": {"type": "dft", "subcarrier_spacing_hz": 1e3, "start": 0}}  # fmt: skip


def exchanges(http):
    for name, route, body in requests(http):
        reply = http.post(route, json=body)
        yield {"name": name, "route": route, "request": body, "status": reply.status_code, "reply": reply.json()}
    sent = [{"configure": {"layout": COMB, "track": True, "output": {"subcarriers": [0]}}}]
    sent += [{"id": frame["id"], "pilots": frame["pilots"]} for frame in frames(http, frames=4)]
    with http.websocket_connect("/stream") as stream:
        replies = [stream.send_json(message) or stream.receive_json() for message in sent]
    yield {"name": "tracked stream", "route": "/stream", "request": sent, "reply": replies}


def save_files(http):
    parts = frames(http)[0]["pilots"]
    pilots, subcarriers = np.array(parts["re"]) + 1j * np.array(parts["im"]), np.arange(-24, 24, 2)
    variables = {"pilots": pilots, "subcarriers": subcarriers, "subcarrier_spacing_hz": 312.5e3}
    np.savez("capture.npz", **variables)
    savemat("capture.mat", variables)
    columns = np.column_stack([subcarriers, pilots.T.copy().view(float)])
    np.savetxt("capture.csv", columns, "%.9g", ",", header="subcarrier,re0,im0,re1,im1", comments="")
    body = msgpack.packb({"layout": COMB, "pilots": {"dtype": "<c16", "shape": [2, 24], "data": pilots.tobytes()}})
    reply = http.post("/estimate", content=body).content
    Path("request.msgpack").write_bytes(body)
    Path("reply.msgpack").write_bytes(reply)
    Path("result.pickle").write_bytes(pickle.dumps(Estimate.from_dict(decoded(reply))))


def save_cases(http):
    saved = [
        {"name": name, "route": route, "request": body, "reply": over_the_wire(http, route, body)}
        for name, route, body in cases()
    ]
    Path("cases.msgpack").write_bytes(pack(saved))
    results = {case["name"]: in_process(case["route"], case["request"]) for case in saved if case["name"] in PICKLED}
    Path("cases.pickle").write_bytes(pickle.dumps(results))


def save_captures():
    Path("captures").mkdir()
    with chdir("captures"):
        write_captures()
        write_lines("commands.txt", FILE_COMMANDS)
        for command in FILE_COMMANDS:
            run(command)


def run(command):
    result = CliRunner().invoke(cli, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, f"{command}: {result.output}"
    return result.stdout


def printed_by(command):
    printed = run(command)
    return {"command": command, "printed": None if "--out" in command else json.loads(printed)}


def check_origin(source):
    """The checkout is installed too, and none of it may have answered for the release."""
    for name, module in sys.modules.items():
        if name.partition(".")[0] in ("app", "chanest", "benchmarks", "tests"):
            assert Path(module.__file__).is_relative_to(source), module


def write_lines(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    with chdir(sys.argv[1]), TestClient(create_app()) as client:
        write_lines("surface.txt", surface(client))
        write_lines("exchanges.jsonl", map(json.dumps, exchanges(client)))
        save_files(client)
        write_lines("commands.jsonl", [json.dumps(printed_by(command)) for command in COMMANDS])
        save_cases(client)
        save_captures()
    check_origin(sys.argv[2])
