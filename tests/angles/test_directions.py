from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import chanest
from app.errors import RequestError
from app.pipeline import Pipeline
from tests.angles.waves import CARRIER_HZ, WAVELENGTH_M, Waves, circle, clusters, panel, phases
from tests.channels import PAPER, WIDE, codes, decibels, gaussian, squared_error
from tests.scenes import PUSCH, Scene, Sender

SCATTERED = np.random.default_rng(3).uniform(0, 1.5 * WAVELENGTH_M, (12, 3))
SCENES = {
    "line": Waves(panel(8)),
    "two antennas": Waves(panel(2)),
    "uneven line": Waves(panel(14)[[0, 1, 4, 9, 11, 13]]),
    "line along x": Waves(panel(6)[:, [1, 0, 2]], azimuths=(0.5, 2.6, 1.5), window=(0, np.pi)),
    "circle": Waves(circle(7, 0.55), azimuths=(3.1, -2.0, 0.3), window=None),
    "across the turn": Waves(circle(7, 0.55), azimuths=(3.5, 2.2, 4.4), window=(2, 4.5)),
    "panel": Waves(panel(4, 3), elevations=(0.2, -0.3, 0.6)),
    "cloud": Waves(SCATTERED, azimuths=(2.9, -0.8, 1.7), elevations=(0.2, -1.1, 0.6), window=None),
    "one delay": Waves(panel(12), delays_s=(400e-9, 400e-9, 400e-9)),
    "close in both": Waves(panel(8), delays_s=(400e-9, 420e-9, 900e-9), azimuths=(0.1, 0.2, 0.1)),
}
every_scene = pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)


def places(reply, scene):
    """[kinds, paths], and their bounds, in the scene's order."""
    names = [("toa_s", "toa_std_s"), ("azimuth_rad", "azimuth_std_rad"), ("elevation_rad", "elevation_std_rad")]
    found = [(reply[name][0], reply["crb"][bound][0]) for name, bound in names if reply[name] is not None]
    distances = abs(found[0][0] - np.c_[list(scene.delays_s)]) / 50e-9 + abs(found[1][0] - np.c_[list(scene.azimuths)])
    order = distances.argmin(axis=1)
    return *np.array(found)[..., order].swapaxes(0, 1), order


def true_places(scene, kinds):
    return np.array(np.broadcast_arrays(scene.delays_s, scene.azimuths, scene.elevations))[:kinds]


@pytest.mark.parametrize("estimator", ["scs-fri", "auto"])
@every_scene
def test_waves_without_noise_are_exact(estimate, scene, estimator):
    reply = estimate(scene.request(estimator=estimator))
    assert not codes(reply)
    assert set(reply["num_paths"]) == {3}
    found, _, order = places(reply, scene)
    assert len(found) == 2 + bool(np.ptp(scene.positions_m[:, 2]))
    assert_allclose(found[0], scene.delays_s, rtol=0, atol=1e-12)
    assert_allclose(found[1:], true_places(scene, len(found))[1:], rtol=0, atol=1e-5)
    assert_allclose(reply["amplitudes"][:, order], scene.amplitudes, atol=1e-4)
    assert_allclose(reply["frequency_response"], PAPER.response(scene.delays_s, scene.amplitudes), atol=1e-4)


@every_scene
def test_the_bounds_are_those_of_the_whole_fisher_matrix(estimate, scene):
    noise = 1e-3 * np.linspace(1, 4, len(scene.positions_m))
    comb = replace(PAPER, subcarriers=PAPER.subcarriers + 200)
    expected, of_amplitudes = scene.bounds(np.diag(noise), comb)
    reply = estimate(scene.request(comb=comb, noise_variance=noise))
    _, bounds, order = places(reply, scene)
    assert_allclose(bounds, expected, rtol=2e-2)
    assert_allclose(reply["crb"]["amplitude_std"][:, order], of_amplitudes, rtol=2e-2)
    fields = {"toa_s": scene.delays_s, "azimuth_rad": scene.azimuths, "elevation_rad": true_places(scene, 3)[2]}
    for amplitudes in (scene.gains, scene.amplitudes):
        described = chanest.bounds(
            layout=comb.settings["layout"], array=scene.array, amplitudes=amplitudes, noise_variance=noise, **fields
        )
        crb = described.crb
        own = [each[0] for each in (crb.toa_std_s, crb.azimuth_std_rad, crb.elevation_std_rad) if each is not None]
        assert_allclose(own, expected, rtol=1e-4)
        assert_allclose(crb.amplitude_std, of_amplitudes, rtol=1e-4)
        assert (described.single_path.azimuth_std_rad <= crb.azimuth_std_rad * (1 + 1e-9)).all()


