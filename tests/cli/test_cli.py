import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import loadmat

from app.cli.layout_flags import key_and_value
from app.pipeline import Pipeline
from chanest.encoding import Encoding, encode
from tests.channels import DELAYS_S, GAINS, PAPER, gaussian, vectors
from tests.cli.command import run
from tests.servers import ROOT

EXAMPLE = ROOT / "examples" / "capture.csv"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def batch():
    requests = [
        PAPER.request(DELAYS_S, GAINS, id="=1+1[/b]\x1b[2J\x9b", num_paths=3),
        PAPER.request(DELAYS_S[:1], GAINS[:1, :1], num_paths=1),
    ]
    Path("batch.json").write_bytes(encode({"requests": requests}, Encoding.JSON))
    return "batch.json"


def test_the_example_gives_the_paths_that_made_it():
    result = run(EXAMPLE, "--spacing-hz", 312.5e3, "--plot", "paths.png")
    rows = np.array([row for line in result.stdout.splitlines() if len(row := line.split()) == 7], float)
    np.testing.assert_allclose(rows[:, 2], [80, 310, 720] * 2, atol=1)
    np.testing.assert_allclose(rows[:, 4], 20 * np.log10(abs(GAINS)).ravel(), atol=0.7)
    assert imread("paths.png").std() > 0


def test_flags_replace_the_files_fields(batch):
    flags = ["--num-paths", 2, "--window-s", -1e-7, 2e-6, "--noise-variance", 0.01, "--estimator", "scs-fri"]
    reply = json.loads(run(batch, "--frame", 0, "--json", *flags).stdout)
    assert (reply["num_paths"], reply["noise_variance"]) == ([2, 2], [0.01, 0.01])
    assert reply["delay_window_s"] == pytest.approx([-1e-7, 2e-6])
    assert "--num-paths is 2, which was used, but the file says 3." in str(reply["warnings"])
    assert "file_overridden" not in run(batch, "--frame", 0, "--num-paths", 3).stderr


@pytest.mark.parametrize(("name", "load"), [("out.npz", lambda name: dict(np.load(name))), ("out.mat", loadmat)])
def test_frames_are_saved_padded(batch, name, load):
    assert run(batch, "--out", name).exit_code == 0
    expected = np.full((2, 2, 3), np.nan)
    expected[0], expected[1, 0, 0] = DELAYS_S, DELAYS_S[0]
    np.testing.assert_allclose(load(name)["toa_s"], expected, atol=1e-12)
    assert run(batch, "--frame", 1, "--out", name).exit_code == 0
    np.testing.assert_allclose(load(name)["toa_s"], [DELAYS_S[:1]], atol=1e-12)


def test_an_id_stays_text(batch):
    for flags in (["--out", "out.csv"], ["--frame", 0], ["--json"]):
        output = run(batch, *flags).output
        assert "=1+1[/b]" in output
        assert not {"\x1b", "\x9b"} & set(output)
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert rows[0]["id"].startswith("'=")
    np.testing.assert_allclose([float(row["toa_s"]) for row in rows], [*DELAYS_S, *DELAYS_S, DELAYS_S[0]], atol=1e-12)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--spacing-hz"),
        (["--out", "./in.csv"], "input"),
        (["--out", "out.xlsx"], ".npz"),
        (["--plot", "nowhere/a.png"], "folder"),
        (["--frame", 1], "--frame"),
        (["--url", "ftp://"], "url"),
        (["--spacing-hz", 1e5, "--num-paths", 99, "--out", "out.npz"], "num_paths"),
    ],
)
def test_a_failure_is_one_line_and_leaves_no_file(flags, cause):
    Path("in.csv").write_bytes(EXAMPLE.read_bytes())
    result = run("in.csv", *flags)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert cause in result.stderr
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"in.csv": EXAMPLE.read_bytes()}


def test_a_note_is_quiet_and_an_entry_with_no_level_is_a_warning(batch, monkeypatch):
    entries = [
        {"code": "of_old", "message": "Old."},
        {"code": "a_fact", "message": "Fact.", "level": "note"},
        {"code": "a_fault", "message": "Fault.", "level": "warning"},
    ]
    estimate = Pipeline.estimate
    monkeypatch.setattr(Pipeline, "estimate", lambda *given: estimate(*given) | {"warnings": entries})
    one, both = run(batch, "--frame", 0), run(batch, "--plot", "out.svg", "--out", "out.csv")
    assert one.stderr == "Note (a_fact): Fact.\nWarning (of_old): Old.\nWarning (a_fault): Fault.\n"
    assert both.stderr.startswith("Note (a_fact) in 2 of 2 frames")
    for shown in (both.stdout, Path("out.svg").read_text()):
        assert [entry["code"] in shown for entry in entries] == [True, False, True]
    assert "of_old a_fact a_fault" in Path("out.csv").read_text()


