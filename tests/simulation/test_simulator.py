import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

from app.cli.main import cli
from app.errors import RequestError
from app.phy.layouts.registry import describe_layouts
from app.settings import Limits
from app.simulation.profiles import PROFILES
from app.simulation.simulator import simulate
from app.simulation.spatial import correlation, kappa_of
from chanest.arrays import complex_array
from tests.channels import DELAYS_S, GAINS, PAPER, codes, gaussian
from tests.wire import MSGPACK, dumps, pack, unpack

RAYLEIGH = {"type": "paths", "toa_s": DELAYS_S, "powers_db": [0, -3, -10]}
FIXED = {"type": "paths", "toa_s": DELAYS_S, "amplitudes": GAINS}
SPEC = PAPER.settings | {"channel": RAYLEIGH}
WALSH = {"type": "wht", "size": 64, "chip_rate_hz": 1e6}
NO_RESPONSE = {"subcarriers": []}
SCATTERER = {"toa_s": 1e-7, "azimuth_rad": 0.6, "width_over_distance": 0.3}
POSITIONS_M = [[0, 0], [0.04, 0], [0.02, 0.09]]
SPATIAL = {"type": "spatial", "carrier_hz": 2.6e9, "antenna_positions_m": POSITIONS_M, "scatterers": [SCATTERER]}
POINT = {"toa_s": 0, "azimuth_rad": 0, "kappa": 1e300}
EXAMPLES = [entry["example"] for entry in describe_layouts()]


def run(**fields):
    return simulate(SPEC | fields, Limits())


def stacked(name, **fields):
    return np.array([(frame["request"] | frame["truth"])[name] for frame in run(**fields)["frames"]])


def profile(name):
    return {"type": "profile", "name": name} | ({"rms_delay_spread_s": 1e-7} if name.startswith("TDL-") else {})


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize(
    "layout",
    [
        *EXAMPLES,
        WALSH | {"codes": np.arange(16)[::-1], "ordering": "hadamard"},
        WALSH | {"codes": np.arange(1, 64, 2), "ordering": "dyadic"},
        PAPER.settings["layout"] | {"subcarriers": PAPER.subcarriers % 512, "indexing": "fft", "fft_size": 512},
    ],
    ids=lambda layout: layout["type"],
)
def test_a_frame_posted_unchanged_gives_its_truth(http, layout, is_binary):
    def post(path, message):
        if is_binary:
            return unpack(http.post(path, content=pack(message), headers=MSGPACK).content)
        return http.post(path, content=dumps(message)).json()

    spec = {"layout": layout, "channel": RAYLEIGH}
    latest_s = post("/estimate", post("/simulate", spec | {"robust": False})["frames"][0]["request"])["delay_window_s"][
        1
    ]
    reply = post("/simulate", spec | {"channel": FIXED | {"toa_s": latest_s * np.array([0.71, 0.13, 0.42])}})
    (frame,) = reply["frames"]
    estimate, truth = post("/estimate", frame["request"]), frame["truth"]
    assert not reply["warnings"]
    assert_array_equal(estimate["subcarriers"], truth["subcarriers"])
    assert_allclose(estimate["toa_s"], truth["toa_s"], rtol=1e-6)
    assert_allclose(complex_array(truth["amplitudes"]), GAINS[:, [1, 2, 0]], rtol=1e-15)
    for name in ("amplitudes", "frequency_response"):
        assert_allclose(complex_array(estimate[name]), complex_array(truth[name]), rtol=0, atol=1e-4)


def test_pilots_follow_the_signal_model(rng):
    reference = gaussian(rng, 63)
    (frame,) = run(channel=FIXED, reference=reference, jitter_s=1e-8)["frames"]
    for pilots, toa_s, gains in zip(frame["request"]["pilots"], frame["truth"]["toa_s"], GAINS, strict=True):
        assert_allclose(pilots, reference * PAPER.pilots(toa_s, gains), rtol=0, atol=1e-12)


def test_settings_sent_as_binary_come_back_in_json(http, rng):
    settings = {"estimator": "fri", "options": {"method": "prony"}, "num_paths": 3, "reference": gaussian(rng, 63)}
    settings |= {"output": {"subcarriers": {"start": -3, "count": 5}}}
    reply = http.post("/simulate", content=pack(SPEC | settings | {"id": "a"}), headers={"accept": "application/json"})
    request = reply.json()["frames"][0]["request"]
    assert reply.json()["id"] == "a"
    assert {name: request[name] for name in settings} == json.loads(dumps(settings))
    assert http.post("/estimate", json=request).json()["subcarriers"] == [-3, -2, -1, 0, 1]