@every_scene
def test_errors_are_at_the_bound(estimate, rng, scene):
    bounds, scores = scene.bounds(0.03 * np.eye(len(scene.positions_m)))[0], []
    for _ in range(50):
        if (reply := estimate(scene.request(0.03, rng, output={"subcarriers": []})))["num_paths"][0] == 3:
            scores.append((places(reply, scene)[0] - true_places(scene, len(bounds))) / bounds)
    assert len(scores) >= 46
    assert 0.85 < np.sqrt(np.mean(np.square(scores))) < 1.15


def test_the_array_finds_what_each_antenna_could_not(estimate, rng):
    scene = Waves(panel(8, 8), (100e-9, 700e-9), (0.5, -0.3), (0.1, 0.0), (0.09, 0.5))
    replies = [estimate(scene.request(1.0, rng)) for _ in range(10)]
    assert sum(abs(reply["first_arrival_s"][0] - 100e-9) < 20e-9 for reply in replies) >= 8
    assert sum(estimate(scene.request(1.0, rng, array=None))["num_paths"][0] == 2 for _ in range(10)) <= 6


@pytest.mark.parametrize("positions", [panel(8), panel(4, 4), circle(5, 0.87)], ids=len)
def test_noise_alone_seldom_has_a_wave(estimate, rng, positions):
    scene = Waves(positions, gains=(0, 0, 0))
    assert np.mean([estimate(scene.request(1.0, rng))["num_paths"][0] > 0 for _ in range(300)]) < 0.035


@pytest.mark.parametrize("order", [0, 1, 3, 5])
def test_a_given_order_counts_waves(estimate, rng, order):
    assert set(estimate(SCENES["one delay"].request(0.01, rng, num_paths=order))["num_paths"]) == {order}


def gain_db(estimate, rng, positions, radio=1.0, estimator="auto"):
    """Of the response, with the replies."""
    errors, replies = [], []
    for _ in range(6):
        delays_s, amplitudes = clusters(rng, positions)
        request = WIDE.request(delays_s, amplitudes * radio, 0.3, rng, estimator=estimator)
        replies.append(estimate(request | {"array": Waves(positions).array}))
        truth = WIDE.response(delays_s, amplitudes * radio)
        errors.append([squared_error(each["frequency_response"], truth) for each in (estimate(request), replies[-1])])
    without, with_array = np.mean(errors, axis=0)
    assert abs(decibels(np.mean([reply["error_variance"] for reply in replies]) / with_array)) < 2
    return decibels(without / with_array), replies


@pytest.mark.parametrize("estimator", ["scs-fri", "auto"])
def test_clusters_gain_from_the_geometry(estimate, rng, estimator):
    gained_db, replies = gain_db(estimate, rng, panel(8, 4), estimator=estimator)
    assert gained_db > 3
    assert not any("directions_untrusted" in codes(reply) for reply in replies)


@pytest.mark.parametrize(("antennas", "spread_rad"), [(4, 9), (8, 9), (32, 9), (8, 0.5), (32, 0.4)])
def test_an_uncalibrated_array_loses_little_and_is_named(estimate, rng, antennas, spread_rad):
    radio = np.exp(1j * spread_rad * rng.normal(size=(antennas, 1)))
    gained_db, replies = gain_db(estimate, rng, panel(antennas), radio)
    assert gained_db > -0.5
    assert all("directions_untrusted" in codes(reply) for reply in replies)


def test_a_calibration_and_a_dead_antenna_leave_the_directions(estimate, rng):
    scene, radio = SCENES["panel"], gaussian(rng, 12, 1) * np.exp(1j * np.linspace(0, 2, 63))
    pilots = scene.request()["pilots"] * radio
    pilots[5] = 0
    reply = estimate(scene.request(pilots=pilots, calibration=radio))
    assert codes(reply) == {"dead_antenna"}
    assert_allclose(places(reply, scene)[0][1:], true_places(scene, 3)[1:], atol=1e-5)
    assert np.isnan(reply["azimuth_rad"][5]).all()
    assert_allclose(np.delete(reply["amplitudes"], 5, 0), np.delete(scene.amplitudes, 5, 0), atol=1e-4)