def test_a_sweep_of_20001_points(rng, monkeypatch):
    hz = np.linspace(1e9, 3e9, 20001)
    values = vectors(hz, [31e-9, 97e-9]) @ [0.4, 0.1j] + 1e-3 * gaussian(rng, len(hz))
    np.savetxt("long.s1p", np.c_[hz, values.real, values.imag], header="Hz S RI R 50")
    np.testing.assert_allclose(json.loads(run("long.s1p", "--json").stdout)["toa_s"][0], [31e-9, 97e-9], atol=1e-12)
    monkeypatch.setenv("CHANEST_MAX_PILOTS", "20000")
    assert "CHANEST_MAX_PILOTS" in run("long.s1p").stderr


def test_through_a_service(batch, server):
    result = run(batch, "--url", server.url, "--json", "--out", "out.npz", "--plot", "out.png")
    np.testing.assert_allclose(json.loads(result.stdout)["results"][0]["toa_s"], [DELAYS_S] * 2, atol=1e-12)
    assert "Frame 0: num_paths" in run(batch, "--url", server.url, "--num-paths", 99).stderr


def test_a_capture_through_a_cable_calibrates(rng):
    order = rng.permutation(len(PAPER.hz))
    radio = vectors(PAPER.hz, [2e-8, 9e-8]).T * np.where(PAPER.subcarriers < 40, 1, 0.5j)
    # Each frame through the cable has its own phase and timing.
    cable = radio * (vectors(PAPER.hz, [0, 3e-8, -5e-8]) * [1, 1j, -1]).T[:, None]
    layout = {"subcarriers": PAPER.subcarriers[order], "subcarrier_spacing_hz": PAPER.spacing_hz}
    np.savez("air.npz", pilots=(PAPER.pilots(DELAYS_S, GAINS) * radio)[:, order], **layout)
    np.save("cable.npy", cable[..., order])
    reply = json.loads(run("air.npz", "--calibration", "cable.npy", "--json").stdout)
    np.testing.assert_allclose(reply["toa_s"], [DELAYS_S] * 2, atol=1e-11)
    np.testing.assert_allclose(reply["amplitudes"]["re"], GAINS.real, atol=1e-4)

    np.save("short.npy", cable[..., :50])
    assert "--calibration" in run("air.npz", "--calibration", "short.npy").stderr


def test_the_picture_opens_on_the_channel_and_marks_what_was_set_aside(rng):
    hz = 312.5e3 * np.arange(-200, 200)
    pilots = vectors(hz, [2e-7, 3e-7]) @ [1, 0.5] + 0.01 * rng.standard_normal(400)
    pilots[77] = 5
    np.save("wide.npy", pilots)
    assert run("wide.npy", "--spacing-hz", 312.5e3, "--start", -200, "--plot", "wide.svg").exit_code == 0
    texts = re.findall(r">([^<>]+)</text>", Path("wide.svg").read_text())
    ticks_ns = [float(text) for text in texts[: texts.index("Delay (ns)")]]
    assert 100 <= min(ticks_ns) <= 200 < 300 <= max(ticks_ns) <= 400  # The window is 3200 ns wide.
    assert {"Set aside", "Unwrapped phase (°)"} <= set(texts)


def test_a_run_of_frames_with_directions():
    positions_m, turn = [[0, 0.05 * n] for n in range(4)], np.exp(1j * np.pi * np.sin(0.4) * np.arange(4))
    Path("array.json").write_text(
        json.dumps({"positions_m": positions_m, "carrier_hz": 299792458 / 0.1, "azimuth_window_rad": [-1.5, 1.5]})
    )
    frames = [np.outer(turn, vectors(PAPER.hz, [1e-7 * n])) for n in range(5)]
    np.savez("frames.npz", pilots=frames, subcarriers=PAPER.subcarriers, subcarrier_spacing_hz=PAPER.spacing_hz)
    assert (
        run("frames.npz", "--frames", 2, 3, "--array", "array.json", "--out", "a.npz", "--plot", "a.png").exit_code == 0
    )
    np.testing.assert_allclose(np.load("a.npz")["toa_s"][:, 0, 0], [2e-7, 3e-7], rtol=1e-6)
    np.testing.assert_allclose(np.load("a.npz")["azimuth_rad"][:, 0, 0], 0.4, rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2,11", [2, 11]),
        ("[0, 3..5]", [0, 3, 4, 5]),
        ("-2..0", [-2, -1, 0]),
        ("30e3", 30e3),
        ("5..2", "5..2"),
        ("ac", "ac"),
    ],
)
def test_a_param_is_json_a_run_or_text(text, value):
    assert key_and_value(f"key={text}") == ("key", value)


def test_the_example_sweep_and_its_calibration():
    cable = ROOT / "examples" / "cable.s2p"
    np.testing.assert_allclose(json.loads(run(cable, "--json").stdout)["toa_s"], [[18e-9, 54e-9]], atol=1e-10)
    hz = np.geomspace(1e9, 1.5e9, 60)
    radio = vectors(hz, [5e-9, 9e-9]) @ [1, 0.3j]
    for name, values in (("through.npz", radio), ("air.npz", radio * (vectors(hz, [2e-8, 7e-8]) @ [1, 0.5]))):
        np.savez(name, s21=values, freq_hz=hz)
    reply = json.loads(run("air.npz", "--calibration", "through.npz", "--json", "--plot", "air.png").stdout)
    np.testing.assert_allclose(reply["toa_s"], [[2e-8, 7e-8]], atol=1e-12)
