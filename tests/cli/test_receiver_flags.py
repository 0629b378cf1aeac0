"""Known data, a candidate and the SINR through the command, on slots whose channel is planted."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat
from typer.testing import CliRunner

from app.cli.main import cli
from chanest.arrays import complex_array
from chanest.encoding import Encoding, encode
from tests.channels import gaussian
from tests.cli.command import run
from tests.scenes import PUSCH, Scene
from tests.servers import ROOT

SIGNAL = PUSCH | {"ports": [0, 2]}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, message):
    Path(name).write_bytes(encode(message, Encoding.JSON))


def known(scene):
    return np.where(scene.reference.is_data, scene.data, np.nan)


@pytest.fixture
def scenes(rng):
    scenes = [Scene(rng, SIGNAL, blocks=8, antennas=3, noise=1e-3) for _ in range(2)]
    save("slot.json", scenes[0].request())
    save("slots.json", {"requests": [scene.request() for scene in scenes]})
    return scenes


def rows_under(title, text):
    lines = text[text.index(title) :].splitlines()[2:]
    return np.array([line.split() for line in lines[: [line.strip() for line in lines].index("")]], float)


def test_the_arrays_of_each_slot_come_from_any_file_in_either_order(scenes):
    data, truths = np.array([known(scene) for scene in scenes]), np.array([scene.truth for scene in scenes])
    np.savez("many.npz", data=data, frequency_response=truths)
    savemat("many.mat", {"data": data.T, "candidate": truths.transpose(4, 3, 1, 2, 0)})
    save("second.json", {"data": data[1], "frequency_response": truths[1]})
    for name, frames in (("many.npz", []), ("many.mat", []), ("many.mat", [1]), ("second.json", [1])):
        flags = ["--frame", *frames] if frames else []
        result = run("slots.json", "--data", name, "--candidate", name, "--requests", "sent.json", *flags)
        assert result.exit_code == 0, result.stderr
        requests = json.loads(Path("sent.json").read_text())["requests"]
        for field, arrays in (("data", data), ("candidate", truths)):
            assert_allclose([complex_array(request[field]) for request in requests], arrays[frames or slice(None)])


def test_a_candidates_score_is_printed_drawn_and_saved(scenes, rng):
    truth = scenes[0].truth
    candidate = truth + np.array([0.1, 0.3])[:, None, None] * gaussian(rng, *truth.shape)
    expected_db = 10 * np.log10(np.sum(abs(candidate - truth) ** 2, (0, 2, 3)) / np.sum(abs(truth) ** 2, (0, 2, 3)))
    np.save("candidate.npy", candidate)
    flags = "slot.json", "--candidate", "candidate.npy"
    assert_allclose(rows_under("Candidate's NMSE", run(*flags).stdout)[:, 1], expected_db, atol=0.2)
    run(*flags, "--plot", "slot.svg", "--out", "slot.npz")
    assert_allclose(np.load("slot.npz")["candidate_nmse_db"], expected_db, atol=0.2)
    assert_allclose(np.array(re.findall(r"NMSE (\S+) ±", Path("slot.svg").read_text()), float), expected_db, atol=0.3)
    run(*flags, "--out", "slot.csv")
    with Path("slot.csv").open() as lines:
        scores = {row["layer"]: float(row["candidate_nmse_db"]) for row in csv.DictReader(lines)}
    assert_allclose(list(scores.values()), expected_db, atol=0.2)


def test_a_candidate_may_hold_only_the_symbols_that_the_slot_asks_for(scenes):
    save("slot.json", scenes[0].request(output={"symbols": [3, 9]}))
    np.save("candidate.npy", 1.1 * scenes[0].truth[:, :, [3, 9]])
    run("slot.json", "--candidate", "candidate.npy", "--requests", "again.json")
    assert_allclose(json.loads(run("again.json", "--json").stdout)["candidate_nmse_db"], [-20, -20], atol=0.2)


def test_the_sinr_over_the_band_is_printed_drawn_and_saved(rng):
    scene = Scene(rng, PUSCH, blocks=24, antennas=1)
    # With one antenna and a known channel, the SINR is that of the noise over the channel.
    save("slot.json", scene.request(grid=scene.grid + 0.01 * gaussian(rng, *scene.grid.shape)))
    error_powers = 1e-4 / abs(scene.truth[0, 0, 0]) ** 2
    printed = run("slot.json", "--modulation", "qpsk").stdout
    assert re.search(r"Blocks 0\.\.1 +2\.\.3 .* 22\.\.23", printed)
    expected_db = -10 * np.log10([error_powers.mean(), *error_powers.reshape(12, -1).mean(axis=1)])
    assert_allclose(rows_under("SINR dB", printed)[0, 1:], expected_db, atol=1)
    run("slot.json", "--equalised", "--noise-covariance", "--out", "slot.mat", "--plot", "slot.svg")
    assert "SINR (dB)" in Path("slot.svg").read_text()
    saved = loadmat("slot.mat")
    assert_allclose(saved["sinr_db"][0], -10 * np.log10(error_powers.reshape(24, -1).mean(axis=1)), atol=1)
    assert_allclose(saved["noise_covariance"], np.full((24, 1, 1), 1e-4), rtol=0.25)
    assert saved["equalised_variance"].shape == (1, 14, 288)


def test_known_or_decided_data_lowers_the_error(scenes):
    np.save("data.npy", known(scenes[0]))
    errors = []
    for flags in ([], ["--data", "data.npy"], ["--data-aided", "--modulation", "qpsk"]):
        run("slot.json", "--out", "slot.npz", *flags)
        errors.append(scenes[0].error(np.load("slot.npz")))
    assert max(errors[1:]) < 0.7 * errors[0]


def test_mistakes_are_explained(scenes):
    np.save("one.npy", known(scenes[0]))
    np.savez("two.npz", a=1, b=2)
    Path("text.csv").write_text("1,2\n3,4\n")
    save("batch.json", {"defaults": {"data": known(scenes[0])}, "requests": [scenes[0].request()]})
    capture = ROOT / "examples/capture.csv", "--spacing-hz", 312500
    for arguments, words in [
        (["slots.json", "--data", "one.npy"], "has no slot 1"),
        (["slot.json", "--candidate", "one.npy"], "should be 3 antennas x 2 ports x 14 symbols x 96 subcarriers"),
        (["slot.json", "--data", "two.npz"], "In the file of --data: It should hold one array, or one named data"),
        (["slot.json", "--data", "slot.json"], "In the file of --data: data "),
        (["slot.json", "--data", "text.csv"], "should be NumPy, MATLAB, JSON or msgpack"),
        (["slot.json", "--candidate", "two.npz", "--out", "two.npz"], "--out is the input file"),
        (["batch.json"], "data belongs to one slot"),
        ([*capture, "--data", "one.npy"], "--data is for slots"),
        ([*capture, "--noise-covariance"], "--noise-covariance is for slots"),
    ]:
        result = run(*arguments)
        assert (result.exit_code, words in " ".join(result.stderr.split())) == (1, True), result.stderr


def test_the_documented_cell_has_its_neighbour_on_the_upper_half():
    code = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/command-line.md").read_text(), re.DOTALL)[1]
    for line in code.replace("\\\n", "").splitlines():
        result = CliRunner().invoke(cli, shlex.split(line)[1:])
        assert result.exit_code == 0, result.stderr
    powers = complex_array(json.loads(Path("cell/truth-0000.json").read_text())["noise_covariance"])[:, 0, 0].real
    assert_allclose(powers[:12], 10**-1.5)
    assert (powers[12:] > 10**-1.5).all()
    assert "Candidate's NMSE" in result.stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--phase-noise-rad 0.1", "Only slots have phase_noise_rad"),
        ("--neighbour loud", "--neighbour is 'loud'"),
        ("--signal nr-pusch --start 0", "With --signal, leave out"),
    ],
)
def test_the_simulators_flags_for_slots_explain_mistakes(flags, words):
    result = CliRunner().invoke(cli, ["simulate", "--profile", "EPA", *flags.split()])
    assert (result.exit_code, words in result.stderr) == (1, True)