@pytest.mark.parametrize("order", ["interleaved", "in halves"])
def test_each_polarisation_has_gains_of_its_own(estimate, rng, order):
    kinds = np.arange(24) % 2 if order == "interleaved" else np.arange(24) // 12
    positions = panel(4, 3).repeat(2, axis=0) if order == "interleaved" else np.tile(panel(4, 3), (2, 1))
    scene = replace(SCENES["panel"], positions_m=positions, gains=gaussian(rng, 2, 3)[kinds])
    request = scene.request(1e-3, rng, estimator="auto")
    request["pilots"][2] = np.nan
    reply = estimate(request)
    assert codes(reply) == {"dead_antenna"}
    found, bounds, _ = places(reply, scene)
    assert (abs(found - true_places(scene, 3)) < 4 * bounds).all()


def test_an_interferer_from_one_side_is_no_path(estimate, rng):
    scene, jammer = SCENES["line"], phases(panel(8), np.array([0.9]), 0.0)
    reply = estimate(
        scene.request(comb=WIDE, pilots=scene.request(0.01, rng, WIDE)["pilots"] + jammer * gaussian(rng, 600))
    )
    assert codes(reply) == {"correlated_noise"}
    found, bounds, _ = places(reply, scene)
    assert (abs(found - true_places(scene, 2)) < 4 * bounds).all()
    assert_allclose(bounds, scene.bounds(0.01 * np.eye(8) + jammer @ jammer.conj().T, WIDE)[0], rtol=0.2)


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (Waves(panel(8), window=None), "azimuth 2.742 rad, its mirror image"),
        (Waves(panel(4, 3), window=(-1, 3)), "its mirror image"),
        (Waves(panel(8, spacing=1.0)), "its grating lobe"),
        (Waves(np.arange(6)[:, None] * [0, 0.03, 0.03]), "sloping line"),
        (Waves(panel(8, spacing=1.0), azimuths=(0.4, -0.2, 0.1), window=(-0.45, 0.45)), None),
    ],
)
def test_mirror_images_and_grating_lobes_are_named_unless_the_window_settles_them(estimate, rng, scene, words):
    messages = {warning["code"]: warning["message"] for warning in estimate(scene.request(1e-6, rng))["warnings"]}
    assert words in messages["ambiguous_direction"] if words else not messages


def test_an_upright_line_gives_only_elevations(estimate):
    reply = estimate(Waves(panel(1, 8), elevations=(0.2, -0.3, 0.6)).request())
    assert_allclose(reply["elevation_rad"][0], (0.2, -0.3, 0.6), atol=1e-5)
    assert np.isnan(reply["azimuth_rad"]).all()
    assert np.isfinite(reply["crb"]["elevation_std_rad"]).all()


def test_waves_from_outside_the_window_are_not_passed_off_as_inside(estimate, rng):
    assert "directions_untrusted" in codes(estimate(Waves(circle(9, 0.7), azimuths=(2.5, 3, -2.6)).request(0.01, rng)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"positions_m": panel(7)}, "has 7 rows, but should have one for each of 8"),
        ({"positions_m": panel(8).T}, "Transpose"),
        ({"positions_m": 1000 * panel(8)}, "in metres"),
        ({"positions_m": 100 * panel(8)}, "in metres"),
        ({"positions_m": 0 * panel(8)}, "one place"),
        ({"carrier_hz": CARRIER_HZ / 1e6}, "in hertz"),
        ({"azimuth_window_rad": [-60, 60]}, "in radians"),
        ({"azimuth_window_rad": [1, -1]}, "rising"),
    ],
)
def test_a_wrong_array_is_refused_by_its_cause(estimate, change, words):
    with pytest.raises(RequestError, match=words) as refused:
        estimate(SCENES["line"].request(array=SCENES["line"].array | change))
    assert refused.value.field.startswith("array.")


