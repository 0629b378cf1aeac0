import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import loadmat
from typer.testing import CliRunner

from app.cli.main import cli
from chanest.encoding import Encoding, encode
from tests.channels import DELAYS_S, GAINS, PAPER, vectors
from tests.servers import ROOT

EXAMPLE = ROOT / "examples" / "capture.csv"


def run(*arguments):
    return CliRunner().invoke(cli, ["estimate", *map(str, arguments)], catch_exceptions=False)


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