def test_the_draws_depend_on_neither_snr_nor_frames():
    clean, loud, quiet = (stacked("pilots", frames=3, jitter_s=1e-9, snr_db=snr_db) for snr_db in (None, 0, 20))
    assert_allclose(loud - clean, 10 * (quiet - clean), rtol=0, atol=1e-12)
    assert_array_equal(stacked("pilots", frames=2, jitter_s=1e-9, snr_db=0), loud[:2])
    assert not np.allclose(stacked("pilots", seed=1), stacked("pilots"))


def test_the_snr_is_against_the_mean_power_of_a_pilot():
    fields = {"channel": FIXED, "reference": np.full(63, 3.0), "frames": 100}
    noise = stacked("pilots", snr_db=10, **fields) - stacked("pilots", **fields)
    assert_allclose(np.mean(abs(noise) ** 2), 0.1 * 9 * np.sum(abs(GAINS) ** 2) / 2, rtol=0.04)


def test_paths_fade_as_independent_rayleigh():
    gains = stacked("amplitudes", antennas=500, frames=20, output=NO_RESPONSE).reshape(-1, 3)
    powers = 10 ** (np.array(RAYLEIGH["powers_db"]) / 10)
    unit = gains / np.sqrt(powers / powers.sum())
    assert_allclose(unit.T @ unit.conj() / len(unit), np.eye(3), rtol=0, atol=0.04)
    assert_allclose(np.mean(abs(unit) ** 4), 2, rtol=0.05)


def test_spatial_fading_has_the_models_correlation():
    gains = stacked("amplitudes", channel=SPATIAL, frames=1000, output=NO_RESPONSE)[..., 0]
    assert_allclose(gains.T @ gains.conj() / 1000, correlation(POSITIONS_M, 2.6e9, 0.6, kappa_of(0.3)), atol=0.1)


def test_delays_drift_and_jitter():
    drift_s = np.array([1e-9, 0, -2e-9])
    toa_s = stacked("toa_s", antennas=50, frames=40, jitter_s=1e-9, drift_s_per_frame=drift_s, output=NO_RESPONSE)
    draws = (toa_s - DELAYS_S - np.arange(40)[:, None, None] * drift_s) / 1e-9
    assert 0.99 < abs(draws).max() <= 1
    assert_allclose([draws.var(axis, ddof=1).mean() for axis in range(3)], 1 / 3, rtol=0.06)


@pytest.mark.parametrize("name", PROFILES)
def test_a_profile_has_unit_power_and_its_delay_spread(name):
    fields = {"channel": profile(name), "antennas": 1000, "frames": 4, "output": NO_RESPONSE}
    powers, toa_s = np.mean(abs(stacked("amplitudes", **fields)) ** 2, (0, 1)), stacked("toa_s", **fields)[0, 0]
    assert_allclose(powers.sum(), 1, rtol=0.04)
    spreads_ns = {"TDLA30": 30, "TDLB100": 100, "TDLC300": 300, "EPA": 43, "EVA": 357, "ETU": 991}
    if spread_ns := 100 if name.startswith("TDL-") else spreads_ns.get(name):
        assert_allclose(1e9 * np.sqrt(np.cov(toa_s, aweights=powers, ddof=0)), spread_ns, rtol=0.04)


@pytest.mark.parametrize(("name", "rice_db"), [("TDL-D", 13.3), ("TDL-E", 22)])
def test_a_line_of_sight_is_ricean(name, rice_db):
    power = abs(stacked("amplitudes", channel=profile(name), antennas=1000, frames=4)[..., 0]) ** 2
    rice = 10 ** (rice_db / 10)
    assert_allclose(power.var() / power.mean() ** 2, (1 + 2 * rice) / (1 + rice) ** 2, rtol=0.1)


def test_dvb_t_p1_does_not_fade():
    assert_array_equal(*stacked("amplitudes", channel=profile("dvb_t_p1"), frames=2))