def test_an_estimator_that_ignores_the_array_says_so(estimate):
    assert estimate(SCENES["line"].request(array=None))["azimuth_rad"] is None
    for fields in ({"estimator": "fri"}, {"estimator": "lmmse"}, {"options": {"refine": False}}):
        reply = estimate(SCENES["line"].request(**fields))
        assert "array_unused" in codes(reply)
        assert reply["azimuth_rad"].shape == reply["toa_s"].shape
        assert np.isnan(reply["azimuth_rad"]).all()


@pytest.mark.parametrize("turn_rad", [0, 0.001, 0.05])
def test_tracking_sharpens_directions_and_follows_them(rng, turn_rad):
    pipeline, scores, ratios = Pipeline(), [], []
    series = pipeline.configure({"configure": {"track": True}})
    for frame in range(90):
        azimuths = np.array([0.4, -0.8, 0.1]) + turn_rad * 10 * np.sin(frame / 10) * np.array([1, 0, -0.5])
        scene = Waves(panel(8), azimuths=azimuths, gains=np.exp(2j * np.pi * rng.random(3)))
        if (reply := pipeline.estimate(scene.request(0.3, rng), series))["num_paths"][0] == 3 and frame > 15:
            found, bounds, _ = places(reply, scene)
            scores.append((found[1] - azimuths) / bounds[1])
            ratios.append(bounds[1] / scene.bounds(0.3 * np.eye(8))[0][1])
    assert len(scores) > 65
    assert np.sqrt(np.mean(np.square(scores))) < 1.3
    assert turn_rad > 0.01 or np.median(ratios) < 0.6


@pytest.mark.parametrize("estimator", ["auto", "scs-fri"])
def test_a_slot_has_directions_for_each_transmitter(estimate, rng, estimator):
    senders = 2 * [Sender(doppler_hz=150, offset_hz=100)] + [Sender((300e-9,), (1.0,), 20, -200)]
    scene, azimuths = Scene(rng, PUSCH | {"ports": [0, 1, 2]}, senders, antennas=1), [(0.4, -0.8, 0.1)] * 2 + [(-0.3,)]
    gains = [
        own * phases(panel(16), np.array(each), 0.0)[:, None] for own, each in zip(scene.gains, azimuths, strict=True)
    ]
    delays = [np.exp(-2j * np.pi * np.outer(each.delays_s, scene.hz)) for each in senders]
    scene.truth = np.stack([own @ each for own, each in zip(gains, delays, strict=True)], axis=1)
    grid = (scene.truth * scene.sent).sum(axis=1) + 0.2 * gaussian(rng, 16, 14, 192)
    request = scene.request(grid=grid, transmitters=[0, 0, 1], estimator=estimator)
    reply = estimate(request | {"array": Waves(panel(16)).array})
    assert not codes(reply)
    for port, own in enumerate(azimuths):
        assert (
            abs(reply["azimuth_rad"][port, : len(own)] - own) < 4 * reply["crb"]["azimuth_std_rad"][port, : len(own)]
        ).all()
        assert_allclose(reply["amplitudes"][:, port, : len(own)], gains[port][:, 2], atol=0.03)
    assert reply["elevation_rad"] is None
    assert decibels(scene.error(estimate(request)) / scene.error(reply)) > 4
    # The last port is one fade, whose error must allow for a fast Doppler that it hides.
    assert -3 < decibels(reply["error_variance"].mean() / scene.error(reply)) < 7


@pytest.mark.parametrize("source", [{"layout": PAPER.settings["layout"]}, {"signal": PUSCH, "resource_blocks": 24}])
def test_the_simulator_makes_plane_waves_and_gives_their_directions(source):
    scene = SCENES["panel"]
    channel = {"type": "paths", "toa_s": scene.delays_s[::-1], "powers_db": [0, 0, 0]}
    channel |= {"azimuth_rad": scene.azimuths[::-1], "elevation_rad": scene.elevations[::-1]}
    (frame,) = chanest.simulate(channel=channel, array=scene.array, snr_db=60, **source).frames
    amplitudes = frame.truth.amplitudes.reshape(12, 3)
    assert_allclose(amplitudes / amplitudes[0], scene.amplitudes / scene.amplitudes[0])
    assert_allclose([frame.truth.azimuth_rad[0], frame.truth.elevation_rad[0]], true_places(scene, 3)[1:])
    (result,) = chanest.batch([frame.request])
    assert_allclose(result.azimuth_rad, frame.truth.azimuth_rad, atol=1e-3)