def test_a_delay_that_drifts_out_of_the_window_is_warned_of():
    assert not codes(run(frames=4, drift_s_per_frame=1e-7))
    assert codes(run(frames=5, drift_s_per_frame=1e-7)) == {"delay_outside_window"}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"channel": {"type": "path"}}, "channel.type"),
        ({"channel": RAYLEIGH | {"powers_db": [0, 1e308, 0]}}, "channel.powers_db"),
        ({"channel": FIXED | {"amplitudes": [1, 2]}}, "channel.amplitudes"),
        ({"channel": FIXED | {"amplitudes": GAINS * 1e308}}, "channel.amplitudes"),
        ({"channel": FIXED | {"toa_s": [1e308] * 3}}, "channel.toa_s"),
        ({"channel": profile("EVB")}, "channel.name"),
        ({"channel": {"type": "profile", "name": "TDL-A"}}, "channel.rms_delay_spread_s"),
        ({"channel": SPATIAL | {"scatterers": SCATTERER | {"kappa": 1}}}, "channel.scatterers.0.width_over_distance"),
        ({"channel": SPATIAL | {"antenna_positions_m": [[0, 0], [1e9, 0]]}}, "channel.antenna_positions_m"),
        ({"channel": SPATIAL | {"antenna_positions_m": [[0, None]]}}, "channel.antenna_positions_m"),
        ({"channel": SPATIAL, "antennas": 2}, "antennas"),
        ({"snr_db": 3, "noise_variance": 1}, "noise_variance"),
        ({"noise_variance": [1, 2]}, "noise_variance"),
        ({"drift_s_per_frame": [0, 0]}, "drift_s_per_frame"),
        ({"reference": np.full(63, np.nan)}, "reference"),
        ({"layout": WALSH}, "pilot_count"),
        ({"layout": WALSH, "pilot_count": 12}, "pilot_count"),
        ({"pilot_count": 12}, "pilot_count"),
        ({"num_paths": 40}, "num_paths"),
        ({"options": {"metod": "prony"}}, "options.metod"),
    ],
)
def test_a_wrong_request_is_named(change, field):
    with pytest.raises(RequestError) as refusal:
        run(**change)
    assert (refusal.value.status, refusal.value.field) == (422, field)


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({"frames": 2**53}, "BATCH_FRAMES"),
        ({"antennas": 2**53}, "ANTENNAS"),
        ({"layout": WALSH, "pilot_count": 2**53}, "PILOTS"),
        ({"channel": SPATIAL | {"scatterers": [POINT] * 129}}, "PATHS"),
        ({"frames": 1000, "antennas": 64, "output": NO_RESPONSE}, "OUTPUT_VALUES"),
        ({"layout": WALSH | {"size": 2**24}, "pilot_count": 16, "output": NO_RESPONSE}, "OUTPUT_VALUES"),
        ({"layout": WALSH | {"size": 2**20}, "pilot_count": 16, "output": NO_RESPONSE, "frames": 99}, "WORK_S"),
        ({"channel": SPATIAL | {"antenna_positions_m": [[0, 0], [1e6, 0]], "scatterers": [POINT]}}, "WORK_S"),
    ],
)
def test_too_much_is_refused_by_the_limits_name(http, change, limit):
    reply = http.post("/simulate", content=pack(SPEC | change))
    assert reply.status_code == 413
    assert f"CHANEST_MAX_{limit}" in unpack(reply.content)["error"]["message"]


def command(*arguments):
    return CliRunner().invoke(cli, ["simulate", *map(str, arguments)])


def test_the_command_writes_requests_and_truths(http, tmp_path):
    flags = "--layout wht --param size=64 --param chip_rate_hz=1e6 --count 16 --path 2e-6 --path 7e-6:-6 --frames 2"
    assert command(*flags.split(), "--out", tmp_path).exit_code == 0
    estimate = http.post("/estimate", content=(tmp_path / "request-0001.json").read_bytes()).json()
    assert_allclose(estimate["toa_s"], json.loads((tmp_path / "truth-0001.json").read_text())["toa_s"], rtol=1e-6)


def test_flags_replace_the_fields_of_a_spec(tmp_path):
    (tmp_path / "spec.json").write_text(dumps(SPEC | {"noise_variance": 1}))
    printed = json.loads(command(tmp_path / "spec.json", "--profile", "EPA", "--snr-db", 20).stdout)
    assert printed == json.loads(dumps(run(channel=profile("EPA"), snr_db=20)))


@pytest.mark.parametrize(
    "flags", ["", "missing.json", "--path soon", "--param size", "--layout lte --profile EPA", "--profile EPA --path 0"]
)
def test_the_command_fails_in_one_line(flags):
    result = command(*flags.split())
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert result.stderr.startswith("Error: ")
